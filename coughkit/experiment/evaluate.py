"""`coughkit evaluate`: test a saved model on other labelled data, at its own thresholds."""

import csv
import functools
import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np

from coughkit.contracts import Array
from coughkit.data.attributes import check_attributes
from coughkit.data.cache import cached_audio
from coughkit.data.cohort import Cohort, CohortRecording, Items
from coughkit.data.headings import subject_key
from coughkit.data.screening import list_dataset, load_cohort
from coughkit.data.splits import baseline_splits
from coughkit.data.text import key
from coughkit.errors import CoughkitError, suggest
from coughkit.evaluation import intervals
from coughkit.experiment.audit import DataKeys, audit_cohort, class_labels, page_of
from coughkit.experiment.folder import RECIPE, TESTED
from coughkit.experiment.held_out import Predictions
from coughkit.experiment.results import tested_metrics
from coughkit.experiment.run import RunResult
from coughkit.experiment.runner import add_errors, announce, conclude
from coughkit.experiment.scoring import predict
from coughkit.experiment.tables import write_tables
from coughkit.formats.metrics import Metrics, estimates_in
from coughkit.formats.run import Change, Overlap, RunMetrics
from coughkit.inference.predict import check_covariates
from coughkit.inference.saved import SavedModel, load_model
from coughkit.outputs.scores import Scored
from coughkit.recipe.documents import Overrides, override_layer, to_yaml
from coughkit.recipe.schema import EvaluateSettings
from coughkit.registry import PluginChoice, choose
from coughkit.report.run import run_page
from coughkit.settings import build_section, to_plain
from coughkit.system.files import jsonable, write_json, write_text
from coughkit.system.fresh import fresh_folder
from coughkit.system.results import ResultFiles, claim
from coughkit.system.severity import RankedWarning, Severity
from coughkit.tasks import Task, saved_kind
from coughkit.tasks.settings import TaskSettings

OUTPUTS = ResultFiles("evaluate", "metrics.json", (*TESTED, "audit.html", "audit.json"))
TASK_KEYS = ("label", "positive", "class_order", "prevalence")
INHERITED = ("label", "prevalence", "windows")


@dataclass(frozen=True)
class EvaluateKeys(DataKeys):
    """What `evaluate` takes. Of `split` it also reads `method=official`."""

    heads: dict[str, dict[str, Any] | None] = field(default_factory=dict)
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
) -> RunMetrics:
    """Write the outputs into `folder`, and return the metrics. `model` is as the user named it."""
    started = time.monotonic()
    cohort, settings = _read(saved, choice, keys)
    tasks, warnings = _tasks_on(saved, settings, cohort, keys)
    labels = class_labels(
        cohort, (t.objective.label for t in tasks.values() if not t.output.detects)
    )
    audited = audit_cohort(cohort, choice.name, labels, keys.split.near_copies)
    audit_page = page_of(audited, cohort)
    overlap = _overlap(saved, cohort, keys)
    warnings += [*_overlap_warnings(overlap), *_same_ids(saved, cohort)]
    warnings += [*cohort.warnings(told=("trained_on",)), *saved.info["warnings"]]
    gaps = check_covariates(saved, [item.recording for item in cohort.items], "the data")
    warnings += [RankedWarning(text, Severity.DOUBTFUL_DATA) for text in gaps]
    announce(cohort, tasks, warnings)
    predictions = _predict(saved, tasks, cohort.items, keys.channel)
    results, by_task, resampling = {}, {}, intervals.Resampling(keys.evaluate.bootstrap)
    for name, task in tasks.items():
        results[name] = [task.evaluator.result(task.output, p) for p in predictions[name]]
        splits = baseline_splits(cohort.items, task.objective.strata(cohort.items))
        by_task[name] = tested = tested_metrics(
            cohort, keys.evaluate, task, [task.output], results[name], splits, resampling
        )
        tested["change"] = _change(saved.info["metrics"].get(name), tested)
        tested["held_out"] = overlap["left_out"] or not overlap["recordings"]
    explainer = None if keys.evaluate.explain is False else saved
    clips = add_errors(by_task, tasks, results, keys.evaluate.errors, explainer, by_fold=False)
    used = {"model": model, **to_plain(keys), "dataset": choice.to_plain()}
    metrics = conclude(saved.name, cohort, tasks, by_task, warnings, keys.evaluate)
    metrics["overlap"], metrics["evaluation"] = overlap, jsonable(used)
    metrics["audit"], metrics["recipe"] = audited["summary"], saved.info["recipe"]
    metrics["seconds"] = round(time.monotonic() - started, 1)
    page = run_page(metrics, clips)
    write_text(folder / RECIPE, to_yaml(used))
    write_tables(folder, tasks, results, ((i.name, i.group, 1, "test") for i in cohort.items))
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
        settings[name] = build_section(TaskSettings, inherited | given, f"heads.{name}")
        label = key(settings[name].label or name)
        spellings[name] = [label]
        if "label" not in given:
            spellings[name] += [key(renamed.get(label, name)), key(name)]
    asked = [label for names in spellings.values() for label in names]
    listing = list_dataset(choice, asked, keys.columns)
    offered = {name for r in listing.recordings for name in (*r.labels, *r.attributes)}
    labels = {
        name: next((n for n in names if n in offered), names[0])
        for name, names in spellings.items()
    }
    channel = keys.channel or saved.channel
    cohort = load_cohort(
        listing, saved.sample_rate, channel, [*labels.values()], keys.split.near_copies
    )
    check_attributes(cohort.items, keys.evaluate.by, "evaluate.by")
    check_attributes(cohort.items, keys.evaluate.match, "evaluate.match")
    if keys.split.method == "official":
        cohort.keep("not_test", [item for item in cohort.items if item.recording.split == "test"])
        if not cohort.items:
            raise CoughkitError("No recording is in an official test part. Remove split.method.")
    return cohort, {name: replace(settings[name], label=labels[name]) for name in settings}


def _tasks_on(
    saved: SavedModel, settings: Mapping[str, TaskSettings], cohort: Cohort, keys: EvaluateKeys
) -> tuple[dict[str, Task], list[str]]:
    """The tasks that this data can test, and a warning for each that it cannot."""
    tasks, refusals = {}, {}
    for name in settings:
        try:
            kind = saved_kind(saved.info["tasks"][name])
            tasks[name] = kind.for_testing(saved.tasks[name], settings[name], cohort.items)
        except CoughkitError as error:
            if name in keys.heads:
                raise
            refusals[name] = error
    if not tasks:
        raise next(iter(refusals.values()), CoughkitError("Every task is set to null. Keep one."))
    objectives = [task.objective for task in tasks.values()]
    labelled = [i for i in cohort.items if any(o.is_labelled(i) for o in objectives)]
    cohort.keep("unlabelled", labelled)
    warnings = [f"Task '{name}' was not tested. {error}" for name, error in refusals.items()]
    warnings += [text for objective in objectives for text in objective.warnings(cohort.items)]
    return tasks, [
        text if isinstance(text, RankedWarning) else RankedWarning(text, Severity.IGNORED_SETTING)
        for text in warnings
    ]


def _overlap(saved: SavedModel, cohort: Cohort, keys: EvaluateKeys) -> Overlap:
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


def _overlap_warnings(overlap: Overlap) -> list[str]:
    if not overlap["recordings"]:
        return []
    shared = (
        f"{overlap['recordings']} of the {overlap['checked']} recordings were in the model's "
        "training or pretraining data, or are near copies of what was"
    )
    if overlap["left_out"]:
        text = (
            f"{shared}. They were left out, with the rest of those people's; overlap=keep tests "
            "them too."
        )
        return [RankedWarning(text, Severity.DOUBTFUL_DATA)]
    text = f"{shared}, so this result flatters the model. Test it on other recordings."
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
    if not (shared := sorted(subject for subject in here if subject_key(subject) in known)):
        return []
    text = (
        f"{len(shared)} of the {len(here)} ids here, such as '{shared[0]}', also name people whom "
        "the model learned from. If they are the same people, this result flatters the model: take "
        "them out. If each site numbers its own, there is no harm."
    )
    return [RankedWarning(text, Severity.UNKNOWN_PEOPLE)]


def _predict(
    saved: SavedModel, tasks: Mapping[str, Task], items: Items, channel: int | None
) -> Predictions:
    def read(item: CohortRecording, rate: int) -> Array:
        if rate == item.audio.sample_rate:
            return item.audio.waveform()
        chosen = item.recording.channel or channel or saved.channel
        return cached_audio(item.recording.path, rate, chosen).waveform()

    def score(rows: list[int], _: list[str]) -> list[dict[str, Scored]]:
        group = (items[row] for row in rows)
        return [saved.score(functools.partial(read, item), item.attributes) for item in group]

    return predict(tasks, items, range(len(items)), score)


def _change(recorded: Metrics | None, here: Metrics) -> dict[str, Change]:
    """For each metric that the model recorded of its own test."""
    stored: dict[str, Any] = dict(estimates_in(recorded)) if recorded else {}
    changes = {}
    for name, now in estimates_in(here).items():
        if name in stored:
            before: Any = {k: np.nan if v is None else v for k, v in stored[name].items()}
            difference = intervals.difference(now, before)
            changes[name] = Change(own=before, here=now, difference=difference)
    return changes
