"""Predicting a number for a recording, such as FEV1 or age."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from coughkit.contracts import Array, Segmenter
from coughkit.data.cohort import Cohort, CohortRecording
from coughkit.data.roles import Role
from coughkit.data.text import as_digit, parse_quantity
from coughkit.errors import CoughkitError, suggest
from coughkit.evaluation import baselines
from coughkit.evaluation.intervals import Estimate, Resampling, positive
from coughkit.evaluation.regression import Measurements, regression_draws, regression_metrics
from coughkit.outputs.scores import Prediction, Scored, rounded
from coughkit.sampling.samplers import Rows, sample_rows
from coughkit.system.severity import RankedWarning, Severity
from coughkit.tasks.base import Figures, Splits, Tested
from coughkit.tasks.recording import RecordingTask
from coughkit.tasks.settings import Pool, TaskSettings

STRATA, MOSTLY, MAX_POINTS = 4, 0.7, 2000
CONFOUNDED_SHARE = 0.9  # of the error of guessing the mean


class Result(NamedTuple):
    """A held-out recording's `label` (NaN if missing), its `score`, and its fold's `mean`."""

    item: CohortRecording
    label: float
    score: float
    mean: float
    fold: int


@dataclass(frozen=True)
class RegressionTask(RecordingTask):
    """Labels and scores are in the label's own units. `mean` is that of the training labels."""

    kind = "regression"
    keys = ("label", "pool")
    main_figure = "mae"
    sweep_figures = ("mae",)

    pool: Pool = "mean"
    mean: float = 0.0

    @classmethod
    def fits(cls, head: type, settings: TaskSettings) -> bool:
        """The head says that it gives numbers."""
        return getattr(head, "gives_numbers", False)

    @classmethod
    def from_data(
        cls,
        name: str,
        settings: TaskSettings,
        items: Sequence[CohortRecording],
        segmenter: Segmenter,
        step_s: float,
    ) -> Self:
        """The label must be a number that varies."""
        task = cls(name, settings.pool).for_data(settings, items)
        if len({task.target(item) for item in items if task.is_labelled(item)}) < 2:
            raise CoughkitError(f"The label '{task.label}' has one value only. Choose another.")
        return task

    def for_data(self, settings: TaskSettings, items: Sequence[CohortRecording]) -> Self:
        """Most of the label's values must be numbers."""
        task = replace(self, settings=settings)
        written = [item for item in items if task._written(item) is not None]
        if not written:
            known = {name for item in items for name in (*item.recording.labels, *item.attributes)}
            raise CoughkitError(
                f"No recording has the label '{task.label}'. Set heads.{self.name}.label. "
                f"{suggest(task.label, known)}"
            )
        odd = [task._written(item) for item in written if not task.is_labelled(item)]
        if len(odd) > (1 - MOSTLY) * len(written):
            raise CoughkitError(
                f"Task '{self.name}' predicts a number, and its label '{task.label}' has values "
                f"such as '{odd[0]}'. Write plain numbers, or use a head for classes, as "
                "'logistic'."
            )
        return task

    def _written(self, item: CohortRecording) -> str | float | None:
        return item.attributes.get(self.label, item.recording.labels.get(self.label))

    def target(self, item: CohortRecording) -> float:
        """The label's number, or NaN."""
        value = self._written(item)
        if isinstance(value, str):
            value = parse_quantity(as_digit(value))
        return np.nan if value is None else float(value)

    def is_known(self, targets: Array) -> Array:
        """A missing number is NaN."""
        return np.isfinite(targets)

    def _known(self, items: Sequence[CohortRecording]) -> Array:
        values = np.array([self.target(item) for item in items])
        return values[np.isfinite(values)]

    def strata(self, items: Sequence[CohortRecording]) -> list[list[Hashable]]:
        """The label's quarters."""
        edges = np.quantile(self._known(items), np.arange(1, STRATA) / STRATA)
        values = map(self.target, items)
        return [[None if np.isnan(own) else int(np.searchsorted(edges, own)) for own in values]]

    def check_part(self, part: str, items: Sequence[CohortRecording], cohort: Cohort) -> None:
        """Each needs two different values."""
        if len(set(self._known(items))) < 2:
            raise CoughkitError(
                f"Task '{self.name}' has too few {cohort.unit} with a label: the {part} part has "
                "fewer than two different values. Add more."
            )

    def describe(self, items: Sequence[CohortRecording]) -> str:
        """The labels' range."""
        values = self._known(items)
        return f"{len(values):,} numbers from {values.min():g} to {values.max():g}"

    def data_warnings(self, items: Sequence[CohortRecording]) -> list[str]:
        """Values that are not numbers, and those so far out that they may be codes."""
        values, found = self._known(items), []
        written = ((self._written(item), self.is_labelled(item)) for item in items)
        if odd := [value for value, is_number in written if value is not None and not is_number]:
            found.append(
                f"{len(odd)} value(s) of '{self.label}', such as '{odd[0]}', are not numbers and "
                "count as missing. Correct them."
            )
        if self.mean > 0 < values.min() and not values.min() / 3 < self.mean < 3 * values.max():
            text = (
                f"'{self.label}' runs from {values.min():g} to {values.max():g} here, and its mean "
                f"was {self.mean:.3g} in training. Write it in the same unit."
            )
            found.append(RankedWarning(text, Severity.CONFOUNDER))
        low, high = np.quantile(values, [0.1, 0.9])
        if high > low and len(far := values[abs(values - np.median(values)) > 5 * (high - low)]):
            found.append(
                f"{len(far)} value(s) of '{self.label}', such as {far[0]:g}, lie far from the "
                "rest. If one is a code for missing, or in another unit, correct it."
            )
        return found

    @property
    def outputs(self) -> int:
        """One number."""
        return 1

    def class_weights(self, targets: Array) -> Array:
        """One over the variance, so that the loss does not depend on the label's unit."""
        return np.array([1 / (np.nanvar(targets) or 1.0)], np.float32)

    def estimator_rows(self, parts: Iterable[tuple[Array, Array]], most: int, seed: int) -> Rows:
        """An even sample."""
        return sample_rows(parts, most, seed, lambda targets: np.zeros(len(targets), int), 0)

    def row_weights(self, rows: Rows) -> Array:
        """All alike."""
        return rows.stands_for

    def validation_figures(
        self, predictions: Sequence[Prediction], class_weights: Array
    ) -> dict[str, float]:
        """The squared error as a share of the variance, and the mean absolute error."""
        errors = np.array([self.pooled(p.scored.scores) - self.target(p.item) for p in predictions])
        return {
            "loss": np.nanmean(errors**2) * float(class_weights[0]),
            "mae": np.nanmean(abs(errors)),
        }

    def pooled(self, scores: Array) -> float:
        """(clips, 1) -> one number."""
        if self.pool == "max":
            return float(scores.max())
        return float(np.median(scores) if self.pool == "median" else scores.mean())

    def linear(self, scored: Scored) -> Array:
        """The number itself."""
        return np.array([self.pooled(scored.scores)])

    def from_linear(self, values: Array) -> Array:
        """The same."""
        return values

    def with_training(self, items: Sequence[CohortRecording]) -> Self:
        """With the mean that a model without audio would guess."""
        return replace(self, mean=float(self._known(items).mean()))

    def typical_of(self, folds: Sequence[Self]) -> Self:
        """The mean of the folds' means."""
        return replace(self, mean=float(np.mean([task.mean for task in folds])))

    @property
    def columns(self) -> tuple[str, ...]:
        """`predicted` repeats `score`, since there is nothing to decide."""
        return ("score", "predicted", "segments")

    def rows(self, scored: Scored) -> Iterator[dict[str, Any]]:
        """One for the recording."""
        score = rounded(self.pooled(scored.scores))
        yield {
            "score": score,
            "predicted": score,
            "segments": 0 if scored.fallback else len(scored),
        }

    def row_labels(self, prediction: Prediction) -> list[Any]:
        """Its number."""
        return [self.target(prediction.item)]

    def result(self, prediction: Prediction, fold: int = 0) -> Result:
        """Its number beside the true one."""
        item, scored = prediction
        return Result(item, self.target(item), self.pooled(scored.scores), self.mean, fold)

    def error(self, result: Result) -> float:
        """The absolute error."""
        return abs(result.score - result.label)

    def figures(self, results: Sequence[Result], resampling: Resampling) -> Figures:
        """The errors, beside those of guessing the mean."""
        found = _measurements(results)
        metrics = regression_metrics(found, resampling) if len(found.labels) else {}
        return {"n": len(found.labels), "subjects": len(set(found.subjects)), "metrics": metrics}

    def details(self, results: Sequence[Result], resampling: Resampling) -> Figures:
        """The points to draw, and the figures `by_subject` where people gave several."""
        found, pooled = _measurements(results), self._by_subject(results)
        shown = slice(None, None, 1 + len(found.labels) // MAX_POINTS)
        details: Figures = {"points": {"label": found.labels[shown], "score": found.scores[shown]}}
        if len(set(found.subjects)) < len(found.labels):
            details["by_subject"] = self.figures([result for result, _ in pooled], resampling)
        return details

    def subject_rows(self, results: Sequence[Result]) -> Iterator[Figures]:
        """A person's mean label and pooled score."""
        for result, recordings in self._by_subject(results):
            score = rounded(result.score)
            yield {
                "subject": result.item.group,
                "label": rounded(result.label),
                "score": score,
                "predicted": score,
                "recordings": recordings,
                "fold": result.fold + 1,
            }

    def _by_subject(self, results: Sequence[Result]) -> list[tuple[Result, int]]:
        groups = defaultdict(list)
        for result in results:
            groups[result.item.group].append(result)
        pooled = []
        for own in groups.values():
            own = [result for result in own if not np.isnan(result.label)] or own
            label, score = (
                np.mean([r.label for r in own]),
                self.pooled(np.array([r.score for r in own])),
            )
            pooled.append((own[0]._replace(label=float(label), score=score), len(own)))
        return pooled

    def main_value(self, results: Sequence[Result]) -> float:
        """The mean absolute error."""
        found = _measurements(results)
        return float(abs(found.scores - found.labels).mean()) if len(found.labels) else np.nan

    def merit(self, results: Sequence[Result]) -> float:
        """The share of the error of guessing that it saves."""
        found = _measurements(results)
        return float(1 - self.main_value(results) / (abs(found.labels - self.mean).mean() or 1))

    def main_draws(self, results: Sequence[Result], resamples: int) -> Array:
        """Of the mean absolute error."""
        return regression_draws(_measurements(results), resamples)["mae"]

    def main_estimate(self, draws: Array, results: Sequence[Result], inflation: float) -> Estimate:
        """An error cannot be below zero."""
        return positive(draws, len(set(_measurements(results).subjects)), inflation)

    def score_summary(self, prediction: Prediction) -> dict[int, float]:
        """Its score."""
        return {0: self.pooled(prediction.scored.scores)}

    @classmethod
    def tested(cls, figures: Figures, rows: Sequence[Mapping[str, str]], resamples: int) -> Tested:
        """From predictions.csv."""
        rows = sorted((row for row in rows if row["label"]), key=lambda row: row["file"])
        labels, scores = (
            np.array([row[name] for row in rows], float) for name in ("label", "score")
        )
        found = Measurements(labels, scores, 0 * labels + labels.mean(), Tested.people(rows))
        draws = regression_draws(found, resamples)
        return Tested.of(rows, labels.tolist(), {name: draws[name] for name in ("mae", "rmse")})

    def no_audio(
        self, items: Sequence[CohortRecording], levels: Mapping[str, Sequence[str]], splits: Splits
    ) -> dict[str, float]:
        """By ridge regression, and by guessing the mean."""
        return baselines.no_audio_errors(levels, np.array([*map(self.target, items)]), splits)

    def no_audio_scores(
        self,
        items: Sequence[CohortRecording],
        columns: Sequence[Sequence[str]],
        train: Array,
        test: Array,
    ) -> Array:
        """By ridge regression."""
        labels = np.array([*map(self.target, items)])
        return baselines.no_audio_numbers(columns, labels, train, test)[:, None]

    def confounders(self, no_audio: Mapping[str, float]) -> list[str]:
        """Those that cut the error of guessing by a tenth."""
        most = CONFOUNDED_SHARE * no_audio.get(baselines.THE_MEAN, 0)
        return [name for name, mae in no_audio.items() if mae < most and name != baselines.TOGETHER]

    def confounding(self, attribute: str, no_audio: Mapping[str, float]) -> str:
        """Its error beside that of guessing."""
        return (
            f"a mean absolute error of {no_audio[attribute]:.3g}, against "
            f"{no_audio[baselines.THE_MEAN]:.3g} by guessing the mean,"
        )

    def result_warnings(self, found: Figures, roles: Mapping[str, Role]) -> list[str]:
        """Confounders, and a model that may be no better than guessing."""
        warnings = self.confounder_warnings(found["no_audio"], roles)
        if found["metrics"]["mae_gain"]["low"] <= 0:
            text = (
                f"'{self.name}' is not shown to be better than guessing the mean: the interval of "
                "the gain reaches 0. Do not report it as working without more data."
            )
            warnings.append(RankedWarning(text, Severity.CHANCE))
        return warnings

    def to_plain(self) -> dict[str, Any]:
        """Its pooling, and the training mean."""
        return {"kind": self.kind, "level": self.level, "pool": self.pool, "mean": self.mean}

    @classmethod
    def from_plain(cls, name: str, saved: Mapping[str, Any]) -> Self:
        """From `to_plain`."""
        return cls(name, saved["pool"], saved["mean"])


def _measurements(results: Sequence[Result]) -> Measurements:
    known = [result for result in results if not np.isnan(result.label)]
    columns = np.array([(r.label, r.score, r.mean) for r in known], float).reshape(-1, 3).T
    return Measurements(columns[0], columns[1], columns[2], np.array([r.item.group for r in known]))
