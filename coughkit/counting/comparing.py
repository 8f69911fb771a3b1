"""Do these nights differ? A night's rate over the baseline's, in the clock time that both cover."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from coughkit.contracts import Array
from coughkit.counting.rates import ENOUGH_S, Night, bout_dispersion
from coughkit.evaluation.distributions import beta_quantile
from coughkit.evaluation.intervals import Estimate, undefined

WINDOWS = 5  # in a night of eight hours, each is longer than a long spell of coughing
WINDOWS_T = 2.447  # Student's t for their 6 degrees of freedom: 1.5 (WINDOWS - 1), as they overlap


@dataclass(frozen=True)
class Comparison:
    """`shared_s` is the time that both cover in each clock minute, and the rates are for an hour.

    The interval of the `ratio` allows for bouts and spells, and not for how nights differ anyway.
    The ratio is infinite if only the baseline had no cough, and undefined if neither had any.
    """

    shared_s: Array = field(repr=False, compare=False)
    rate: float
    baseline_rate: float
    ratio: Estimate

    def widened(self, reach: float) -> Estimate:
        """The ratio, with a further independent error of up to `reach` in its logarithm."""
        value, low, high = self.ratio["value"], self.ratio["low"], self.ratio["high"]
        if not 0 < value < math.inf:
            return Estimate(value=value, low=low / math.exp(reach), high=high * math.exp(reach))
        below, above = (math.hypot(math.log(end / value), reach) for end in (low, high))
        return Estimate(value=value, low=value / math.exp(below), high=value * math.exp(above))


def compare(night: Night, baseline: Sequence[Night]) -> Comparison | None:
    """None if they share too little time.

    Each side's coughs are shrunk to as many independent ones as would vary as much. The interval
    is then Jeffreys's for how those divide between the two.
    """
    seconds = np.array([night.minute_s, np.sum([n.minute_s for n in baseline], axis=0)])
    coughs = np.array([night.minute_coughs, np.sum([n.minute_coughs for n in baseline], axis=0)])
    shared_s = seconds.min(axis=0)
    if shared_s.sum() < ENOUGH_S:
        return None
    # Where one side has more of a minute, as a baseline of several nights does, it is scaled down.
    weights = shared_s / np.maximum(seconds, 1e-9)
    weighted = weights * coughs
    totals = weighted.sum(axis=1)
    rate, baseline_rate = (3600 * totals / shared_s.sum()).tolist()
    if not totals.any():
        return Comparison(shared_s, rate, baseline_rate, undefined())

    variance_per_cough = weights @ shared_s / shared_s.sum()
    if_independent = totals.mean() * variance_per_cough.sum()
    from_spells = _variance_of_sum(weighted[0] - weighted[1], shared_s) / if_independent
    scale = variance_per_cough * max(bout_dispersion([night, *baseline]), from_spells)
    now, then = totals / scale + 0.5
    shares = np.array([beta_quantile(tail, now, then) for tail in (0.025, 0.975)])
    low, high = (shares / (1 - shares) * scale[0] / scale[1]).tolist()
    value = rate / baseline_rate if baseline_rate else math.inf
    ratio = Estimate(value=value, low=min(low, value), high=max(high, value))
    return Comparison(shared_s, rate, baseline_rate, ratio)


def _variance_of_sum(differences: Array, shared_s: Array) -> float:
    """From overlapping windows of these (minutes,), raised for being known only roughly.

    A pattern that both sides have, such as coughing at bedtime, cancels in the differences.
    """
    residuals = (differences - differences.sum() * shared_s / shared_s.sum())[shared_s > 0]
    window = len(residuals) // WINDOWS
    sums = np.convolve(np.append(residuals, residuals[: window - 1]), np.ones(window), "valid")
    variance = float(sums @ sums) / window / (1 - window / len(residuals))
    return variance * (WINDOWS_T / 1.96) ** 2
