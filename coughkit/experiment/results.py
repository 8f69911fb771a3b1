"""The held-out figures of a run: what goes in metrics.json."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from coughkit.data.attributes import SUBJECT, attribute_levels, attribute_names
from coughkit.data.cohort import Item
from coughkit.data.text import key
from coughkit.evaluation.baselines import BASELINE_BINS
from coughkit.experiment.fitting import FoldResult
from coughkit.experiment.preparation import Experiment
from coughkit.tasks.base import Figures, Splits, Task

MAX_LEVELS = 30


def held_out_results(name: str, folds: Sequence[FoldResult]) -> list[Any]:
    """A task's result for each test recording, at its own fold's thresholds."""
    return [fold.tasks[name].result(each) for fold in folds for each in fold.test[name]]


def task_figures(
    experiment: Experiment, task: Task, folds: Sequence[FoldResult], results: Sequence[Any]
) -> Figures:
    """One task's part of metrics.json, from its `held_out_results`."""
    name, resamples = task.name, experiment.recipe.evaluate.bootstrap
    items = [prediction.item for fold in folds for prediction in fold.test[name]]
    no_audio = task.no_audio(experiment.cohort.items, *no_audio_inputs(experiment))
    figures = {
        "kind": task.kind,
        "level": task.level,
        **task.figures(results, resamples),
        **task.details(results, resamples),
        "thresholds": [fold.tasks[name].to_plain() for fold in folds],
        "no_audio": no_audio,
        "by": _breakdowns(experiment, task, items, results, task.confounders(no_audio)),
        f"fold_{task.main_figure}": [task.main_value(fold.test[name]) for fold in folds],
        f"validation_{task.main_figure}": [task.main_value(fold.val[name]) for fold in folds],
        "tables": folds[0].logs[0]["tables"].get(name, {}),
    }
    if len(experiment.recipe.seeds) > 1:
        each = [
            task.main_value([p for fold in folds for p in fold.test_by_seed[index][name]])
            for index in range(len(experiment.recipe.seeds))
        ]
        figures["seeds"] = {
            task.main_figure: each,
            "mean": np.mean(each),
            "sd": np.std(each, ddof=1),
        }
    return figures


def no_audio_inputs(experiment: Experiment) -> tuple[dict[str, list[str]], Splits]:
    """The attributes' levels, and the folds, that the no-audio baseline is given."""
    items = experiment.cohort.items
    labels = {task.label for task in experiment.tasks.values()}
    levels = {
        name: attribute_levels(items, name, BASELINE_BINS)
        for name in attribute_names(items)
        if name not in labels
    }
    return levels, [(np.concatenate([f.train, f.val]), f.test) for f in experiment.folds]


def _breakdowns(
    experiment: Experiment,
    task: Task,
    items: Sequence[Item],
    results: Sequence[Any],
    confounders: Sequence[str],
) -> dict[str, Figures]:
    """The figures within each level of the attributes that were asked for or that confound."""
    settings, by = experiment.recipe.evaluate, {}
    asked = [key(attribute) for attribute in settings.by]
    for attribute in dict.fromkeys([*asked, *confounders]):
        rows_at = defaultdict(list)
        for row, level in enumerate(attribute_levels(items, attribute)):
            rows_at[level].append(row)
        if attribute not in asked and len(rows_at) > MAX_LEVELS:
            continue
        by[attribute] = {
            level: task.figures([results[row] for row in rows], settings.bootstrap)
            | ({"members": sorted({items[row].group for row in rows})} if SUBJECT in asked else {})
            for level, rows in sorted(rows_at.items())
        }
    return by
