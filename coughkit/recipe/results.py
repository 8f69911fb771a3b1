"""The held-out figures of a run: what goes in metrics.json."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from coughkit.contracts import Array
from coughkit.data.attributes import SUBJECT, attribute_levels, attribute_names
from coughkit.data.text import key
from coughkit.evaluation.baselines import BASELINE_BINS, confounders, no_audio_aurocs
from coughkit.evaluation.classification import (
    Outcomes,
    auroc,
    classification_metrics,
    judged_classes,
)
from coughkit.evaluation.curves import curves, revised_error_rate
from coughkit.evaluation.events import Tally, event_metrics
from coughkit.inference.tasks import Task
from coughkit.recipe.experiment import Experiment
from coughkit.recipe.fitting import FoldResult
from coughkit.settings import to_plain
from coughkit.training.outcomes import Judged, event_tally, outcomes_of
from coughkit.training.supervision import Supervision

MAX_LEVELS = 30


def task_results(experiment: Experiment, name: str, folds: Sequence[FoldResult]) -> dict[str, Any]:
    """One task's results, pooled over the folds, each at its own threshold."""
    truth, resamples = experiment.truths[name], experiment.recipe.evaluate.bootstrap
    judged = [pair for fold in folds for pair in fold.test[name]]
    tasks = [fold.tasks[name] for fold in folds for _ in fold.test[name]]
    items = [item for item, _ in judged]
    outcomes, owners = outcomes_of(truth, judged, tasks)
    tallies = (
        [event_tally(task, *pair) for task, pair in zip(tasks, judged, strict=True)]
        if truth.task.detects
        else []
    )

    def figures(chosen: Array) -> dict[str, Any]:
        rows = np.flatnonzero(chosen)
        counted = [tallies[i] for i in rows] if tallies else []
        return _figures(
            outcomes[chosen[owners]], counted, [items[i].group for i in rows], resamples
        )

    no_audio = no_audio_aurocs(*no_audio_inputs(experiment, truth))
    by = {}
    asked = [key(attribute) for attribute in experiment.recipe.evaluate.by]
    for attribute in dict.fromkeys([*asked, *confounders(no_audio)]):
        levels = np.array(attribute_levels(items, attribute))
        if attribute in asked or len(set(levels)) <= MAX_LEVELS:
            by[attribute] = {
                level: figures(levels == level) for level in sorted(set(levels.tolist()))
            }
            for level, row in by[attribute].items() if SUBJECT in asked else ():
                row["members"] = sorted({items[i].group for i in np.flatnonzero(levels == level)})
    results = {
        "level": truth.task.level,
        "classes": truth.task.classes,
        **figures(np.ones(len(items), bool)),
    }
    results |= {
        "thresholds": [to_plain(fold.tasks[name]) for fold in folds],
        "no_audio": no_audio,
        "by": by,
        "fold_auroc": [_auroc(truth, fold.test[name]) for fold in folds],
        "validation_auroc": [_auroc(truth, fold.val[name]) for fold in folds],
        "without_segments": sum(
            scored.fallback if not truth.task.detects else len(scored.spans) == 0
            for _, scored in judged
        ),
        "curves": {
            truth.task.classes[c]: curves(outcomes.targets == c, outcomes.scores[:, c])
            for c in judged_classes(len(truth.task.classes))
        },
        "tables": folds[0].logs[0]["tables"].get(name, {}),
    }
    if len(truth.task.classes) == 2:
        results["revised_error_rate"] = revised_error_rate(
            outcomes.targets == 1, outcomes.scores[:, 1]
        )
    if len(experiment.recipe.seeds) > 1:
        each = [
            _auroc(truth, [p for fold in folds for p in fold.test_by_seed[i][name]])
            for i in range(len(experiment.recipe.seeds))
        ]
        results["seeds"] = {"auroc": each, "mean": np.mean(each), "sd": np.std(each, ddof=1)}
    if not truth.task.detects and len(set(outcomes.subjects)) < len(outcomes.subjects):
        results["by_subject"] = _figures(
            _pool_subjects(outcomes, [tasks[i] for i in owners]), [], [], resamples
        )
    return results


def result_warnings(name: str, results: dict[str, Any]) -> list[str]:
    """What would make a reader trust this task's figures too much."""
    found = []
    auroc_found = results["metrics"]["auroc"]
    for attribute in confounders(results["no_audio"]) if results["level"] == "recording" else []:
        within = {
            level: row["metrics"]["auroc"]["value"]
            for level, row in results["by"].get(attribute, {}).items()
            if row["metrics"]
        }
        defined = ", ".join(
            f"{value:.2f} ({level})" for level, value in within.items() if np.isfinite(value)
        )
        found.append(
            f"'{attribute}' alone, with no audio, gives AUROC "
            f"{results['no_audio'][attribute]:.2f} for '{name}', so the model "
            f"may be recognising {attribute}. "
            + (
                f"Within each {attribute} its AUROC is {defined}."
                if defined
                else "The data cannot tell the two apart."
            )
        )
    if auroc_found["low"] <= 0.5:
        found.append(
            f"'{name}' is not shown to be better than chance: its AUROC interval reaches 0.5."
        )
    if results["without_segments"]:
        fate = "scored whole" if results["level"] == "recording" else "counted as having no coughs"
        found.append(
            f"The segmenter found nothing in {results['without_segments']} test recording(s); for "
            f"'{name}' they were {fate}."
        )
    return found


def _figures(
    outcomes: Outcomes, tallies: Sequence[Tally], groups: Sequence[str], resamples: int
) -> dict[str, Any]:
    figures: dict[str, Any] = {
        "n": len(outcomes.targets),
        "subjects": len(set(groups) if tallies else np.unique(outcomes.subjects)),
        "confusion": outcomes.confusion(),
        "metrics": classification_metrics(outcomes, resamples) if len(outcomes.targets) else {},
    }
    if tallies:
        totals = dict(
            zip(Tally._fields, (sum(column) for column in zip(*tallies, strict=True)), strict=True)
        )
        figures["events"] = totals | {"metrics": event_metrics(tallies, groups, resamples)}
    return figures


def _auroc(truth: Supervision, judged: Sequence[Judged]) -> float:
    outcomes = outcomes_of(truth, judged)[0] if judged else None
    return auroc(outcomes.targets, outcomes.scores) if outcomes else np.nan


def no_audio_inputs(
    experiment: Experiment, truth: Supervision
) -> tuple[dict[str, list[str]], Array, list[tuple[Array, Array]]]:
    """The attribute levels, class amounts and folds that the no-audio baseline is given."""
    items = experiment.cohort.items
    labels = {each.label for each in experiment.truths.values()}
    levels = {
        name: attribute_levels(items, name, BASELINE_BINS)
        for name in attribute_names(items)
        if name not in labels
    }
    folds = [(np.concatenate([fold.train, fold.val]), fold.test) for fold in experiment.folds]
    return levels, truth.amounts(items), folds


def _pool_subjects(outcomes: Outcomes, tasks: Sequence[Task]) -> Outcomes:
    """One row for each subject and label: someone tested when ill and when well has two."""
    rows = defaultdict(list)
    for row, pair in enumerate(zip(outcomes.subjects, outcomes.targets, strict=True)):
        rows[pair].append(row)
    firsts = np.array([own[0] for own in rows.values()])
    scores = np.array([tasks[own[0]].pooled(outcomes.scores[own]) for own in rows.values()])
    decisions = np.array(
        [tasks[first].decide(score[None])[0] for first, score in zip(firsts, scores, strict=True)]
    )
    return Outcomes(outcomes.targets[firsts], scores, decisions, outcomes.subjects[firsts])
