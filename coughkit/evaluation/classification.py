"""Metrics for two or more classes, with intervals by subject."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from coughkit.contracts import Array
from coughkit.evaluation import bootstrap, intervals
from coughkit.evaluation.bootstrap import numbered, ratio, totals_by_subject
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

    def confusion_by_subject(self) -> Any:
        """(subjects, classes * classes): each one's `confusion`, flattened."""
        classes = self.scores.shape[1]
        cell = self.targets * classes + self.decisions
        return totals_by_subject(numbered(self.subjects), cell, classes**2, self.counts)

    def people(self, rows: Any = slice(None)) -> int:
        """How many subjects have one of these rows."""
        return len(np.unique(self.subjects[rows]))


def judged_classes(classes: int) -> range:
    """The positive class of two; otherwise each class against the rest."""
    return range(1, 2) if classes == 2 else range(classes)


def calibration_bins(scores: Array) -> Array:
    """Which tenth of the range from 0 to 1 each score is in."""
    return np.minimum(scores * CALIBRATION_BINS, CALIBRATION_BINS - 1).astype(int)


def ranking_metrics(negatives: Array, positives: Array) -> Array:
    """(2, ...): AUROC and average precision, from (..., ranks) counts, lowest score first."""
    all_negative, all_positive = negatives.sum(axis=-1), positives.sum(axis=-1)
    beaten = negatives.cumsum(axis=-1) - negatives / 2
    hits = positives[..., ::-1].cumsum(axis=-1)[..., ::-1]
    alarms = negatives[..., ::-1].cumsum(axis=-1)[..., ::-1]
    precision = hits / np.maximum(hits + alarms, 1e-12)
    area = ratio((positives * beaten).sum(axis=-1), all_positive * all_negative)
    average = ratio((positives * precision).sum(axis=-1), all_positive * (all_negative > 0))
    return np.array([area, average])


def score_counts(scores: Array, negatives: Array, positives: Array) -> tuple[Array, Array, Array]:
    """The distinct scores in rising order, and the weight of each class at each."""
    values, ranks = np.unique(scores, return_inverse=True)
    return values, np.bincount(ranks, negatives), np.bincount(ranks, positives)


def exact_ranking(scores: Array, negatives: Array, positives: Array) -> Array:
    """(2,) `ranking_metrics`, from (n,) scores and the weight of each class in each row."""
    return ranking_metrics(*score_counts(scores, negatives, positives)[1:])


def auroc(targets: Array, scores: Array, counts: Array | int = 1) -> float:
    """From (n,) classes and (n, classes) scores; the mean over classes if there are over two."""
    each = [
        exact_ranking(scores[:, c], (targets != c) * counts, (targets == c) * counts)[0]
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
    covariance = hits.sum(axis=-1) * total - (true * decided).sum(axis=-1)
    return {name: values[..., judged].mean(axis=-1) for name, values in each.items()} | {
        "mcc": ratio(covariance, np.sqrt(np.maximum(spread, 0))),
        "accuracy": ratio(hits.sum(axis=-1), total),
    }


def metric_draws(outcomes: Outcomes, resamples: int) -> dict[str, Array]:
    """Each metric on the data (first) and on every resample, which is the same for every model.

    AUROC and AUPRC are means over the folds. The others count every row once.
    """
    classes, subject = outcomes.scores.shape[1], numbered(outcomes.subjects)
    judged = [_AgainstTheRest(outcomes, c, subject) for c in judged_classes(classes)]
    cells, rows = outcomes.confusion_by_subject(), np.bincount(subject, outcomes.counts)
    fold_of = np.zeros(len(rows), int)
    fold_of[subject] = numbered(outcomes.folds)
    batches = []
    for batch, weights in enumerate(bootstrap.subject_weights(len(rows), resamples)):
        weights = bootstrap.within_folds(weights, fold_of)
        by_class = [one.metrics(weights, is_resampled=batch > 0) for one in judged]
        area, precision, squares, gaps = np.mean(by_class, axis=0)
        total = weights @ rows
        metrics = {"auroc": area, "auprc": precision, "brier": squares / total, "ece": gaps / total}
        batches.append(metrics | decision_metrics((weights @ cells).reshape(-1, classes, classes)))
    return {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}


class _AgainstTheRest:
    """One class's scores, summed by subject so that they are quick to resample."""

    def __init__(self, outcomes: Outcomes, positive_class: int, subject: Array) -> None:
        scores, counts = outcomes.scores[:, positive_class].astype(float), outcomes.counts
        positive = outcomes.targets == positive_class
        errors, bins = scores - positive, calibration_bins(scores)
        self.squares = np.bincount(subject, errors**2 * counts)
        self.gaps = totals_by_subject(subject, bins, CALIBRATION_BINS, errors * counts)
        self.exact, self.by_rank = [], []  # for each fold: its metrics, and each side's counts
        for rows in outcomes.comparable(positive_class):
            sides = (~positive * counts)[rows], (positive * counts)[rows]
            self.exact.append(exact_ranking(scores[rows], *sides)[:, None])
            rank = _ranks(scores[rows], positive[rows])
            where = subject[rows], rank, rank.max() + 1
            self.by_rank.append([totals_by_subject(*where, n, subject.max() + 1) for n in sides])

    def metrics(self, weights: Array, is_resampled: bool) -> list[Array]:
        """(draws,) each: AUROC, average precision, and the sums of Brier's errors and of ECE's."""
        folds = self.exact
        if is_resampled:
            folds = [ranking_metrics(weights @ no, weights @ yes) for no, yes in self.by_rank]
        # A resample may leave a fold with one class, and so with no metric.
        ranking = ratio(np.nansum(folds, axis=0), np.isfinite(folds).sum(axis=0))
        return [*ranking, weights @ self.squares, np.abs(weights @ self.gaps).sum(axis=1)]


def _ranks(scores: Array, positive: Array) -> Array:
    """Both ranking metrics depend only on where the positives fall, so each gets its own rank."""
    positives, others = np.unique(scores[positive]), np.unique(scores[~positive])
    edges = np.concatenate([positives, np.nextafter(positives, np.inf)])
    if len(positives) > MAX_RANKS:
        edges = np.concatenate([s[:: 1 + len(s) // MAX_RANKS] for s in (positives, others)])
    return np.searchsorted(np.unique(edges), scores, side="right")


def auroc_interval(draws: Array, outcomes: Outcomes, inflation: float = 1.0) -> Estimate:
    """From the AUROC's `metric_draws`. Of several classes, the rarest sets the interval's shape."""
    sides, pooled = [], False
    for c in judged_classes(outcomes.scores.shape[1]):
        folds = outcomes.comparable(c)
        used = outcomes[np.concatenate(folds)]
        sides.append((used.people(used.targets != c), used.people(used.targets == c)))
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
        return outcomes.people(rows), outcomes.counts[rows].sum(), of_decisions

    rarest = min(outcomes.people(outcomes.targets == c) for c in range(outcomes.scores.shape[1]))
    positives = out_of(true)[0] if is_binary else rarest
    auprc = intervals.proportion(draws["auprc"], out_of(true)[0], np.inf, inflation)
    estimates = {
        "auroc": auroc_interval(draws["auroc"], outcomes, inflation),
        "auprc": intervals.flagged(auprc, positives < FEW_POSITIVES * folds),
        "brier": intervals.proportion(draws["brier"], outcomes.people(), np.inf, inflation),
        # Noise in a bin counts as error, so the metric runs high, and no interval can undo that.
        "ece": intervals.flagged(intervals.proportion(draws["ece"], *out_of(everyone))),
        "sensitivity": intervals.proportion(draws["sensitivity"], *out_of(true)),
        "specificity": intervals.proportion(draws["specificity"], *out_of(~true)),
        "precision": intervals.proportion(draws["precision"], *out_of(decided)),
        "npv": intervals.proportion(draws["npv"], *out_of(~decided)),
        "f1": intervals.f1_score(draws["f1"], *out_of(true | decided)),
        "mcc": intervals.coefficient(draws["mcc"], *out_of(everyone)),
        "accuracy": intervals.proportion(draws["accuracy"], *out_of(everyone)),
    }
    # Thresholds that each rest on a handful of validation subjects scatter widely.
    unsteady = inflation > 1 and outcomes.people() < intervals.FEW_SUBJECTS * folds
    doubted = decision_metrics(outcomes.confusion()) if unsteady else ()
    return {
        name: intervals.flagged(estimate, rarest < intervals.FEW_SUBJECTS or name in doubted)
        for name, estimate in estimates.items()
    }
