"""The held-out figures of a run: what goes in metrics.json."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np

from coughkit.data.attributes import SUBJECT, attribute_levels, baseline_levels, covariate_names
from coughkit.data.cohort import Cohort, CohortRecording
from coughkit.data.text import key
from coughkit.evaluation.folds import FoldScores, variance_inflation
from coughkit.evaluation.intervals import Resampling, undefined
from coughkit.evaluation.significance import differences_from
from coughkit.experiment.fitting import FoldResult
from coughkit.experiment.participants import matched_rows, participants, usual_subgroups
from coughkit.experiment.preparation import Experiment
from coughkit.outputs.scores import Prediction
from coughkit.recipe.schema import EvaluateSettings
from coughkit.tasks.base import Figures, Splits, Task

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
    """One task's part of a run's metrics.json, from its `held_out_results`."""
    name, main, settings = task.name, task.main_figure, experiment.recipe.evaluate
    resampling = Resampling(settings.bootstrap, _inflation(experiment, task, folds))
    splits = _no_audio_splits(experiment)
    figures = tested_figures(experiment.cohort, settings, task, folds, results, splits, resampling)
    figures |= _validation(task, folds) | {"uses_covariates": name in folds[0].stack.clinical}
    figures["tables"] = {} if folds[0].stack.blends else folds[0].logs[0]["tables"].get(name, {})
    if sites := [fold.site for fold in experiment.folds if fold.site]:
        own = zip(sites, _by_fold(name, folds, results), strict=True)
        figures["sites"] = {
            site: task.figures(rows, Resampling(settings.bootstrap)) for site, rows in own if rows
        }
    if (seeds := len(experiment.recipe.seeds)) > 1:
        each = [task.main_value(held_out_results(name, folds, seed)) for seed in range(seeds)]
        figures["seeds"] = {main: each, "mean": np.mean(each), "sd": np.std(each, ddof=1)}
    if folds[0].candidates:
        models = {
            model: [fold.candidates[model] for fold in folds] for model in folds[0].candidates
        }
        combination = [fold.clinical.get("audio", fold) for fold in folds]
        figures["candidates"] = _side_by_side(experiment, task, combination, models)
        for model, found in figures["candidates"].items():
            found["shares"] = [fold.shares[name][model] for fold in folds]
    if folds[0].clinical and name in folds[0].clinical["combined"].stack.clinical:
        models = {model: [fold.clinical[model] for fold in folds] for model in folds[0].clinical}
        figures["clinical"] = {
            "covariates": covariate_names(experiment.cohort),
            "models": _side_by_side(experiment, task, models["combined"], models),
        }
    return figures


def start_figures(
    experiment: Experiment,
    task: Task,
    start: Sequence[FoldResult],
    results: Sequence[Any],
    inflation: float,
) -> Figures:
    """Those of the model in `init`, and the `difference` that training made to one of them."""
    resamples, before = experiment.recipe.evaluate.bootstrap, held_out_results(task.name, start)
    found = task.figures(before, Resampling(resamples))
    (figure, first), (_, second) = (
        task.headline_draws(own, resamples) for own in (before, results)
    )
    gap = differences_from(0, np.stack([first, second]), found["subjects"], [1.0, inflation])[1]
    name = experiment.trained_parts()["init"].name
    return found | {"name": name, "figure": figure, "difference": gap.estimate}


def tested_figures(
    cohort: Cohort,
    settings: EvaluateSettings,
    task: Task,
    folds: Sequence[FoldResult],
    results: Sequence[Any],
    splits: Splits,
    resampling: Resampling,
) -> Figures:
    """What `run` and `evaluate` both report. `splits` are for the baseline with no audio."""
    name, by_fold = task.name, _by_fold(task.name, folds, results)
    items = [prediction.item for fold in folds for prediction in fold.test[name]]
    no_audio = task.no_audio(cohort.items, baseline_levels(cohort.items, cohort.roles), splits)
    numbers = np.repeat(range(len(folds)), [*map(len, by_fold)])

    def figures_of(rows: Sequence[int]) -> Figures:
        """What one fold's model alone was tested on shares no training data with other tests."""
        own = resampling if np.ptp(numbers[rows]) else resampling._replace(inflation=1.0)
        return task.figures([results[row] for row in rows], own)

    by = _breakdowns(figures_of, items, [*map(key, settings.by)], task.confounders(no_audio))
    usual = islice(usual_subgroups(cohort), task.subgroup_columns)
    subgroups = by | _breakdowns(figures_of, items, [], [n for n in usual if n not in by])
    figures = {
        "kind": task.kind,
        "level": task.level,
        "unit": cohort.unit,
        "recordings": len(items),
        **task.figures(results, resampling),
        **task.details(results, resampling),
        "variance_inflation": resampling.inflation,
        "thresholds": [fold.tasks[name].to_plain() for fold in folds],
        "no_audio": no_audio,
        "by": by,
        "subgroups": {
            attribute: {
                level: {"n": own["n"], **own["metrics"].get(task.main_figure, undefined())}
                for level, own in levels.items()
            }
            for attribute, levels in subgroups.items()
            if attribute != SUBJECT and len(levels) <= MAX_LEVELS
        },
        "folds": [task.figures(own, Resampling(0)) if own else {} for own in by_fold],
        f"fold_{task.main_figure}": list(map(task.main_value, by_fold)),
        "participants": participants(cohort, task),
    }
    if settings.match and any(task.is_case(item) is not None for item in items):
        pairs, rows = matched_rows(task, items, numbers, settings.match)
        about = {"on": [*map(key, settings.match)], "pairs": pairs}
        files = [items[row].name for row in rows]
        figures["matched"] = about | (figures_of(rows) if rows else {}) | {"files": files}
    return figures


def _by_fold(name: str, folds: Sequence[FoldResult], results: Sequence[Any]) -> list[list[Any]]:
    rest = iter(results)
    return [list(islice(rest, len(fold.test[name]))) for fold in folds]


def _validation(task: Task, folds: Sequence[FoldResult]) -> Figures:
    parts = ([*map(task.result, fold.val[task.name])] for fold in folds)
    each = [task.main_value(own) if own else np.nan for own in parts]
    return {f"validation_{task.main_figure}": each}


def _inflation(experiment: Experiment, task: Task, folds: Sequence[FoldResult]) -> float:
    return fold_inflation(experiment, task, [f.val[task.name] + f.test[task.name] for f in folds])


def _side_by_side(
    experiment: Experiment,
    task: Task,
    reference: Sequence[FoldResult],
    models: Mapping[str, Sequence[FoldResult]],
) -> dict[str, Figures]:
    """Each model's figures, and the `difference`: the reference's main figure less its own."""
    resamples, found = experiment.recipe.evaluate.bootstrap, {}
    draws = task.main_draws(held_out_results(task.name, reference), resamples)
    inflation = _inflation(experiment, task, reference)
    for model, folds in models.items():
        results, own = held_out_results(task.name, folds), _inflation(experiment, task, folds)
        found[model] = task.figures(results, Resampling(resamples, own)) | _validation(task, folds)
        if folds is not reference:
            pair = np.stack([task.main_draws(results, resamples), draws])
            gap = differences_from(0, pair, found[model]["subjects"], [own, inflation])[1]
            found[model] |= {"difference": gap.estimate, "p_value": gap.p_value}
    return found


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
    return levels, _no_audio_splits(experiment)


def _no_audio_splits(experiment: Experiment) -> Splits:
    return [(np.concatenate([f.train, f.val]), f.test) for f in experiment.folds]


def _breakdowns(
    figures_of: Callable[[Sequence[int]], Figures],
    items: Sequence[CohortRecording],
    asked: Sequence[str],
    confounders: Sequence[str],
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
            level: figures_of(rows)
            | ({"members": sorted({items[row].group for row in rows})} if SUBJECT in asked else {})
            for level, rows in sorted(rows_at.items())
        }
    return by
