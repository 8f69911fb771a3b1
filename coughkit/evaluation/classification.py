"""Metrics for two or more classes, with intervals by subject."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from coughkit.contracts import Array
from coughkit.evaluation.bootstrap import (
    Estimate,
    estimate,
    ratio,
    subject_weights,
    totals_by_subject,
)

CALIBRATION_BINS = 10
MAX_RANKS = 5000  # resamples of more distinct scores than this use as many quantiles


@dataclass(frozen=True)
class Outcomes:
    """One row for each thing judged: class `targets` (n,), `scores` (n, classes), the class
    `decisions` (n,) and whose it is, `subjects` (n,)."""

    targets: Array
    scores: Array
    decisions: Array
    subjects: Array

    def __getitem__(self, rows: Array) -> "Outcomes":
        return Outcomes(
            self.targets[rows], self.scores[rows], self.decisions[rows], self.subjects[rows]
        )

    def confusion(self) -> Array:
        """(true class, decided class) counts."""
        classes = self.scores.shape[1]
        return np.bincount(self.targets * classes + self.decisions, minlength=classes**2).reshape(
            classes, classes
        )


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


def auroc(targets: Array, scores: Array) -> float:
    """From (n,) classes and (n, classes) scores; the mean over classes if there are over two."""
    each = [
        ranking_metrics(*score_counts(scores[:, c], targets != c, targets == c)[1:])["auroc"]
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
    """Each metric on the data (first) and on every resample. One seed gives paired draws."""
    targets, classes = outcomes.targets, outcomes.scores.shape[1]
    subject = np.unique(outcomes.subjects, return_inverse=True)[1]
    confusion = totals_by_subject(subject, targets * classes + outcomes.decisions, classes**2)
    tables, exact = [], []
    for c in judged_classes(classes):
        scores, positive = outcomes.scores[:, c].astype(float), targets == c
        values, *counts = score_counts(scores, ~positive, positive)
        exact.append(ranking_metrics(*counts))
        edges = values[:: -(-len(values) // MAX_RANKS)]
        rank = np.searchsorted(edges, scores, side="right") - 1
        band = np.minimum(scores * CALIBRATION_BINS, CALIBRATION_BINS - 1).astype(int)
        tables.append(
            (
                totals_by_subject(subject, rank, len(edges), ~positive),
                totals_by_subject(subject, rank, len(edges), positive),
                totals_by_subject(subject, band, CALIBRATION_BINS, scores - positive),
                np.bincount(subject, (scores - positive) ** 2),
            )
        )
    draws = defaultdict(list)
    for weights in subject_weights(subject.max() + 1, resamples, seed):
        rows = weights @ np.bincount(subject)
        each = [
            ranking_metrics(weights @ negatives, weights @ positives)
            | {
                "brier": weights @ squares / rows,
                "ece": np.abs(weights @ errors).sum(axis=1) / rows,
            }
            for negatives, positives, errors, squares in tables
        ]
        found = {name: np.mean([one[name] for one in each], axis=0) for name in each[0]}
        for name, values in (
            found | decision_metrics((weights @ confusion).reshape(-1, classes, classes))
        ).items():
            draws[name].append(values)
    joined = {name: np.concatenate(values) for name, values in draws.items()}
    for name in exact[0]:
        joined[name][0] = np.mean([one[name] for one in exact])
    return joined


def classification_metrics(outcomes: Outcomes, resamples: int = 1000) -> dict[str, Estimate]:
    """AUROC, AUPRC, calibration (Brier, ECE) and the metrics of the decisions, with intervals."""
    return {name: estimate(draws) for name, draws in metric_draws(outcomes, resamples).items()}
