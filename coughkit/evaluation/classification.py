"""Metrics for two or more classes, with intervals by subject."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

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
    `decisions` (n,), whose it is, `subjects` (n,), and how many like it there are, `counts`."""

    targets: Array
    scores: Array
    decisions: Array
    subjects: Array
    counts: Array

    @staticmethod
    def of(targets: Array, scores: Array, decisions: Array, subjects: Any = 0) -> "Outcomes":
        """Rows that each stand for one. `subjects` is (n,), or one number for all."""
        ones = np.ones(len(targets), np.int64)
        return Outcomes(targets, scores, decisions, np.broadcast_to(subjects, ones.shape), ones)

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
        means = [np.bincount(merged_into, own * self.counts) / counts for own in self.scores.T]
        return replace(self[firsts], scores=np.stack(means, axis=1), counts=counts.astype(np.int64))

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
    """Each metric on the data (first) and on every resample. One seed gives paired draws."""
    targets, classes = outcomes.targets, outcomes.scores.shape[1]
    subject = np.unique(outcomes.subjects, return_inverse=True)[1]
    cells, alike = targets * classes + outcomes.decisions, outcomes.counts
    confusion = totals_by_subject(subject, cells, classes**2, alike)
    tables, exact = [], []
    for c in judged_classes(classes):
        scores, positive = outcomes.scores[:, c].astype(float), targets == c
        values, *counts = score_counts(scores, ~positive * alike, positive * alike)
        exact.append(ranking_metrics(*counts))
        edges = values[:: -(-len(values) // MAX_RANKS)]
        rank = np.searchsorted(edges, scores, side="right") - 1
        band = np.minimum(scores * CALIBRATION_BINS, CALIBRATION_BINS - 1).astype(int)
        tables.append(
            (
                totals_by_subject(subject, rank, len(edges), ~positive * alike),
                totals_by_subject(subject, rank, len(edges), positive * alike),
                totals_by_subject(subject, band, CALIBRATION_BINS, (scores - positive) * alike),
                np.bincount(subject, (scores - positive) ** 2 * alike),
            )
        )
    draws = defaultdict(list)
    for weights in subject_weights(subject.max() + 1, resamples, seed):
        rows = weights @ np.bincount(subject, alike)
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
