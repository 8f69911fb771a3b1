"""The held-out metrics of a task: its part of metrics.json."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from itertools import islice
from typing import Any, cast

import numpy as np

from coughkit.data.attributes import SUBJECT, attribute_levels, baseline_levels
from coughkit.data.cohort import Cohort, Items
from coughkit.data.text import key
from coughkit.evaluation.baselines import Splits
from coughkit.evaluation.folds import FoldScores, variance_inflation
from coughkit.evaluation.intervals import Resampling, undefined
from coughkit.evaluation.significance import Difference, differences_from
from coughkit.experiment.held_out import FoldResult
from coughkit.experiment.members import training_log
from coughkit.experiment.participants import matched_rows, participants, usual_subgroups
from coughkit.experiment.preparation import Experiment
from coughkit.formats.metrics import Metrics
from coughkit.formats.run import LayerChoice, LevelMetrics, Rival, Start, Subgroup, TaskMetrics
from coughkit.outputs import Output
from coughkit.recipe.candidates import BASE
from coughkit.recipe.schema import EvaluateSettings
from coughkit.tasks import Task
from coughkit.tasks.results import Prediction, Result

MAX_LEVELS = 30
USUAL_SUBGROUPS = 6  # columns that nobody asked about, by which a recording task is broken down


def held_out_results(
    task: Task, folds: Sequence[FoldResult], seed: int | None = None
) -> list[Result]:
    """A task's result for each test recording, at its own fold's thresholds.

    They are of the mean over seeds, or of the one at the index `seed`.
    """
    results = []
    for index, fold in enumerate(folds):
        test = fold.scores.test if seed is None else fold.scores.test_by_seed[seed]
        results += [
            task.evaluator.result(fold.outputs[task.name], p, index) for p in test[task.name]
        ]
    return results


def run_metrics(
    experiment: Experiment, task: Task, folds: Sequence[FoldResult], results: Sequence[Result]
) -> TaskMetrics:
    """`tested_metrics`, and what only a run can say: of its validation, seeds and other models."""
    name, settings, first = task.name, experiment.recipe.evaluate, folds[0]
    resampling = Resampling(settings.bootstrap, inflation_of(experiment, task, folds))
    outputs, splits = [fold.outputs[name] for fold in folds], experiment.baseline_splits
    metrics = tested_metrics(
        experiment.cohort, settings, task, outputs, results, splits, resampling
    )
    metrics.update(_validation(task, folds))
    metrics["uses_covariates"] = name in first.stack.clinical
    tables = {} if first.stack.blends else training_log(first.members[0])["tables"]
    metrics["tables"] = tables.get(name, {})
    if layers := chosen_layers(name, folds):
        metrics["layers"] = layers
    if experiment.folds[0].site:
        by_site = zip(experiment.folds, _by_fold(results, len(folds)), strict=True)
        metrics["sites"] = {
            fold.site: task.evaluator.metrics(tested, Resampling(settings.bootstrap))
            for fold, tested in by_site
            if tested
        }
    if (seeds := len(experiment.recipe.seeds)) > 1:
        values = [_main_value(task, held_out_results(task, folds, seed)) for seed in range(seeds)]
        metrics["seeds"] = {"mean": float(np.mean(values)), "sd": float(np.std(values, ddof=1))}
        metrics["seeds"].update(_named("{}", task, values))
    if first.candidates:
        models = {model: [fold.candidates[model] for fold in folds] for model in first.candidates}
        combination = [fold.clinical.get("audio", fold) for fold in folds]
        metrics["candidates"] = _side_by_side(experiment, task, combination, models)
        for model, rival in metrics["candidates"].items():
            rival["shares"] = [fold.shares[name][model] for fold in folds]
    if first.clinical and name in first.clinical["combined"].stack.clinical:
        models = {model: [fold.clinical[model] for fold in folds] for model in first.clinical}
        metrics["clinical"] = {
            "covariates": experiment.covariates,
            "models": _side_by_side(experiment, task, models["combined"], models),
        }
    return metrics


def tested_metrics(
    cohort: Cohort,
    settings: EvaluateSettings,
    task: Task,
    outputs: Sequence[Output],
    results: Sequence[Result],
    splits: Splits,
    resampling: Resampling,
) -> TaskMetrics:
    """What `run` and `evaluate` both report.

    `outputs` has each fold's thresholds, and `splits` are for the baseline with no audio.
    """
    evaluator, items = task.evaluator, [result.item for result in results]
    baseline = evaluator.baseline(cohort.items)
    no_audio = baseline.metrics(baseline_levels(cohort.items, cohort.roles), splits)

    def metrics_of(rows: Sequence[int]) -> Metrics:
        """What one fold's model alone was tested on shares no training data with other tests."""
        tested = [results[row] for row in rows]
        is_one_fold = len({result.fold for result in tested}) == 1
        return evaluator.metrics(
            tested, Resampling(settings.bootstrap) if is_one_fold else resampling
        )

    by = _breakdowns(metrics_of, items, [*map(key, settings.by)], baseline.confounders(no_audio))
    usual = () if task.output.detects else islice(usual_subgroups(cohort), USUAL_SUBGROUPS)
    subgroups = by | _breakdowns(metrics_of, items, [], [n for n in usual if n not in by])
    by_fold = [
        evaluator.metrics(tested, Resampling(0)) if tested else cast(Metrics, {})
        for tested in _by_fold(results, len(outputs))
    ]
    metrics: TaskMetrics = {
        "kind": task.output.kind,
        "level": task.output.level,
        "unit": cohort.unit,
        "recordings": len(items),
        **evaluator.metrics(results, resampling),
        **evaluator.details(results, resampling),
        "variance_inflation": resampling.inflation,
        "thresholds": [output.to_plain() for output in outputs],
        "no_audio": no_audio,
        "by": by,
        "subgroups": {
            attribute: {level: _subgroup(task, at_level) for level, at_level in levels.items()}
            for attribute, levels in subgroups.items()
            if attribute != SUBJECT and len(levels) <= MAX_LEVELS
        },
        "folds": by_fold,
        "participants": participants(cohort, task.objective),
    }
    values = [_subgroup(task, fold)["value"] if fold else np.nan for fold in by_fold]
    metrics.update(_named("fold_{}", task, values))
    if settings.match and (matching := matched_rows(task.objective, results, settings.match)):
        pairs, rows = matching
        of_pairs = metrics_of(rows) if rows else cast(Metrics, {})
        on, files = [*map(key, settings.match)], [items[row].name for row in rows]
        metrics["matched"] = {"on": on, "pairs": pairs, **of_pairs, "files": files}
    return metrics


def start_metrics(
    experiment: Experiment, task: Task, start: Sequence[FoldResult], folds: Sequence[FoldResult]
) -> Start:
    """Those of the model in `init`, and the difference that training made to the headline one."""
    headline, name = task.evaluator.headline_metric, experiment.trained_parts()["init"].name
    metrics, gap = _against(experiment, task, start, folds, headline)
    return {**metrics, "name": name, "figure": headline, "difference": gap.estimate}


def chosen_layers(task: str, folds: Sequence[FoldResult]) -> dict[str, list[LayerChoice]]:
    """For each model with `backbone.layer=auto`, the choice of each of its networks."""
    choices: dict[str, list[LayerChoice]] = defaultdict(list)
    for fold in folds:
        for model, result in (fold.candidates or {BASE: fold}).items():
            logs = map(training_log, result.members)
            choices[model] += [log["layers"][task] for log in logs if log["layers"]]
    return {model: chosen for model, chosen in choices.items() if chosen}


def fold_inflation(
    experiment: Experiment, task: Task, unseen: Sequence[Sequence[Prediction]]
) -> float:
    """The `variance_inflation`, from each fold's predictions for its validation and test parts."""
    if len(unseen) == 1:
        return 1.0
    row_of = {item.audio.digest: row for row, item in enumerate(experiment.cohort.items)}
    by_fold = []
    for fold, predictions in zip(experiment.folds, unseen, strict=True):
        scores = {
            (kind, row_of[prediction.item.audio.digest]): score
            for prediction in predictions
            for kind, score in task.evaluator.score_summary(prediction).items()
        }
        by_fold.append(FoldScores(fold.train, fold.val, scores))
    return variance_inflation(by_fold)


def inflation_of(experiment: Experiment, task: Task, folds: Sequence[FoldResult]) -> float:
    """The `fold_inflation` of a fitted model."""
    if not folds[0].members:  # one model scored them all, and learned from none
        return 1.0
    unseen = [fold.scores.val[task.name] + fold.scores.test[task.name] for fold in folds]
    return fold_inflation(experiment, task, unseen)


def _by_fold(results: Sequence[Result], folds: int) -> list[list[Result]]:
    return [[result for result in results if result.fold == fold] for fold in range(folds)]


def _subgroup(task: Task, metrics: Metrics) -> Subgroup:
    return {"n": metrics["n"], **metrics["metrics"].get(task.evaluator.main_metric, undefined())}


def _main_value(task: Task, results: Sequence[Result]) -> float:
    if not results:
        return np.nan
    return _subgroup(task, task.evaluator.metrics(results, Resampling(0)))["value"]


def _named(pattern: str, task: Task, values: list[float]) -> Any:
    """An entry whose key holds the name of the task's main metric, as 'fold_auroc' does."""
    return {pattern.format(task.evaluator.main_metric): values}


def _validation(task: Task, folds: Sequence[FoldResult]) -> Any:
    values = []
    for fold in folds:
        output, val = fold.outputs[task.name], fold.scores.val[task.name]
        values.append(_main_value(task, [task.evaluator.result(output, p) for p in val]))
    return _named("validation_{}", task, values)


def _side_by_side(
    experiment: Experiment,
    task: Task,
    reference: Sequence[FoldResult],
    models: Mapping[str, Sequence[FoldResult]],
) -> dict[str, Rival]:
    rivals: dict[str, Rival] = {}
    for model, folds in models.items():
        metrics, gap = _against(experiment, task, folds, reference, task.evaluator.main_metric)
        rival: Rival = {**metrics}
        rival.update(_validation(task, folds))
        if folds is not reference:
            rival["difference"], rival["p_value"] = gap.estimate, gap.p_value
        rivals[model] = rival
    return rivals


def _against(
    experiment: Experiment,
    task: Task,
    folds: Sequence[FoldResult],
    reference: Sequence[FoldResult],
    metric: str,
) -> tuple[Metrics, Difference]:
    """A model's metrics, and the paired difference in one: the reference's less its own."""
    evaluator, resamples = task.evaluator, experiment.recipe.evaluate.bootstrap
    results = [held_out_results(task, model) for model in (folds, reference)]
    inflations = [inflation_of(experiment, task, model) for model in (folds, reference)]
    metrics = evaluator.metrics(results[0], Resampling(resamples, inflations[0]))
    draws = np.stack([evaluator.draws(of_model, metric, resamples) for of_model in results])
    return metrics, differences_from(0, draws, metrics["subjects"], inflations)[1]


def _breakdowns(
    metrics_of: Callable[[Sequence[int]], Metrics],
    items: Items,
    asked: Sequence[str],
    confounders: Sequence[str],
) -> dict[str, dict[str, LevelMetrics]]:
    """The metrics within each level of the attributes that were asked for or that confound."""
    by: dict[str, dict[str, LevelMetrics]] = defaultdict(dict)
    for attribute in dict.fromkeys([*asked, *confounders]):
        rows_at = defaultdict(list)
        for row, level in enumerate(attribute_levels(items, attribute)):
            rows_at[level].append(row)
        if attribute not in asked and len(rows_at) > MAX_LEVELS:
            continue
        for level, rows in sorted(rows_at.items()):
            by[attribute][level] = {**metrics_of(rows)}
            if SUBJECT in asked:
                by[attribute][level]["members"] = sorted({items[row].group for row in rows})
    return dict(by)
