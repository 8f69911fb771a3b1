"""95% intervals, from a metric on the data (first) and on each resample of its subjects.

The resamples give the metric's variance. Their percentiles would be too narrow in a small study,
and have no width at all when every answer is right, so each interval takes its shape from theory.
`benchmarks/interval_coverage.py` measures how often they hold the truth.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from coughkit.contracts import Array
from coughkit.formats.estimate import Estimate

FEW_SUBJECTS = 10
LOWER_IS_BETTER = ("mae", "rmse", "brier", "ece", "false_per_hour", "misses_per_hour")
Z = 1.959964
AUROC_POWER = 1.3  # with normal scores, the variance goes about as (A * (1 - A)) to this power


class Resampling(NamedTuple):
    """How many resamples to draw, and by how much their variance falls short (see `folds`)."""

    resamples: int = 1000
    inflation: float = 1.0


def proportion(draws: Array, subjects: int, rows: float, inflation: float = 1.0) -> Estimate:
    """A metric from 0 to 1, out of `rows` from these many `subjects`.

    It is Wilson's interval, for as many independent rows as would give the same variance.
    """
    value, variance = float(draws[0]), resampled_variance(draws, subjects)
    if math.isnan(variance):
        return undefined(value)
    spread = value * (1 - value)
    size = min(spread / variance, rows) if min(spread, variance) > 1e-12 else subjects
    share = critical_value(subjects) ** 2 * inflation / size
    centre, reach = value + share / 2, math.sqrt(share * max(spread, 0) + share**2 / 4)
    low, high = (centre - reach) / (1 + share), (centre + reach) / (1 + share)
    return _estimate(value, max(low, 0), min(high, 1), subjects)


def f1_score(draws: Array, subjects: int, rows: float, inflation: float = 1.0) -> Estimate:
    """F1 is no proportion, but it follows from one: the hits among the hits and errors."""
    hits = proportion(draws / (2 - draws), subjects, rows, inflation)
    return mapped(hits, lambda share: 2 * share / (1 + share))


def coefficient(draws: Array, subjects: int, rows: float, inflation: float = 1.0) -> Estimate:
    """A metric from -1 to 1, such as MCC or kappa, as a proportion of that range."""
    return mapped(proportion((draws + 1) / 2, subjects, rows, inflation), lambda p: 2 * p - 1)


def area(draws: Array, negatives: int, positives: int, inflation: float = 1.0) -> Estimate:
    """An AUROC, with these many subjects on each side.

    It is a score interval: every AUROC that is near enough, by the variance that it would have.
    That follows from the observed variance or, where there is none, from Newcombe's formula.
    """
    value, fewest = float(draws[0]), min(negatives, positives)
    if fewest < 2 or math.isnan(variance := resampled_variance(draws, negatives + positives)):
        return undefined(value)

    is_observed = 0 < value < 1 and variance > 1e-14

    def expected(auroc: float) -> float:
        if is_observed:
            return variance * (auroc * (1 - auroc) / (value * (1 - value))) ** AUROC_POWER
        shape = (1 - auroc) / (2 - auroc) + auroc / (1 + auroc)
        others = (negatives + positives) / 2 - 1
        return auroc * (1 - auroc) * (1 + others * shape) / (negatives * positives)

    reach = critical_value(negatives + positives - 1) ** 2 * inflation
    low, high = (
        _boundary(lambda auroc: (value - auroc) ** 2 <= reach * expected(auroc), value, end)
        for end in (0.0, 1.0)
    )
    return _estimate(value, low, high, fewest)


def rate(draws: Array, subjects: int, hours: float, inflation: float = 1.0) -> Estimate:
    """Events an hour: the score interval of a Poisson count, widened as far as subjects differ."""
    value, variance = float(draws[0]), resampled_variance(draws, subjects)
    if math.isnan(variance):
        return undefined(value)
    dispersion = max(1.0, variance * hours / value) if value else 1.0
    step = critical_value(subjects) ** 2 * dispersion * inflation / hours
    centre, reach = value + step / 2, math.sqrt(step * value + step**2 / 4)
    return _estimate(value, max(centre - reach, 0), centre + reach, subjects)


def effective_subjects(counts: Array, totals: Array) -> int:
    """How many subjects the variance of sum(counts) / sum(totals) really rests on.

    If a few people have most of the errors, it is few (Satterthwaite's degrees of freedom).
    """
    counts, totals = counts[totals > 0], totals[totals > 0]
    squares = (counts - totals * counts.sum() / (totals.sum() or 1)) ** 2
    if len(squares) < 2 or squares.var() < 1e-12:
        return len(squares)
    return min(len(squares), 1 + round(2 * len(squares) * squares.mean() ** 2 / squares.var()))


def symmetric(draws: Array, subjects: int, inflation: float = 1.0) -> Estimate:
    """A metric with no bounds, such as a difference: Student's interval."""
    error = math.sqrt(resampled_variance(draws, subjects) * inflation)
    return around(float(draws[0]), error, subjects)


def positive(draws: Array, subjects: int, inflation: float = 1.0) -> Estimate:
    """A metric above zero, such as an error: Student's interval of its logarithm."""
    logs = np.log(np.maximum(draws, 1e-300))
    return mapped(symmetric(logs, subjects, inflation), np.exp) | {"value": float(draws[0])}


def around(value: float, error: float, subjects: int) -> Estimate:
    """From a standard error, which may be NaN."""
    reach = critical_value(subjects) * error
    return flagged(with_margins(value, reach, reach), subjects < FEW_SUBJECTS)


def difference(one: Estimate, other: Estimate) -> Estimate:
    """`one` less `other`, where they are of different people (Newcombe's method, MOVER)."""
    below = math.hypot(one["value"] - one["low"], other["high"] - other["value"])
    above = math.hypot(one["high"] - one["value"], other["value"] - other["low"])
    estimate = with_margins(one["value"] - other["value"], below, above)
    return flagged(estimate, "approximate" in one or "approximate" in other)


def with_margins(value: float, below: float, above: float) -> Estimate:
    """From how far its interval reaches to either side."""
    return {"value": value, "low": value - below, "high": value + above}


def undefined(value: float = math.nan) -> Estimate:
    """No interval; and no metric at all, unless its `value` is given."""
    return with_margins(value, math.nan, math.nan)


def percentiles(draws: Array) -> Estimate:
    """The middle 95% of the resamples, for a metric that has no better interval."""
    defined = _defined(draws)
    if not len(defined):
        return undefined(float(draws[0]))
    low, high = np.percentile(defined, [2.5, 97.5]).tolist()
    return {"value": float(draws[0]), "low": low, "high": high}


def mapped(estimate: Estimate, change: Callable[[float], float]) -> Estimate:
    """The estimate on another scale; `change` must be increasing."""
    value, low, high = (float(change(estimate[end])) for end in ("value", "low", "high"))
    return estimate | {"value": value, "low": low, "high": high}


def flagged(estimate: Estimate, approximate: bool = True) -> Estimate:
    """The estimate marked as `approximate`, if it has an interval."""
    has_interval = not math.isnan(estimate["low"])
    return estimate | {"approximate": True} if approximate and has_interval else estimate


def resampled_variance(draws: Array, subjects: int) -> float:
    """NaN if there is none. Resampling n subjects understates it by (n - 1) / n."""
    defined = _defined(draws)
    if len(defined) < 2 or subjects < 2:
        return math.nan
    return float(defined.var(ddof=1)) * subjects / (subjects - 1)


def critical_value(subjects: int) -> float:
    """Student's t for a 95% interval, by a series that is within 1% from four subjects up."""
    if subjects < 4:
        return 12.706 if subjects < 3 else 4.303
    freedom = subjects - 1
    return Z + 2.37228 / freedom + 2.82251 / freedom**2 + 2.55585 / freedom**3


def _defined(draws: Array) -> Array:
    """The resamples, or none if the metric is undefined on the data or on most of them."""
    defined = draws[1:][np.isfinite(draws[1:])]
    return defined if np.isfinite(draws[0]) and len(defined) > len(draws) / 2 else defined[:0]


def _boundary(is_inside: Callable[[float], bool], inside: float, outside: float) -> float:
    for _ in range(30):
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if is_inside(middle) else (inside, middle)
    return inside


def _estimate(value: float, low: float, high: float, subjects: int) -> Estimate:
    estimate = Estimate(value=value, low=float(min(low, value)), high=float(max(high, value)))
    return flagged(estimate, subjects < FEW_SUBJECTS)
