"""What tasks with classes share: class weights, a threshold, and AUROC with its kin."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from coughkit.contracts import NEGATIVE, POSITIVE, Array
from coughkit.data.cohort import Cohort, CohortRecording
from coughkit.data.roles import Role
from coughkit.errors import CoughkitError
from coughkit.evaluation import baselines
from coughkit.evaluation.classification import (
    Outcomes,
    auroc,
    auroc_interval,
    classification_metrics,
    decision_metrics,
    judged_classes,
    mean_fold_auroc,
    metric_draws,
)
from coughkit.evaluation.clinical import calibration
from coughkit.evaluation.curves import (
    across_folds,
    choose_threshold,
    cost_threshold,
    curves,
    revised_error_rate,
)
from coughkit.evaluation.intervals import Estimate, Resampling
from coughkit.outputs.decoding import Decoding
from coughkit.outputs.scores import Prediction, Scored
from coughkit.sampling.samplers import Rows, sample_rows
from coughkit.settings import to_plain
from coughkit.system.severity import RankedWarning, Severity
from coughkit.tasks.base import Figures, Splits, Task
from coughkit.tasks.settings import Pool, TaskSettings

RESERVED_ROWS = 0.1  # of an estimator's rows, shared out equally so that no class goes short


@dataclass(frozen=True)
class Result:
    """A held-out recording, the task of its fold, and its labelled rows."""

    task: Any
    prediction: Prediction
    outcomes: Outcomes
    fold: int


@dataclass(frozen=True)
class CategoricalTask(Task):
    """Of two `classes`, the second is the positive one, and `threshold` decides between them.

    Every saved task has `pool`, `decode` and `event_threshold`, though each kind uses only some.
    """

    main_figure = "auroc"
    sweep_figures: ClassVar[tuple[str, ...]] = ("f1", "auroc", "auprc", "mcc")

    classes: tuple[str, ...] = (NEGATIVE, POSITIVE)
    pool: Pool = "mean"
    decode: Decoding = field(default_factory=Decoding)
    threshold: float = 0.5
    event_threshold: float = 0.5

    @abstractmethod
    def amounts(self, items: Sequence[CohortRecording]) -> Array:
        """(recordings, classes): how much of each class each recording holds."""

    @abstractmethod
    def outcomes(self, prediction: Prediction) -> Outcomes:
        """A recording's labelled rows, decided at this task's threshold."""

    @abstractmethod
    def has_no_segments(self, scored: Scored) -> bool:
        """Whether the segmenter found nothing."""

    @classmethod
    def unused_keys(cls, settings: TaskSettings) -> dict[str, str]:
        """Costs replace the threshold."""
        return {"threshold": "'costs' sets the threshold"} if settings.costs else {}

    def is_known(self, targets: Array) -> Array:
        """A missing class is -1."""
        return targets >= 0

    def coverage(self, items: Sequence[CohortRecording]) -> Array:
        """The classes that each recording holds."""
        return self.amounts(items) > 0

    def check_part(self, part: str, items: Sequence[CohortRecording], cohort: Cohort) -> None:
        """Every class must be there."""
        amounts = self.amounts(items).sum(axis=0)
        if amounts.all():
            return
        rare, everyone = int(amounts.argmin()), cohort.items
        holders = np.flatnonzero(self.amounts(everyone)[:, rare]).tolist()
        raise CoughkitError(
            f"Task '{self.name}' has too few {cohort.unit} of class '{self.classes[rare]}' "
            f"({len({everyone[i].group for i in holders})}): the {part} part has none. Each class "
            f"needs at least 3. Add more, or merge classes with heads.{self.name}.positive."
        )

    @property
    def outputs(self) -> int:
        """One for each class."""
        return len(self.classes)

    def class_weights(self, targets: Array) -> Array:
        """By the task's `class_weight` rule."""
        counts = np.bincount(targets[targets >= 0], minlength=self.outputs)
        return self._weights(np.maximum(counts, 1))

    def estimator_rows(self, parts: Iterable[tuple[Array, Array]], most: int, seed: int) -> Rows:
        """An even sample, in which a rare class still has enough rows."""
        fewest = int(RESERVED_ROWS * most / self.outputs)
        return sample_rows(parts, most, seed, np.asarray, fewest)

    def row_weights(self, rows: Rows) -> Array:
        """Each class weighs in the sample what it would in all the rows."""
        counts = np.bincount(rows.targets, rows.stands_for, self.outputs)
        if not counts.all():
            raise CoughkitError(
                f"No training clip is of class '{self.classes[counts.argmin()]}'. Check the "
                "labels and the segmenter, or raise train.max_rows."
            )
        return self._weights(counts)[rows.targets] * rows.stands_for

    def _weights(self, counts: Array) -> Array:
        rules = {"balanced": counts.mean(), "ratio": counts.max(), "none": counts}
        return (rules[self.settings.class_weight] / counts).astype(np.float32)

    def validation_figures(
        self, predictions: Sequence[Prediction], class_weights: Array
    ) -> dict[str, float]:
        """Weighted cross-entropy, AUROC, and F1 at 0.5."""
        found = self._outcomes_of(predictions)
        chances = found.scores[np.arange(len(found.targets)), found.targets]
        losses = -np.log(np.maximum(chances, 1e-7)) * class_weights[found.targets]
        return {
            "loss": float(losses @ found.counts / max(found.counts.sum(), 1)),
            "auroc": auroc(found.targets, found.scores, found.counts),
            "f1": float(decision_metrics(found.confusion())["f1"]),
        }

    def decide(self, scores: Array) -> Array:
        """(rows, classes) -> (rows,) class indices."""
        if self.outputs == 2:
            return (scores[:, 1] >= self.threshold).astype(int)
        return scores.argmax(axis=1)

    def with_thresholds(self, validation: Sequence[Prediction]) -> Self:
        """From costs, from a number, or by a rule. More than two classes have none."""
        rule, costs = self.settings.threshold, self.settings.costs
        if self.outputs > 2:
            return self
        if costs:
            threshold = cost_threshold(costs.miss, costs.false_alarm)
        elif not isinstance(rule, str):
            threshold = rule
        elif validation and len((found := self._outcomes_of(validation)).targets):
            threshold = choose_threshold(found.targets == 1, found.scores[:, 1], rule, found.counts)
        else:
            threshold = 0.5
        return replace(self, threshold=threshold, event_threshold=max(threshold, 1e-6))

    def with_thresholds_of(self, other: Task | None) -> Self:
        """Unless the recipe gives a number or costs."""
        is_given = self.settings.costs or not isinstance(self.settings.threshold, str)
        if is_given or not isinstance(other, CategoricalTask):
            return self
        return replace(self, threshold=other.threshold, event_threshold=other.event_threshold)

    def typical_of(self, folds: Sequence[Self]) -> Self:
        """The median of each threshold."""
        chosen = [(t.threshold, t.event_threshold, t.decode.shift_s or 0) for t in folds]
        threshold, event_threshold, shift_s = np.median(chosen, axis=0).tolist()
        decode = replace(self.decode, shift_s=shift_s)
        return replace(self, threshold=threshold, event_threshold=event_threshold, decode=decode)

    def result(self, prediction: Prediction, fold: int = 0) -> Result:
        """Its labelled rows."""
        outcomes = self.outcomes(prediction)
        return Result(self, prediction, replace(outcomes, folds=outcomes.folds + fold), fold)

    def figures(self, results: Sequence[Any], resampling: Resampling) -> Figures:
        """With the confusion matrix."""
        return outcome_figures(joined_outcomes(results), resampling)

    def details(self, results: Sequence[Any], resampling: Resampling) -> Figures:
        """The classes, and curves over every threshold."""
        found = joined_outcomes(results)
        details = {
            "classes": self.classes,
            "without_segments": sum(self.has_no_segments(r.prediction.scored) for r in results),
            "curves": {self.classes[c]: curves(found, c) for c in judged_classes(self.outputs)},
        }
        if self.outputs == 2:
            details["revised_error_rate"] = revised_error_rate(*across_folds(found, 1))
            details["calibration"] = calibration(found)
        return details

    def main_value(self, results: Sequence[Result]) -> float:
        """AUROC."""
        return mean_fold_auroc(joined_outcomes(results)) if results else np.nan

    def main_draws(self, results: Sequence[Result], resamples: int) -> Array:
        """Of the AUROC."""
        return metric_draws(joined_outcomes(results), resamples)["auroc"]

    def main_estimate(self, draws: Array, results: Sequence[Result], inflation: float) -> Estimate:
        """Its shape depends on how many subjects each class has."""
        return auroc_interval(draws, joined_outcomes(results), inflation)

    def score_summary(self, prediction: Prediction) -> dict[int, float]:
        """The mean score that its rows of each class got for that class."""
        found = self.outcomes(prediction)
        rows_of = {int(c): found.targets == c for c in np.unique(found.targets)}
        return {
            c: float(np.average(found.scores[rows, c], weights=found.counts[rows]))
            for c, rows in rows_of.items()
        }

    def no_audio(
        self, items: Sequence[CohortRecording], levels: Mapping[str, Sequence[str]], splits: Splits
    ) -> dict[str, float]:
        """By logistic regression."""
        return baselines.no_audio_aurocs(levels, self.amounts(items), splits)

    def no_audio_scores(
        self,
        items: Sequence[CohortRecording],
        columns: Sequence[Sequence[str]],
        train: Array,
        test: Array,
    ) -> Array:
        """By logistic regression; equal chances if there is no column."""
        if not columns:
            return np.full((len(test), self.outputs), 1 / self.outputs)
        return baselines.no_audio_scores(columns, self.amounts(items), train, test)

    def confounding(self, attribute: str, no_audio: Mapping[str, float]) -> str:
        """Its AUROC."""
        return f"AUROC {no_audio[attribute]:.2f}"

    def confounders(self, no_audio: Mapping[str, float]) -> list[str]:
        """Those whose AUROC is high."""
        return baselines.confounders(no_audio)

    def result_warnings(self, found: Figures, roles: Mapping[str, Role]) -> list[str]:
        """A result that may be chance, or whose interval cannot be relied on."""
        overall = found["metrics"]["auroc"]
        warnings: list[str] = []
        if overall["low"] <= 0.5:
            text = (
                f"'{self.name}' is not shown to be better than chance: its AUROC interval reaches "
                "0.5. Do not report it as working without more data."
            )
            warnings.append(RankedWarning(text, Severity.CHANCE))
        if len(found["fold_auroc"]) > 1 and not np.isfinite(found["fold_auroc"]).any():
            text = (
                f"No fold's test part has every class of '{self.name}', so its AUROC may compare "
                "the scores of different models. Lower split.folds."
            )
            warnings.append(RankedWarning(text, Severity.UNCERTAIN))
        elif partial := one_class_folds(found):
            warnings.append(
                RankedWarning(
                    _partial_warning(self.name, found, partial),
                    Severity.CONFOUNDER if "sites" in found else Severity.UNCERTAIN,
                )
            )
        if "approximate" in overall:
            text = (
                f"The intervals of '{self.name}' are approximate: a class has too few test cases "
                "for them to hold the truth 95% of the time. Say so where you quote them."
            )
            warnings.append(RankedWarning(text, Severity.UNCERTAIN))
        return warnings

    def to_plain(self) -> dict[str, Any]:
        """Its classes, thresholds and decoding."""
        saved = ("kind", "level", "classes", "pool", "decode", "threshold", "event_threshold")
        return {name: to_plain(getattr(self, name)) for name in saved}

    @classmethod
    def from_plain(cls, name: str, saved: Mapping[str, Any]) -> Self:
        """From `to_plain`."""
        classes, decode = tuple(saved["classes"]), Decoding(**saved["decode"])
        return cls(
            name, classes, saved["pool"], decode, saved["threshold"], saved["event_threshold"]
        )

    def shares_outputs(self, other: Task) -> bool:
        """The classes must be the same too."""
        return isinstance(other, type(self)) and other.classes == self.classes

    def _outcomes_of(self, predictions: Sequence[Prediction]) -> Outcomes:
        return Outcomes.join(map(self.outcomes, predictions))


def one_class_folds(found: Mapping[str, Any]) -> list[int]:
    """The places of the folds that a two-class task's mean AUROC leaves out."""
    tested = [bool(fold) for fold in found.get("folds", ())]
    defined = [own is not None and np.isfinite(own) for own in found.get("fold_auroc", ())]
    if len(found["classes"]) > 2 or not any(defined):
        return []
    return [place for place, own in enumerate(defined) if tested[place] and not own]


def _partial_warning(name: str, found: Figures, left_out: Sequence[int]) -> str:
    rest = found["n"] - sum(found["folds"][place]["n"] for place in left_out)
    rests = (
        f"the AUROC of '{name}' rests on the other {rest:,} of the {found['n']:,} {found['level']}s"
    )
    if sites := [
        s
        for s, own in found.get("sites", {}).items()
        if np.isnan(own["metrics"].get("auroc", {}).get("value", 0))
    ]:
        return (
            f"Everyone at {' and at '.join(sites)} is of one class, so the site goes with the "
            f"label and {rests}. Read the sensitivity or specificity there, and collect "
            "both classes."
        )
    return f"{len(left_out)} fold(s) tested only one class, so {rests}. Lower split.folds."


def joined_outcomes(results: Sequence[Result]) -> Outcomes:
    """The recordings' rows together, with subjects numbered in the order of their names."""
    subjects = np.unique([r.prediction.item.group for r in results], return_inverse=True)[1]
    rows = [len(result.outcomes.targets) for result in results]
    joined = Outcomes.join(result.outcomes for result in results)
    return replace(joined, subjects=np.repeat(subjects, rows))


def outcome_figures(outcomes: Outcomes, resampling: Resampling) -> Figures:
    """`n`, `subjects`, `confusion` and `metrics`."""
    return {
        "n": int(outcomes.counts.sum()),
        "subjects": len(np.unique(outcomes.subjects)),
        "confusion": outcomes.confusion(),
        "metrics": classification_metrics(outcomes, resampling) if len(outcomes.targets) else {},
    }
