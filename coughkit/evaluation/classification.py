"""Metrics for two or more classes, with intervals by subject."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from coughkit.contracts import Array
from coughkit.evaluation import intervals
from coughkit.evaluation.bootstrap import ratio, subject_weights, totals_by_subject, within_folds
from coughkit.evaluation.intervals import Estimate, Resampling

CALIBRATION_BINS = 10
MAX_RANKS = 2000  # of each class; resamples of more distinct scores use as many quantiles
DECISIONS_SHARE = 1 / 3  # of the folds' shared luck, which ranks feel in full; set by simulation
FEW_POSITIVES = 12  # in a fold; with fewer, average precision runs high


@dataclass(frozen=True)
class Outcomes:
    """One row for each thing judged: class `targets` (n,), `scores` (n, classes), the class
    `decisions` (n,), whose it is, `subjects` (n,), how many like it there are, `counts` (n,),
    and which model scored it, `folds` (n,)."""

    targets: Array
    scores: Array
    decisions: Array
    subjects: Array
    counts: Array
    folds: Array

    @staticmethod
    def of(
        targets: Array, scores: Array, decisions: Array, subjects: Any = 0, folds: Any = 0
    ) -> "Outcomes":
        """Rows that each stand for one. `subjects` and `folds` are (n,), or one number for all."""
        ones = np.ones(len(targets), np.int64)
        return Outcomes(targets, scores, decisions, ones * subjects, ones, ones * folds)

    @staticmethod
    def join(parts: Iterable["Outcomes"]) -> "Outcomes":
        """The parts one after another."""
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return Outcomes(*map(np.concatenate, columns))

    def __getitem__(self, rows: Array) -> "Outcomes":
        return Outcomes(*(column[rows] for column in vars(self).values()))

    def binned(self) -> "Outcomes":
        """One subject's two-class rows, with those that are all but alike merged and counted.

        The bins are 0.001 wide in log odds near a score of 0.5, and 0.01 wide near 1 in 20,000.
        """
        chance = self.scores[:, 1].astype(float).clip(1e-300, 1 - 1e-16)
        bins = np.round(1000 * np.arcsinh(np.log(chance) - np.log1p(-chance)))
        keys = 4 * bins + 2 * self.targets + self.decisions
        _, firsts, merged_into = np.unique(keys, return_index=True, return_inverse=True)
        counts = np.bincount(merged_into, self.counts)
        means = [
            np.bincount(merged_into, column * self.counts) / counts for column in self.scores.T
        ]
        return replace(self[firsts], scores=np.stack(means, axis=1), counts=counts.astype(np.int64))

    def comparable(self, positive_class: int) -> list[Array]:
        """The rows of each fold that has both this class and another, to be ranked apart.

        Two models' scores are on different scales, so a ranking across folds would be worse than
        any fold's own. Only if no fold has both sides are all the rows taken together.
        """
        folds = [np.flatnonzero(self.folds == fold) for fold in np.unique(self.folds)]
        mixed = [rows for rows in folds if 0 < (self.targets[rows] == positive_class).mean() < 1]
        return mixed or [np.arange(len(self.targets))]

    def confusion(self) -> Array:
        """(true class, decided class) counts."""
        classes = self.scores.shape[1]
        cells = np.bincount(self.targets * classes + self.decisions, self.counts, classes**2)
        return cells.astype(np.int64).reshape(classes, classes)


def judged_classes(classes: int) -> range:
    """The positive class of two; otherwise each class against the rest."""
    return range(1, 2) if classes == 2 else range(classes)


def ranking_metrics(negatives: Array, positives: Array) -> dict[str, Array]:
    """AUROC and average precision from (..., ranks) counts, lowest score first."""
    all_negative, all_positive = negatives.sum(axis=-1), positives.sum(axis=-1)
    beaten = negatives.cumsum(axis=-1) - negatives / 2
    hits, alarms = (
        counts[..., ::-1].cumsum(axis=-1)[..., ::-1] for counts in (positives, negatives)
    )
    precision = hits / np.maximum(hits + alarms, 1e-12)
    return {
        "auroc": ratio((positives * beaten).sum(axis=-1), all_positive * all_negative),
        "auprc": ratio((positives * precision).sum(axis=-1), all_positive * (all_negative > 0)),
    }


def score_counts(scores: Array, negatives: Array, positives: Array) -> tuple[Array, Array, Array]:
    """The distinct scores in rising order, and the weight of each class at each."""
    values, ranks = np.unique(scores, return_inverse=True)
    return (
        values,
        np.bincount(ranks, negatives, len(values)),
        np.bincount(ranks, positives, len(values)),
    )


def auroc(targets: Array, scores: Array, counts: Array | int = 1) -> float:
    """From (n,) classes and (n, classes) scores; the mean over classes if there are over two."""
    each = [
        ranking_metrics(
            *score_counts(scores[:, c], (targets != c) * counts, (targets == c) * counts)[1:]
        )["auroc"]
        for c in judged_classes(scores.shape[1])
    ]
    return float(np.mean(each))


def decision_metrics(confusion: Array) -> dict[str, Array]:
    """From (..., true, decided) counts; averaged over classes if there are over two."""
    total = confusion.sum(axis=(-2, -1))
    hits = np.diagonal(confusion, axis1=-2, axis2=-1)
    true, decided = confusion.sum(axis=-1), confusion.sum(axis=-2)
    rejected = total[..., None] - true - decided + hits
    each = {
        "sensitivity": ratio(hits, true),
        "specificity": ratio(rejected, total[..., None] - true),
        "precision": ratio(hits, decided),
        "npv": ratio(rejected, total[..., None] - decided),
        "f1": ratio(2 * hits, true + decided),
    }
    judged = list(judged_classes(confusion.shape[-1]))
    spread = (total**2 - (true**2).sum(axis=-1)) * (total**2 - (decided**2).sum(axis=-1))
    return {name: values[..., judged].mean(axis=-1) for name, values in each.items()} | {
        "mcc": ratio(
            hits.sum(axis=-1) * total - (true * decided).sum(axis=-1),
            np.sqrt(np.maximum(spread, 0)),
        ),
        "accuracy": ratio(hits.sum(axis=-1), total),
    }


def metric_draws(outcomes: Outcomes, resamples: int = 1000, seed: int = 0) -> dict[str, Array]:
    """Each metric on the data (first) and on every resample. One seed gives paired draws.

    AUROC and AUPRC are means over the folds. The others count every row once.
    """
    targets, classes, counts = outcomes.targets, outcomes.scores.shape[1], outcomes.counts
    subject = np.unique(outcomes.subjects, return_inverse=True)[1]
    subjects = subject.max() + 1
    cells = totals_by_subject(subject, targets * classes + outcomes.decisions, classes**2, counts)
    rankings, errors, squares = [], [], []
    for c in judged_classes(classes):
        scores, positive = outcomes.scores[:, c].astype(float), targets == c
        rankings.append(
            [
                _Ranking(scores[rows], positive[rows], counts[rows], subject[rows], subjects)
                for rows in outcomes.comparable(c)
            ]
        )
        band = np.minimum(scores * CALIBRATION_BINS, CALIBRATION_BINS - 1).astype(int)
        errors.append(
            totals_by_subject(subject, band, CALIBRATION_BINS, (scores - positive) * counts)
        )
        squares.append(np.bincount(subject, (scores - positive) ** 2 * counts))
    fold_of = np.zeros(subjects, int)
    fold_of[subject] = np.unique(outcomes.folds, return_inverse=True)[1]
    draws = defaultdict(list)
    for batch, weights in enumerate(subject_weights(subjects, resamples, seed)):
        weights = within_folds(weights, fold_of)
        rows = weights @ np.bincount(subject, counts)
        ranked = np.mean(
            [
                _mean_of_defined(
                    [fold.resampled(weights) if batch else fold.exact for fold in folds]
                )
                for folds in rankings
            ],
            axis=0,
        )
        metrics = {
            "auroc": ranked[0],
            "auprc": ranked[1],
            "brier": np.mean([weights @ square for square in squares], axis=0) / rows,
            "ece": np.mean([np.abs(weights @ gap).sum(axis=1) for gap in errors], axis=0) / rows,
            **decision_metrics((weights @ cells).reshape(-1, classes, classes)),
        }
        for name, values in metrics.items():
            draws[name].append(values)
    return {name: np.concatenate(values) for name, values in draws.items()}


class _Ranking:
    """One fold's rows in order of score. Metrics are (2, draws): AUROC, then average precision."""

    def __init__(
        self, scores: Array, positive: Array, counts: Array, subject: Array, subjects: int
    ) -> None:
        sides = (~positive * counts, positive * counts)
        self.exact = np.array([*ranking_metrics(*score_counts(scores, *sides)[1:]).values()])[
            :, None
        ]
        # Both metrics depend only on where the positives fall, so each gets a bin of its own.
        positives, others = np.unique(scores[positive]), np.unique(scores[~positive])
        edges = np.concatenate([positives, np.nextafter(positives, np.inf)])
        if len(positives) > MAX_RANKS:
            edges = np.concatenate([s[:: 1 + len(s) // MAX_RANKS] for s in (positives, others)])
        rank = np.searchsorted(np.unique(edges), scores, side="right")
        self.totals = [
            totals_by_subject(subject, rank, rank.max() + 1, side, subjects) for side in sides
        ]

    def resampled(self, weights: Array) -> Array:
        return np.array([*ranking_metrics(*(weights @ side for side in self.totals)).values()])


def _mean_of_defined(folds: list[Array]) -> Array:
    """A resample may leave a fold with one class."""
    return ratio(np.nansum(folds, axis=0), np.isfinite(folds).sum(axis=0))


def auroc_interval(draws: Array, outcomes: Outcomes, inflation: float = 1.0) -> Estimate:
    """From the AUROC's `metric_draws`. Of several classes, the rarest sets the interval's shape."""
    sides, pooled = [], False
    for c in judged_classes(outcomes.scores.shape[1]):
        folds = outcomes.comparable(c)
        used = outcomes[np.concatenate(folds)]
        sides.append((_subjects(used, used.targets != c), _subjects(used, used.targets == c)))
        pooled |= len(np.unique(outcomes.folds[folds[0]])) > 1
    return intervals.flagged(intervals.area(draws, *min(sides, key=min), inflation), pooled)


def classification_metrics(
    outcomes: Outcomes, resampling: Resampling = Resampling()
) -> dict[str, Estimate]:
    """AUROC, AUPRC, calibration (Brier, ECE) and the metrics of the decisions, with intervals."""
    draws, inflation = metric_draws(outcomes, resampling.resamples), resampling.inflation
    judged = judged_classes(outcomes.scores.shape[1])
    true = np.isin(outcomes.targets, judged)
    decided, everyone = np.isin(outcomes.decisions, judged), np.ones(len(true), bool)
    of_decisions = 1 + (inflation - 1) * DECISIONS_SHARE
    is_binary, folds = len(judged) == 1, len(np.unique(outcomes.folds))

    def out_of(rows: Array) -> tuple[int, float, float]:
        rows = rows if is_binary else everyone
        return _subjects(outcomes, rows), outcomes.counts[rows].sum(), of_decisions

    rarest = min(_subjects(outcomes, outcomes.targets == c) for c in range(len(judged) + is_binary))
    positives = out_of(true)[0] if is_binary else rarest
    auprc = intervals.proportion(draws["auprc"], out_of(true)[0], np.inf, inflation)
    mcc = intervals.proportion((draws["mcc"] + 1) / 2, *out_of(everyone))
    estimates = {
        "auroc": auroc_interval(draws["auroc"], outcomes, inflation),
        "auprc": intervals.flagged(auprc, positives < FEW_POSITIVES * folds),
        "brier": intervals.proportion(draws["brier"], out_of(everyone)[0], np.inf, inflation),
        # Noise in a bin counts as error, so the metric runs high, and no interval can undo that.
        "ece": intervals.flagged(intervals.proportion(draws["ece"], *out_of(everyone))),
        "sensitivity": intervals.proportion(draws["sensitivity"], *out_of(true)),
        "specificity": intervals.proportion(draws["specificity"], *out_of(~true)),
        "precision": intervals.proportion(draws["precision"], *out_of(decided)),
        "npv": intervals.proportion(draws["npv"], *out_of(~decided)),
        "f1": intervals.f1_score(draws["f1"], *out_of(true | decided)),
        "mcc": intervals.mapped(mcc, lambda share: 2 * share - 1),
        "accuracy": intervals.proportion(draws["accuracy"], *out_of(everyone)),
    }
    # Thresholds that each rest on a handful of validation subjects scatter widely.
    unsteady = inflation > 1 and out_of(everyone)[0] < intervals.FEW_SUBJECTS * folds
    doubted = decision_metrics(outcomes.confusion()) if unsteady else ()
    return {
        name: intervals.flagged(estimate, rarest < intervals.FEW_SUBJECTS or name in doubted)
        for name, estimate in estimates.items()
    }


def _subjects(outcomes: Outcomes, rows: Array) -> int:
    return len(np.unique(outcomes.subjects[rows]))
