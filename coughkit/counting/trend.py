"""Is the cough getting better? Ratios of rates, with 95% CIs that allow for bouts."""

import math
from collections.abc import Sequence

import numpy as np

from coughkit.counting.rates import Night
from coughkit.evaluation.distributions import beta_quantile, root_between, t_critical
from coughkit.evaluation.intervals import Estimate, undefined

MIN_NIGHTS_FOR_A_TREND = 3


def rate_ratio(nights: Sequence[Night], baseline: Sequence[Night]) -> Estimate:
    """The rate in `nights` over that in the `baseline`; undefined if that had no cough.

    Each count is shrunk to as many independent coughs as would vary as much. The interval is then
    Jeffreys's for how those divide between the two.
    """
    now, seconds = sum(n.coughs for n in nights), sum(n.monitored_s for n in nights)
    then, seconds_then = sum(n.coughs for n in baseline), sum(n.monitored_s for n in baseline)
    if not (then and seconds):
        return undefined()
    # A few coughs show little of how they cluster, so each side gets at least what both show.
    both = _dispersion([*nights, *baseline])
    scale, scale_then = max(_dispersion(nights), both), max(_dispersion(baseline), both)
    shares = np.array(
        [beta_quantile(q, now / scale + 0.5, then / scale_then + 0.5) for q in (0.025, 0.975)]
    )
    low, high = shares / (1 - shares) * scale / scale_then * seconds_then / seconds
    value = now / seconds / (then / seconds_then)
    return Estimate(value=value, low=min(float(low), value), high=max(float(high), value))


def nightly_change(nights: Sequence[Night]) -> Estimate:
    """The factor by which the rate changes each night: a quasi-Poisson regression on the date.

    Its interval allows for bouts, and for nights that scatter more than bouts explain.
    """
    days = np.array([night.evening.toordinal() for night in nights], float)
    coughs, seconds = np.array([(n.coughs, n.monitored_s) for n in nights]).reshape(-1, 2).T
    if len(nights) < MIN_NIGHTS_FOR_A_TREND or np.count_nonzero(coughs) < 2:
        return undefined()
    days -= np.average(days, weights=coughs)

    def fitted(slope: float) -> np.ndarray:
        expected = seconds * np.exp(slope * days - (slope * days).max())
        return expected * coughs.sum() / expected.sum()

    slope = root_between(lambda slope: fitted(slope) @ days, -20, 20)
    expected, freedom = np.maximum(fitted(slope), 1e-9), len(nights) - 2
    scatter = (np.square(coughs - expected) / expected).sum() / freedom
    reach = max(1.96 * _dispersion(nights) ** 0.5, t_critical(freedom) * scatter**0.5)
    reach = min(reach / math.sqrt(expected @ days**2), 20)
    return Estimate(
        value=math.exp(slope), low=math.exp(slope - reach), high=math.exp(slope + reach)
    )


def as_percent(ratio: Estimate, title: str = "") -> str:
    """A ratio as a change, '-35% (-52% to -11%)', with `title` before the interval; else ''."""
    if math.isnan(ratio["value"]):
        return ""
    value, low, high = ratio["value"] - 1, ratio["low"] - 1, ratio["high"] - 1
    return f"{value:+z,.0%} ({title}{low:+z,.0%} to {high:+z,.0%})"


def _dispersion(nights: Sequence[Night]) -> float:
    """Variance over count: 1 if every cough came alone."""
    coughs = sum(night.coughs for night in nights)
    return sum(night.variance for night in nights) / coughs if coughs else 1.0
