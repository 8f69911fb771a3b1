"""`coughkit evaluate`: test a saved model on other labelled data, at its own thresholds."""

import csv
import functools
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np

from coughkit.contracts import Array
from coughkit.data.attributes import check_attributes
from coughkit.data.cache import cached_audio
from coughkit.data.cohort import Cohort, CohortRecording
from coughkit.data.headings import subject_key
from coughkit.data.roles import Role
from coughkit.data.screening import list_dataset, load_cohort
from coughkit.data.splits import SplitSettings, baseline_splits
from coughkit.data.text import key
from coughkit.errors import CoughkitError, suggest
from coughkit.evaluation import intervals
from coughkit.experiment.audit import audit_cohort, class_labels, page_of
from coughkit.experiment.errors import worst_errors
from coughkit.experiment.fitting import FoldResult, Predictions
from coughkit.experiment.folder import RECIPE, TESTED
from coughkit.experiment.outputs import write_tables
from coughkit.experiment.results import held_out_results, tested_figures
from coughkit.experiment.run import RunResult
from coughkit.experiment.runner import announce, conclude
from coughkit.inference.predict import check_covariates
from coughkit.inference.saved import SavedModel, load_model
from coughkit.outputs.scores import Prediction
from coughkit.recipe.documents import Overrides, override_layer, to_yaml
from coughkit.recipe.schema import EvaluateSettings
from coughkit.registry import PluginChoice, choose
from coughkit.report.measures import estimates_in
from coughkit.report.run import run_page
from coughkit.settings import Count, build_section, to_plain
from coughkit.system.files import write_json, write_text
from coughkit.system.fresh import fresh_folder
from coughkit.system.progress import progress_bar
from coughkit.system.results import ResultFiles, claim
from coughkit.system.severity import RankedWarning, Severity
from coughkit.tasks.base import Figures, Task
from coughkit.tasks.recording import recording_tasks
from coughkit.tasks.settings import TaskSettings

OUTPUTS = ResultFiles("evaluate", "metrics.json", (*TESTED, "audit.html", "audit.json"))
TASK_KEYS = ("label", "positive", "class_order", "prevalence")
INHERITED = ("label", "prevalence", "windows")


@dataclass(frozen=True)
class EvaluateKeys:
    """What `evaluate` takes. Of `split` it reads `near_copies`, and `method=official`."""

    dataset: dict[str, Any] | None = None
    channel: Count | None = None
    columns: dict[str, Role] = field(default_factory=dict)
    heads: dict[str, dict[str, Any] | None] = field(default_factory=dict)
    split: SplitSettings = field(default_factory=SplitSettings)
    evaluate: EvaluateSettings = field(default_factory=EvaluateSettings)
    overlap: Annotated[Literal["leave-out", "keep"], "people whom the model learned from"] = (
        "leave-out"
    )


def evaluate(
    model: SavedModel | str | Path,
    dataset: str,
    overrides: Overrides = (),
    *,
    out: str | Path | None = None,
    overwrite: bool = False,
) -> RunResult:
    """Test a saved model on the named dataset plugin's data. Nothing is fitted to it.

    `overrides` are as for `audit`, with a recipe's `evaluate.KEY`, and `heads.TASK.label` and
    `heads.TASK.positive` where the table differs from the one that the model learned from.
    """
    saved = load_model(model)
    saved.require_task()
    keys = build_section(EvaluateKeys, override_layer(overrides), "")
    choice = choose("dataset", {**(keys.dataset or {}), "name": dataset})
    if out and (Path(out).expanduser() / "model").exists():
        raise CoughkitError(f"{out} holds a run's model, and its results. Choose another --out.")
    with claim(out or fresh_folder("evaluate"), OUTPUTS, overwrite) as folder:
        named = str(saved.folder if model is saved else model)
        metrics = _test(saved, named, choice, keys, folder.staging)
        folder.publish()
    return RunResult(folder.path, metrics, metrics["summary"])


def _test(
    saved: SavedModel, model: str, choice: PluginChoice, keys: EvaluateKeys, folder: Path
) -> dict[str, Any]:
    """Write the outputs into `folder`, and return the metrics. `model` is as the user named it."""
    started = time.monotonic()
    cohort, settings = _read(saved, choice, keys)
    tasks, warnings = _tasks_on(saved, settings, cohort, keys)
    labels = class_labels(cohort, (task.label for task in recording_tasks(tasks.values())))
    audited = audit_cohort(cohort, choice.name, labels, keys.split.near_copies)
    audit_page = page_of(audited, cohort)
    overlap = _overlap(saved, cohort, keys)
    warnings += [*_overlap_warnings(overlap), *_same_ids(saved, cohort)]
    warnings += [*cohort.warnings(told=("trained_on",)), *saved.info["warnings"]]
    gaps = check_covariates(saved, [item.recording for item in cohort.items], "the data")
    warnings += [RankedWarning(text, Severity.DOUBTFUL_DATA) for text in gaps]
    announce(cohort, tasks, warnings)
    folds = [FoldResult([], [], tasks, {}, _predict(saved, tasks, cohort.items, keys.channel))]
    results = {name: held_out_results(name, folds) for name in tasks}
    figures, clips = {}, {}
    for name, task in tasks.items():
        splits = baseline_splits(cohort.items, task.strata(cohort.items))
        resampling = intervals.Resampling(keys.evaluate.bootstrap)
        found = tested_figures(
            cohort, keys.evaluate, task, folds, results[name], splits, resampling
        )
        figures[name] = found | {
            "change": _change(saved.info["metrics"].get(name, {}), found),
            "held_out": overlap["left_out"] or not overlap["recordings"],
        }
    for task in recording_tasks(tasks.values()):
        explainer = None if keys.evaluate.explain is False else saved
        worst = worst_errors(
            task, folds, results[task.name], keys.evaluate.errors, explainer, False
        )
        figures[task.name]["errors"], clips[task.name] = worst
    used = {"model": model, **to_plain(keys), "dataset": choice.to_plain()}
    about = {
        "name": saved.name,
        "overlap": overlap,
        "evaluation": used,
        "audit": audited["summary"],
        "recipe": saved.info["recipe"],
    }
    metrics = conclude(cohort, tasks, figures, warnings, keys.evaluate, about)
    metrics["seconds"] = round(time.monotonic() - started, 1)
    page = run_page(metrics, clips)
    write_text(folder / RECIPE, to_yaml(used))
    write_tables(folder, folds, results, ((i.name, i.group, 1, "test") for i in cohort.items))
    page.write_with_files(folder)
    audit_page.write(folder / "audit.html")
    write_json(folder / "audit.json", audited)
    write_json(folder / "metrics.json", metrics)
    return metrics


def _read(
    saved: SavedModel, choice: PluginChoice, keys: EvaluateKeys
) -> tuple[Cohort, dict[str, TaskSettings]]:
    """The data, checked as for a run, and the settings of each task that is asked for."""
    for name, section in keys.heads.items():
        if name not in saved.tasks:
            raise CoughkitError(f"The model has no task '{name}'. {suggest(name, saved.tasks)}")
        if stray := sorted((section or {}).keys() - set(TASK_KEYS)):
            raise CoughkitError(
                f"heads.{name}.{stray[0]} cannot change once a model is saved. The keys that "
                f"apply here are {', '.join(TASK_KEYS)}."
            )
    recipe, settings, spellings = saved.info["recipe"], {}, {}
    renamed = {key(new): old for new, old in (recipe["dataset"].get("labels") or {}).items()}
    for name in (name for name in saved.tasks if keys.heads.get(name, {}) is not None):
        given, trained = keys.heads.get(name) or {}, recipe["heads"][name]
        inherited = {k: trained[k] for k in INHERITED if k in trained}
        settings[name] = own = build_section(TaskSettings, inherited | given, f"heads.{name}")
        label = key(own.label or name)
        spellings[name] = [
            label,
            *([] if "label" in given else [key(renamed.get(label, name)), key(name)]),
        ]
    listing = list_dataset(
        choice, [label for own in spellings.values() for label in own], keys.columns
    )
    offered = {name for own in listing.recordings for name in (*own.labels, *own.attributes)}
    labels = {
        name: next((n for n in own if n in offered), own[0]) for name, own in spellings.items()
    }
    channel = keys.channel or saved.channel
    cohort = load_cohort(
        listing, saved.sample_rate, channel, [*labels.values()], keys.split.near_copies
    )
    for where, names in (
        ("evaluate.by", keys.evaluate.by),
        ("evaluate.match", keys.evaluate.match),
    ):
        check_attributes(cohort.items, names, where)
    if keys.split.method == "official":
        cohort.keep("not_test", [item for item in cohort.items if item.recording.split == "test"])
        if not cohort.items:
            raise CoughkitError("No recording is in an official test part. Remove split.method.")
    return cohort, {name: replace(own, label=labels[name]) for name, own in settings.items()}


def _tasks_on(
    saved: SavedModel, settings: Mapping[str, TaskSettings], cohort: Cohort, keys: EvaluateKeys
) -> tuple[dict[str, Task], list[str]]:
    """The tasks that this data can test, and a warning for each that it cannot."""
    tasks, refusals = {}, {}
    for name, own in settings.items():
        try:
            tasks[name] = saved.tasks[name].for_data(own, cohort.items)
        except CoughkitError as error:
            if name in keys.heads:
                raise
            refusals[name] = error
    if not tasks:
        raise next(iter(refusals.values()), CoughkitError("Every task is set to null. Keep one."))
    labelled = [i for i in cohort.items if any(task.is_labelled(i) for task in tasks.values())]
    cohort.keep("unlabelled", labelled)
    warnings = [f"Task '{name}' was not tested. {error}" for name, error in refusals.items()]
    warnings += [text for task in tasks.values() for text in task.data_warnings(cohort.items)]
    return tasks, [
        own if isinstance(own, RankedWarning) else RankedWarning(own, Severity.IGNORED_SETTING)
        for own in warnings
    ]


def _overlap(saved: SavedModel, cohort: Cohort, keys: EvaluateKeys) -> Figures:
    """Leave out everyone of whom the model learned from any sound, unless nobody would remain."""
    known = saved.overlap([item.audio for item in cohort.items], keys.split.near_copies)
    shared = [item for item, is_known in zip(cohort.items, known, strict=True) if is_known]
    people, checked = {item.group for item in shared}, len(cohort.items)
    new = [item for item in cohort.items if item.group not in people]
    if left_out := bool(shared and new and keys.overlap == "leave-out"):
        cohort.keep("trained_on", new)
    return {
        "checked": checked,
        "near_copies": keys.split.near_copies and saved.signatures is not None,
        "recordings": len(shared),
        "files": [item.name for item in shared],
        "left_out": left_out,
    }


def _overlap_warnings(overlap: Figures) -> list[str]:
    if not overlap["recordings"]:
        return []
    found = (
        f"{overlap['recordings']} of the {overlap['checked']} recordings were in the model's "
        "training or pretraining data, or are near copies of what was"
    )
    if overlap["left_out"]:
        text = (
            f"{found}. They were left out, with the rest of those people's; overlap=keep tests "
            "them too."
        )
        return [RankedWarning(text, Severity.DOUBTFUL_DATA)]
    text = f"{found}, so this result flatters the model. Test it on recordings that it never heard."
    return [RankedWarning(text, Severity.LEAK)]


def _same_ids(saved: SavedModel, cohort: Cohort) -> list[str]:
    """A model keeps nobody's id, but the run that it lies in does."""
    splits = saved.folder.absolute().parent / "splits.csv"
    if not splits.is_file():
        return []
    with splits.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        rows = csv.DictReader(file, restval="")
        known = {subject_key(row.get("subject", "")) for row in rows if row.get("part") != "test"}
    here = {
        item.recording.subject
        for item in cohort.items
        if item.recording.subject and item.recording.subject != item.name
    }
    if not (shared := sorted(own for own in here if subject_key(own) in known)):
        return []
    text = (
        f"{len(shared)} of the {len(here)} ids here, such as '{shared[0]}', also name people whom "
        "the model learned from. If they are the same people, this result flatters the model: take "
        "them out. If each site numbers its own, there is no harm."
    )
    return [RankedWarning(text, Severity.UNKNOWN_PEOPLE)]


def _predict(
    saved: SavedModel,
    tasks: Mapping[str, Task],
    items: Sequence[CohortRecording],
    channel: int | None,
) -> Predictions:
    def read(item: CohortRecording, rate: int) -> Array:
        if rate == item.audio.sample_rate:
            return item.audio.waveform()
        own = item.recording.channel or channel or saved.channel
        return cached_audio(item.recording.path, rate, own).waveform()

    predictions: Predictions = {name: [] for name in tasks}
    for item in progress_bar("Scoring", items):
        scores = saved.score(functools.partial(read, item), item.attributes)
        for name in (name for name, task in tasks.items() if task.is_predicted(item)):
            predictions[name].append(Prediction(item, scores[name]))
    return predictions


def _change(own: Figures, here: Figures) -> Figures:
    """For each figure that the model recorded of its own test: that, this, and this less that."""

    def estimates(figures: Figures) -> dict[str, Any]:
        found = estimates_in(figures)
        return {n: {k: np.nan if v is None else v for k, v in e.items()} for n, e in found.items()}

    before, now = estimates(own), estimates(here)
    return {
        name: {
            "own": before[name],
            "here": found,
            "difference": intervals.difference(found, before[name]),
        }
        for name, found in now.items()
        if name in before
    }
