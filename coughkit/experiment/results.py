"""The held-out figures of a run: what goes in metrics.json."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import islice
from typing import Any

import numpy as np

from coughkit.data.attributes import SUBJECT, attribute_levels, baseline_levels
from coughkit.data.cohort import Item
from coughkit.data.text import key
from coughkit.evaluation.folds import FoldScores, variance_inflation
from coughkit.evaluation.intervals import Resampling
from coughkit.experiment.fitting import FoldResult
from coughkit.experiment.preparation import Experiment
from coughkit.tasks.base import Figures, Splits, Task
from coughkit.tasks.scores import Prediction

MAX_LEVELS = 30


def held_out_results(name: str, folds: Sequence[FoldResult], seed: int | None = None) -> list[Any]:
    """A task's result for each test recording, at its own fold's thresholds.

    They are of the mean over seeds, or of the one at the index `seed`.
    """
    return [
        fold.tasks[name].result(prediction, number)
        for number, fold in enumerate(folds)
        for prediction in (fold.test if seed is None else fold.test_by_seed[seed])[name]
    ]


def task_figures(
    experiment: Experiment, task: Task, folds: Sequence[FoldResult], results: Sequence[Any]
) -> Figures:
    """One task's part of metrics.json, from its `held_out_results`."""
    name, main = task.name, task.main_figure
    inflation = fold_inflation(experiment, task, [f.val[name] + f.test[name] for f in folds])
    resampling = Resampling(experiment.recipe.evaluate.bootstrap, inflation)
    items = [prediction.item for fold in folds for prediction in fold.test[name]]
    rest = iter(results)
    by_fold = [list(islice(rest, len(fold.test[name]))) for fold in folds]
    no_audio = task.no_audio(experiment.cohort.items, *no_audio_inputs(experiment))
    attributes = [*map(key, experiment.recipe.evaluate.by)], task.confounders(no_audio)
    figures = {
        "kind": task.kind,
        "level": task.level,
        "unit": experiment.cohort.unit,
        "recordings": len(items),
        **task.figures(results, resampling),
        **task.details(results, resampling),
        "variance_inflation": inflation,
        "thresholds": [fold.tasks[name].to_plain() for fold in folds],
        "no_audio": no_audio,
        "by": _breakdowns(task, items, results, *attributes, resampling),
        "folds": [task.figures(own, Resampling(0)) if own else {} for own in by_fold],
        f"fold_{main}": list(map(task.main_value, by_fold)),
        f"validation_{main}": [task.main_value([*map(task.result, f.val[name])]) for f in folds],
        "tables": folds[0].logs[0]["tables"].get(name, {}),
    }
    if (seeds := len(experiment.recipe.seeds)) > 1:
        each = [task.main_value(held_out_results(name, folds, seed)) for seed in range(seeds)]
        figures["seeds"] = {main: each, "mean": np.mean(each), "sd": np.std(each, ddof=1)}
    return figures


def fold_inflation(
    experiment: Experiment, task: Task, unseen: Sequence[Sequence[Prediction]]
) -> float:
    """The `variance_inflation`, from each fold's predictions for its validation and test parts."""
    if len(unseen) == 1:
        return 1.0
    row_of = {item.audio.digest: row for row, item in enumerate(experiment.cohort.items)}
    scores = [
        {
            (kind, row_of[prediction.item.audio.digest]): score
            for prediction in predictions
            for kind, score in task.score_summary(prediction).items()
        }
        for predictions in unseen
    ]
    pairs = zip(experiment.folds, scores, strict=True)
    return variance_inflation([FoldScores(fold.train, fold.val, own) for fold, own in pairs])


def no_audio_inputs(experiment: Experiment) -> tuple[dict[str, list[str]], Splits]:
    """The attributes' levels, and the folds, that the no-audio baseline is given."""
    levels = baseline_levels(experiment.cohort.items, experiment.cohort.roles)
    return levels, [(np.concatenate([f.train, f.val]), f.test) for f in experiment.folds]


def _breakdowns(
    task: Task,
    items: Sequence[Item],
    results: Sequence[Any],
    asked: Sequence[str],
    confounders: Sequence[str],
    resampling: Resampling,
) -> dict[str, Figures]:
    """The figures within each level of the attributes that were asked for or that confound."""
    by = {}
    for attribute in dict.fromkeys([*asked, *confounders]):
        rows_at = defaultdict(list)
        for row, level in enumerate(attribute_levels(items, attribute)):
            rows_at[level].append(row)
        if attribute not in asked and len(rows_at) > MAX_LEVELS:
            continue
        by[attribute] = {
            level: task.figures([results[row] for row in rows], resampling)
            | ({"members": sorted({items[row].group for row in rows})} if SUBJECT in asked else {})
            for level, rows in sorted(rows_at.items())
        }
    return by
