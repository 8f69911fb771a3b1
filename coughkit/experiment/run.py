"""`coughkit run`: train and evaluate a recipe."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from coughkit.data.cohort import fingerprint
from coughkit.experiment.folder import RunFolder
from coughkit.experiment.preparation import prepare
from coughkit.experiment.pretrain import run_pretraining
from coughkit.experiment.runner import run_experiment
from coughkit.experiment.sweep import run_sweep
from coughkit.formats.metrics import estimates_in
from coughkit.formats.run import RunMetrics
from coughkit.inference.fingerprints import digest_of
from coughkit.recipe.documents import Overrides
from coughkit.recipe.loading import load_recipe
from coughkit.report.run import run_page
from coughkit.system.dataframes import Tabular, estimate_rows, tables_in
from coughkit.training.loggers import require_logger
from coughkit.training.processes import is_first_process, join_processes


@dataclass(frozen=True)
class RunResult(Tabular):
    """Where a run's files are, its metrics.json, and its result in a sentence for each task."""

    folder: Path
    metrics: RunMetrics
    summary: list[str]

    def _tables(self) -> Mapping[str, Any]:
        tasks = self.metrics.get("tasks", {}).items()
        rows = [row for name, task in tasks for row in estimate_rows(estimates_in(task), task=name)]
        return {"metrics": lambda: rows, **tables_in(self.folder)}

    def _headline(self) -> str:
        return "\n".join(self.summary)

    def _warnings(self) -> list[str]:
        return self.metrics.get("warnings", [])


def run(
    recipe: str | Path | Mapping[str, Any],
    overrides: Overrides = (),
    *,
    out: str | Path | None = None,
    overwrite: bool = False,
    cluster: str | None = None,
) -> RunResult:
    """Train and evaluate a recipe: a shipped one's name, a YAML file or a mapping.

    `overrides` are 'key=value' strings or a mapping of dotted keys. Running an interrupted run
    again resumes it. `cluster` is a Dask scheduler's address, for a sweep's pilots.
    """
    checked = load_recipe(recipe, overrides)
    name = _run_name(recipe)
    folder = RunFolder(out, name, checked, overwrite)
    require_logger(checked.train)
    if not checked.sweep:  # before any refusal, or the others would wait to meet the first
        join_processes(checked.train.accelerator)
    with folder.held():
        if checked.sweep:
            metrics = run_sweep(checked, folder, name, cluster)
        elif checked.pretrain:
            metrics = run_pretraining(checked, folder, name)
        else:
            experiment = prepare(checked)
            starts = [model.start_digest for model in experiment.models.values()]
            folder.begin(fingerprint(experiment.cohort.items), digest_of(starts))
            metrics, clips = run_experiment(experiment, folder, name)
            if metrics:
                run_page(metrics, clips).write_with_files(folder.staging)
        if is_first_process():
            folder.finish(metrics)
    return RunResult(folder.path, metrics, metrics.get("summary", []))


def _run_name(recipe: str | Path | Mapping[str, Any]) -> str:
    if isinstance(recipe, Mapping):
        return "run"
    return Path(recipe).stem if Path(recipe).is_file() else str(recipe).replace("/", "-")
