"""Judging a number for each recording, beside guessing the training mean."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from coughkit.contracts import Array
from coughkit.data.cohort import Items
from coughkit.data.roles import Role
from coughkit.evaluation.baselines import NumberBaseline
from coughkit.evaluation.intervals import Resampling, positive
from coughkit.evaluation.regression import Measurements, regression_draws, regression_metrics
from coughkit.formats.estimate import Estimate
from coughkit.formats.metrics import Details, Metrics
from coughkit.formats.run import TaskMetrics
from coughkit.outputs.scores import Scored, rounded
from coughkit.system.severity import RankedWarning, Severity
from coughkit.tasks.evaluator import Evaluator, Results
from coughkit.tasks.evaluators.confounders import confounder_warnings
from coughkit.tasks.objectives.regression import RegressionObjective
from coughkit.tasks.results import (
    SUBJECTS_FILE,
    Prediction,
    Result,
    Row,
    Table,
    Tested,
    subject_table,
)

MAX_POINTS = 2000


@dataclass(frozen=True)
class NumberResult(Result):
    """With its `label`, which is NaN if it is missing, and its pooled `score`."""

    label: float
    score: float


@dataclass(frozen=True)
class RegressionEvaluator(Evaluator):
    """Errors are in the label's own units."""

    main_metric = headline_metric = "mae"
    sweep_metrics = ("mae",)

    objective: RegressionObjective

    def epoch_metrics(self, validation: Sequence[Prediction], weights: Array) -> dict[str, float]:
        """The squared error as a share of the variance, and the mean absolute error."""
        results = [self.result(self.objective.output, prediction) for prediction in validation]
        errors = np.array([result.score - result.label for result in results])
        return {"loss": np.nanmean(errors**2) * float(weights[0]), "mae": np.nanmean(abs(errors))}

    def tuned(self, fitted_on: Items, validation: Sequence[Prediction], start: Any) -> Any:
        """With the mean that a model without audio would guess."""
        return replace(self.objective.output, mean=float(self.objective.numbers(fitted_on).mean()))

    def result(self, output: Any, prediction: Prediction, fold: int = 0) -> NumberResult:
        label = self.objective.target(prediction.item)
        score = output.pooled(prediction.scored.scores)
        error = 0.0 if np.isnan(label) else abs(score - label)
        return NumberResult(*prediction, output, fold, error, label, score)

    def metrics(self, results: Results, resampling: Resampling) -> Metrics:
        rows = _measurements(results)
        metrics = regression_metrics(rows, resampling) if len(rows.labels) else {}
        return {"n": len(rows.labels), "subjects": len(set(rows.subjects)), "metrics": metrics}

    def details(self, results: Results, resampling: Resampling) -> Details:
        """The points to draw, and the metrics `by_subject` where people gave several."""
        rows = _measurements(results)
        shown = slice(None, None, 1 + len(rows.labels) // MAX_POINTS)
        details: Details = {"points": {"label": rows.labels[shown], "score": rows.scores[shown]}}
        if len(set(rows.subjects)) < len(rows.labels):
            details["by_subject"] = self.metrics(_by_subject(results), resampling)
        return details

    def draws(self, results: Results, metric: str, resamples: int) -> Array:
        return regression_draws(_measurements(results), resamples)[metric]

    def interval(self, draws: Array, results: Results, inflation: float) -> Estimate:
        return positive(draws, len(set(_measurements(results).subjects)), inflation)

    def score_summary(self, prediction: Prediction) -> dict[int, float]:
        return {0: self.objective.output.pooled(prediction.scored.scores)}

    def baseline(self, items: Items) -> NumberBaseline:
        return NumberBaseline(np.array([self.objective.target(item) for item in items]))

    def warnings(self, metrics: TaskMetrics, roles: Mapping[str, Role]) -> Iterator[str]:
        """Confounders, and a model that may be no better than guessing."""
        label, name = self.objective.label, self.objective.output.name
        yield from confounder_warnings(label, NumberBaseline, metrics["no_audio"], roles)
        if metrics["metrics"]["mae_gain"]["low"] <= 0:
            text = (
                f"'{name}' is not shown to be better than guessing the mean: the interval of "
                "the gain reaches 0. Do not report it as working without more data."
            )
            yield RankedWarning(text, Severity.CHANCE)

    def row_labels(self, result: Any) -> list[Any]:
        return [result.label]

    def tables(self, results: Results) -> dict[str, Table]:
        rows = [
            {
                "subject": person.item.group,
                "label": rounded(person.label),
                "score": rounded(person.score),
                "predicted": rounded(person.score),
                "recordings": len(person.scored),
                "fold": person.fold + 1,
            }
            for person in _by_subject(results)
        ]
        return {SUBJECTS_FILE: subject_table(self.objective.output.name, rows)}

    @classmethod
    def tested(cls, metrics: TaskMetrics, rows: Sequence[Row], resamples: int) -> Tested:
        rows = sorted((row for row in rows if row["label"]), key=lambda row: row["file"])
        labels = np.array([row["label"] for row in rows], float)
        scores = np.array([row["score"] for row in rows], float)
        guesses = np.full(len(labels), labels.mean())
        draws = regression_draws(
            Measurements(labels, scores, guesses, Tested.people(rows)), resamples
        )
        return Tested.of(rows, labels.tolist(), {name: draws[name] for name in ("mae", "rmse")})


def _by_subject(results: Results) -> list[NumberResult]:
    """For each person, the mean label and the pooled score. Its clips are their recordings."""
    groups = defaultdict(list)
    for result in results:
        groups[result.item.group].append(result)
    people = []
    for group in groups.values():
        group = [result for result in group if not np.isnan(result.label)] or group
        scored = Scored(np.zeros((len(group), 2)), np.array([[result.score] for result in group]))
        label, score = np.mean([r.label for r in group]), group[0].output.pooled(scored.scores)
        people.append(replace(group[0], scored=scored, label=float(label), score=score))
    return people


def _measurements(results: Results) -> Measurements:
    known = [result for result in results if not np.isnan(result.label)]
    columns = np.array([(r.label, r.score, r.output.mean) for r in known], float).reshape(-1, 3).T
    return Measurements(columns[0], columns[1], columns[2], np.array([r.item.group for r in known]))
