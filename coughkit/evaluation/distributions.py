"""Three distributions for counting. SciPy has them, but would add 140 MB to coughkit-lite."""

import itertools
import math
from collections.abc import Callable, Iterator

PRECISION, TINY = 1e-14, 1e-300


def beta_cdf(x: float, a: float, b: float) -> float:
    """The regularised incomplete beta function."""
    if not 0 < x < 1:
        return math.nan if math.isnan(x) else float(x >= 1)
    if x > (a + 1) / (a + b + 2):  # where the fraction converges slowly
        return 1 - beta_cdf(1 - x, b, a)

    def numerators() -> Iterator[float]:
        for m in itertools.count():
            yield -(a + m) * (a + b + m) * x / ((a + 2 * m) * (a + 2 * m + 1))
            yield (m + 1) * (b - m - 1) * x / ((a + 2 * m + 1) * (a + 2 * m + 2))

    log_beta = math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)
    return math.exp(a * math.log(x) + b * math.log1p(-x) - log_beta) / a / _fraction(numerators())


def beta_quantile(share: float, a: float, b: float) -> float:
    """The inverse of `beta_cdf`."""
    return root_between(lambda x: beta_cdf(x, a, b) - share, 0, 1)


def t_tail(t: float, freedom: float) -> float:
    """The two-sided p-value of Student's t."""
    return beta_cdf(freedom / (freedom + t * t), freedom / 2, 0.5)


def t_critical(freedom: float) -> float:
    """The t of a 95% interval; NaN with no degrees of freedom."""
    return root_between(lambda t: 0.05 - t_tail(t, freedom), 0, 20) if freedom >= 1 else math.nan


def chi_squared_quantile(share: float, freedom: float) -> float:
    """For a share from 0.001 to 0.999; NaN with no degrees of freedom."""
    a = freedom / 2

    def cdf(value: float) -> float:
        x, total, term = value / 2, 1.0, 1.0
        for n in itertools.count(1):
            total += (term := term * x / (a + n))
            if term < PRECISION * total:
                break
        return total * math.exp(a * math.log(x) - x - math.lgamma(a + 1))

    if freedom < 1:
        return math.nan
    return root_between(lambda value: cdf(value) - share, 0, freedom + 5 * freedom**0.5 + 15)


def root_between(rising: Callable[[float], float], low: float, high: float) -> float:
    """Where an increasing function crosses zero, by bisection."""
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if rising(middle) < 0 else (low, middle)
    return (low + high) / 2


def _fraction(numerators: Iterator[float]) -> float:
    """1 + n1 / (1 + n2 / (1 + ...)), by Lentz's method."""
    value, ahead, behind = 1.0, 1.0, 0.0
    for numerator in numerators:
        ahead, behind = (1 + numerator / ahead) or TINY, 1 / ((1 + numerator * behind) or TINY)
        value *= ahead * behind
        if abs(ahead * behind - 1) < PRECISION:
            break
    return value
