"""Curves over every threshold, and the choice of one."""

from typing import Literal

import numpy as np

from coughkit.contracts import Array
from coughkit.evaluation.bootstrap import ratio
from coughkit.evaluation.classification import (
    Outcomes,
    calibration_bins,
    decision_metrics,
    score_counts,
)

ThresholdRule = Literal["youden", "f1", "mcc"]
Counts = Array | int  # how many rows each row stands for
CURVE_POINTS = 300


def threshold_sweep(
    positive: Array, scores: Array, counts: Counts = 1
) -> tuple[Array, dict[str, Array]]:
    """Thresholds midway between the distinct scores, rising, and the metrics at each."""
    sides = ~positive * counts, positive * counts
    values, negatives, positives = score_counts(scores.astype(float), *sides)
    missed, rejected = positives.cumsum() - positives, negatives.cumsum() - negatives
    alarms, hits = negatives.sum() - rejected, positives.sum() - missed
    confusion = np.stack([rejected, alarms, missed, hits], axis=1).reshape(-1, 2, 2)
    return (values + np.append(0, values[:-1])) / 2, decision_metrics(confusion)


def choose_threshold(
    positive: Array, scores: Array, rule: ThresholdRule, counts: Counts = 1
) -> float:
    """The threshold that does best by `rule`. Give it validation data only."""
    thresholds, at = threshold_sweep(positive, scores, counts)
    merit = at["sensitivity"] + at["specificity"] if rule == "youden" else at[rule]
    return float(thresholds[np.nanargmax(merit)]) if np.isfinite(merit).any() else 0.5


def threshold_reaching(positive: Array, scores: Array, rate: str, least: float) -> float:
    """The best threshold whose 'sensitivity' or 'specificity' reaches this on validation data."""
    thresholds, at = threshold_sweep(positive, scores)
    enough = thresholds[at[rate] >= least - 1e-9]
    if rate == "sensitivity":
        return float(enough.max(initial=0))
    return float(enough.min(initial=(scores.max() + 1) / 2 + 1e-9))


def cost_threshold(miss: float, false_alarm: float) -> float:
    """The probability above which calling a cough has the lower expected cost."""
    return false_alarm / (false_alarm + miss)


def revised_error_rate(positive: Array, scores: Array, counts: Counts = 1) -> float:
    """The distance from the ROC curve to its ideal corner (Drugman et al.)."""
    at = threshold_sweep(positive, scores, counts)[1]
    return float(np.hypot(1 - at["sensitivity"], 1 - at["specificity"]).min())


def across_folds(outcomes: Outcomes, positive_class: int) -> tuple[Array, Array, Array]:
    """(positive, scores, counts) for a curve, with every fold's scores on one scale.

    A score becomes the share of its fold's negatives that it beats, which makes the ROC curve
    the average of the folds' curves.
    """
    folds = [outcomes[rows] for rows in outcomes.comparable(positive_class)]
    columns = []
    for fold in folds:
        positive, scores = fold.targets == positive_class, fold.scores[:, positive_class]
        if len(folds) > 1:
            values, negatives, _ = score_counts(scores, ~positive * fold.counts, fold.counts)
            beaten = (negatives.cumsum() - negatives / 2) / negatives.sum()
            scores = beaten[np.searchsorted(values, scores)]
        columns.append((positive, scores, fold.counts))
    positive, scores, counts = map(np.concatenate, zip(*columns, strict=True))
    return positive, scores, counts


def curves(outcomes: Outcomes, positive_class: int) -> dict[str, Array]:
    """Points of the ROC, precision-recall and calibration curves, thinned for drawing."""
    at = threshold_sweep(*across_folds(outcomes, positive_class))[1]
    positive, counts = outcomes.targets == positive_class, outcomes.counts
    scores = outcomes.scores[:, positive_class]
    travelled = np.nan_to_num(at["specificity"]) - np.nan_to_num(at["sensitivity"])
    evenly = np.linspace(travelled[0], travelled[-1], CURVE_POINTS)
    kept, band = np.unique(np.searchsorted(travelled, evenly)), calibration_bins(scores)
    points = {name: at[name][kept] for name in ("sensitivity", "specificity", "precision")}
    rows = np.bincount(band, counts)
    for name, values in (("predicted", scores), ("observed", positive)):
        points[name] = ratio(np.bincount(band, values * counts), rows)[rows > 0]
    return {name: values.round(4) for name, values in points.items()}
