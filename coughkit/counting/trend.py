"""Has the patient changed? The trend of the nights, against how much nights differ anyway."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from coughkit.contracts import Array
from coughkit.counting.rates import ENOUGH_S, Night, bout_dispersion
from coughkit.evaluation.distributions import root_between
from coughkit.evaluation.intervals import Estimate, undefined

MIN_NIGHTS_FOR_A_TREND, MIN_NIGHTS_TO_TELL = 3, 5
# A stable patient's log rate has one of these standard deviations from night to night. Their own
# nights weigh the possibilities, starting from a broad prior. A correlation cannot be told from
# a trend in so few nights, so a high one is assumed.
DEVIATIONS = np.geomspace(0.03, 2.5, 16)
USUAL_DEVIATION, CORRELATION = 0.45, 0.55
LOG_PRIOR = -0.5 * np.log(DEVIATIONS / USUAL_DEVIATION) ** 2
USUAL_STEP = 2.0  # in the log rate, should a patient change overnight
REWEIGHTINGS = 2
STEEPEST = 20  # in the log rate, each night


@dataclass(frozen=True)
class Variation:
    """How a patient's nights differ anyway: a weight for each of `DEVIATIONS`."""

    log_weights: Array = field(default_factory=LOG_PRIOR.copy)

    def reach(self, days: Array, contrast: Array, other_variance: float = 0.0) -> float:
        """Half the 95% range of the log rates of these (nights,), summed with these weights."""
        per_unit = contrast @ _correlations(days) @ contrast
        errors = np.sqrt(per_unit * DEVIATIONS**2 + other_variance)
        weights = np.exp(self.log_weights - self.log_weights.max())
        weights /= weights.sum()

        def held(reach: float) -> float:
            return weights @ list(map(math.erf, (reach / math.sqrt(2) / errors).tolist()))

        return root_between(lambda reach: held(reach) - 0.95, 0, STEEPEST)

    def against_baseline(self, night: Night, baseline: Sequence[Night]) -> float:
        """The `reach` of a night's log rate minus the baseline's."""
        seconds = np.array([earlier.monitored_s for earlier in baseline])
        return self.reach(_days([night, *baseline]), np.append(1, -seconds / seconds.sum()))


@dataclass(frozen=True)
class Trend:
    """The `factor` by which the rate changes each night, from so many `nights`."""

    nights: int
    factor: Estimate = field(default_factory=undefined)
    variation: Variation = field(default_factory=Variation, repr=False, compare=False)


def fit_trend(nights: Sequence[Night]) -> Trend:
    """A negative binomial regression on the date, with a level for each clock minute.

    So each minute is compared only with the same minute of other nights. The interval allows for
    bouts, and for the `Variation` that the nights show around the trend.
    """
    nights = _overlapping(nights)
    if len(nights) < MIN_NIGHTS_FOR_A_TREND:
        return Trend(len(nights))
    seconds = np.array([night.minute_s for night in nights])  # (nights, minutes)
    is_shared = np.count_nonzero(seconds, axis=0) > 1
    coughs = np.array([night.minute_coughs for night in nights]) * (seconds > 0) * is_shared
    if np.count_nonzero(coughs.sum(axis=1)) < 2:
        return Trend(len(nights))
    has_coughs = coughs.any(axis=0)
    seconds, coughs, days = seconds[:, has_coughs], coughs[:, has_coughs], _days(nights)

    # A Poisson fit would lean on the worst nights, though those vary as much as any other.
    dispersion, totals = bout_dispersion(nights), seconds.sum(axis=1)
    night_expected = totals * coughs.sum() / totals.sum()
    for _ in range(REWEIGHTINGS):
        weights = 1 / (dispersion + USUAL_DEVIATION**2 * night_expected[:, None])
        slope, weighted = _poisson_fit(days, weights * seconds, weights * coughs)
        night_expected = (weighted / weights).sum(axis=1)
    from_middle = days[:, None] - days @ weighted / weighted.sum(axis=0)
    information = max((weighted * from_middle**2).sum(), 1e-9)
    influence = (weighted * from_middle).sum(axis=1) / information
    from_bouts = dispersion * (weights * weighted * from_middle**2).sum() / information**2
    variation = _variation(days, coughs.sum(axis=1), night_expected, dispersion)
    reach = variation.reach(days, influence, from_bouts) if information > 1e-9 else STEEPEST
    factor = Estimate(
        value=math.exp(slope), low=math.exp(slope - reach), high=math.exp(slope + reach)
    )
    if len(nights) < MIN_NIGHTS_TO_TELL:
        factor["approximate"] = True
    return Trend(len(nights), factor, variation)


def _poisson_fit(days: Array, seconds: Array, coughs: Array) -> tuple[float, Array]:
    """The slope of the log rate, and the coughs that it expects in these (nights, minutes)."""

    def expected(slope: float) -> Array:
        exponents = np.where(seconds > 0, slope * days[:, None], -np.inf)
        shares = seconds * np.exp(exponents - exponents.max(axis=0))
        return shares / shares.sum(axis=0) * coughs.sum(axis=0)

    slope = root_between(lambda b: days @ (expected(b) - coughs).sum(axis=1), -STEEPEST, STEEPEST)
    return slope, expected(slope)


def _overlapping(nights: Sequence[Night]) -> list[Night]:
    """Those that share enough clock time with the others."""
    total_s = np.sum([night.minute_s for night in nights], axis=0)
    return [n for n in nights if np.minimum(n.minute_s, total_s - n.minute_s).sum() >= ENOUGH_S]


def _variation(days: Array, coughs: Array, expected: Array, dispersion: float) -> Variation:
    """Weighed by the restricted likelihood of the (nights,) counts' departures from the trend.

    At even odds, one step in the rate is allowed for too. A sudden recovery would otherwise pass
    for nights that vary a great deal, and so hide itself.
    """
    half_bout = dispersion / 2  # keeps a night with no cough finite
    residuals = np.log((coughs + half_bout) / (expected + half_bout))
    errors = np.sqrt(dispersion / (expected + half_bout))
    steps = USUAL_STEP * (days[:, None] >= days[1:])  # (nights, nights - 1)
    columns = np.column_stack([np.ones(len(days)), days, residuals, steps]) / errors[:, None]
    # On these axes the nights are independent, whatever the deviation.
    sizes, axes = np.linalg.eigh(_correlations(days) / np.outer(errors, errors))
    columns, log_likelihoods = axes.T @ columns, []
    for deviation in DEVIATIONS:
        variances = 1 + deviation**2 * sizes
        line, others = np.hsplit(columns / np.sqrt(variances)[:, None], [2])
        along, triangle = np.linalg.qr(line)
        off_the_line = others - along @ (along.T @ others)
        misfit, steps = off_the_line[:, 0], off_the_line[:, 1:]
        log_volume = np.log(variances).sum() + np.log(np.diag(triangle) ** 2).sum()
        precisions = 1 + (steps**2).sum(axis=0)
        gains = ((misfit @ steps) ** 2 / precisions - np.log(precisions)) / 2
        any_step = np.logaddexp.reduce(gains) - math.log(len(gains))
        log_likelihoods.append(np.logaddexp(0, any_step) - (log_volume + misfit @ misfit) / 2)
    return Variation(LOG_PRIOR + log_likelihoods)


def _days(nights: Sequence[Night]) -> Array:
    return np.array([(night.evening - nights[0].evening).days for night in nights], float)


def _correlations(days: Array) -> Array:
    """(nights, nights): it fades with the days between two nights."""
    return CORRELATION ** np.abs(days[:, None] - days)
