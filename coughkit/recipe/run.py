"""`coughkit run`: train and evaluate a recipe."""

import importlib.metadata
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from coughkit.files import jsonable
from coughkit.inference.saving import Member
from coughkit.progress import log
from coughkit.recipe.documents import Overrides, to_yaml
from coughkit.recipe.experiment import Experiment, prepare
from coughkit.recipe.fitting import FoldResult, assess, fit_members
from coughkit.recipe.folder import RUN_FORMAT, RunFolder
from coughkit.recipe.loading import load_recipe
from coughkit.recipe.outputs import all_data, write_model, write_tables
from coughkit.recipe.results import result_warnings, task_results
from coughkit.report.run import headline, run_page
from coughkit.settings import to_plain
from coughkit.training.processes import is_first_process, share_out


@dataclass(frozen=True)
class RunResult:
    """Where a run's files are, its metrics.json, and its result in a sentence for each task."""

    folder: Path
    metrics: dict[str, Any]
    summary: list[str]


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
    name = (
        "run"
        if isinstance(recipe, Mapping)
        else str(recipe).replace("/", "-")
        if not Path(recipe).is_file()
        else Path(recipe).stem
    )
    folder = RunFolder(out, name, to_yaml(to_plain(checked)), overwrite)
    if checked.sweep:
        from coughkit.recipe.sweep import run_sweep

        metrics = run_sweep(checked, folder, name, cluster)
    elif checked.pretrain:
        from coughkit.recipe.pretrain import run_pretraining

        metrics = run_pretraining(checked, folder, name)
    else:
        experiment = prepare(checked)
        folder.begin(experiment.cohort.fingerprint())
        metrics = run_experiment(experiment, folder.path, folder.work, name)
        if metrics:
            run_page(metrics).write(folder.path / "report.html")
    if is_first_process():
        folder.finish(metrics)
    return RunResult(folder.path, metrics, metrics.get("summary", []))


def run_experiment(experiment: Experiment, folder: Path, work: Path, name: str) -> dict[str, Any]:
    """Train, test and save the tables and the model. Returns the metrics; {} in other processes."""
    started, cohort = time.monotonic(), experiment.cohort
    log.info(
        "Using %d of %d recordings, from %d subjects.",
        len(cohort.items),
        cohort.listed,
        cohort.summary()["subjects"],
    )
    for file, cause in [
        *cohort.left_out.get("unreadable", []),
        *cohort.left_out.get("outside", []),
    ][:20]:
        log.warning("%s: %s", file, cause)
    for task, truth in experiment.truths.items():
        if not truth.task.detects:
            sizes = zip(truth.task.classes, truth.amounts(cohort.items).sum(axis=0), strict=True)
            log.info("Task %s: %s.", task, ", ".join(f"{size:g} {label}" for label, size in sizes))
    for warning in experiment.warnings:
        log.warning("%s", warning)
    members = [
        fit_members(experiment, fold, number, work)
        for number, fold in enumerate(experiment.folds, 1)
    ]
    folds = share_out(
        lambda i: assess(experiment, experiment.folds[i], members[i]), range(len(members))
    )
    refitted = _refit(experiment, folds, work) if experiment.recipe.save == "refit" else []
    if not is_first_process():
        return {}
    tasks = {task: task_results(experiment, task, folds) for task in experiment.truths}
    cautions = [text for task, found in tasks.items() for text in result_warnings(task, found)]
    for warning in cautions:
        log.warning("%s", warning)
    metrics = jsonable(
        {
            "format": RUN_FORMAT,
            "name": name,
            "warnings": cautions + experiment.warnings,
            "tasks": tasks,
            "data": cohort.summary(),
            "training": [
                {
                    "fold": member.fold,
                    "seed": member.seed,
                    "best_epoch": own["best_epoch"],
                    "history": own["history"],
                }
                for fold in folds
                for member, own in zip(fold.members, fold.logs, strict=True)
            ],
            "recipe": to_plain(experiment.recipe),
            "versions": {
                package: importlib.metadata.version(package)
                for package in ("coughkit", "torch", "pytorch-lightning", "scikit-learn")
            },
        }
    )
    metrics["summary"] = [headline(task, found) for task, found in metrics["tasks"].items()]
    write_tables(folder, experiment, folds)
    write_model(folder / "model", experiment, folds, metrics, refitted)
    if refitted:
        write_model(folder / "folds", experiment, folds, metrics)
    return metrics | {"seconds": round(time.monotonic() - started, 1)}


def _refit(experiment: Experiment, folds: list[FoldResult], work: Path) -> list[Member]:
    """With nothing to validate on, make as many passes over the data as the folds found best."""
    epochs = round(
        float(np.median([own["best_epoch"] or 1 for fold in folds for own in fold.logs]))
    )
    settings = replace(experiment.recipe.train, epochs=epochs, monitor="none")
    if settings.clips_per_epoch:
        growth = len(experiment.cohort.items) / len(experiment.folds[0].train)
        settings = replace(settings, clips_per_epoch=round(settings.clips_per_epoch * growth))
    return fit_members(experiment, all_data(experiment), None, work, settings)
