"""Agreement between two sets of counts, where a subject gives several of them.

Each function takes (n,) values and (n,) subject numbers that run from 0 without gaps.
"""

import math

import numpy as np

from coughkit.contracts import Array
from coughkit.evaluation.bootstrap import ratio, resampled_sums, sums_by_subject
from coughkit.evaluation.distributions import chi_squared_quantile, t_critical, t_tail
from coughkit.evaluation.intervals import Estimate, flagged, percentiles, with_margins
from coughkit.formats.score import AbsoluteErrors, Correlation, Limits

Z, RESAMPLES = 1.96, 1000
NO_SPREAD = 1e-9  # a variance under this is rounding error


def limits_of_agreement(differences: Array, subjects: Array) -> Limits:
    """Bland and Altman's `bias`, `sd`, `lower` and `upper`, for repeated measures (Zou 2013).

    One subject has no variance between subjects, and gets the ordinary limits for that person.
    """
    if not subjects.any():
        subjects = np.arange(len(differences))
    sizes = np.bincount(subjects)
    means = np.bincount(subjects, differences) / sizes
    bias, between_df, within_df = float(means.mean()), len(sizes) - 1, len(subjects) - len(sizes)
    between = means.var(ddof=1) if between_df else math.nan
    parts = [(between, between_df)]
    if within_df:
        within = np.square(differences - means[subjects]).sum() / within_df
        parts.append(((1 - np.mean(1 / sizes)) * within, within_df))
    variance = sum(part for part, _ in parts)
    sd, error = math.sqrt(variance), math.sqrt(between / len(sizes))

    def variance_margin(tail: float) -> float:
        return math.hypot(*(part * (df / chi_squared_quantile(tail, df) - 1) for part, df in parts))

    outward = Z * math.hypot(error, math.sqrt(variance + variance_margin(0.025)) - sd)
    inward = Z * math.hypot(error, sd - math.sqrt(variance - variance_margin(0.975)))
    margin = t_critical(between_df) * error
    return {
        "bias": with_margins(bias, margin, margin),
        "sd": sd,
        "lower": with_margins(bias - Z * sd, outward, inward),
        "upper": with_margins(bias + Z * sd, inward, outward),
    }


def repeated_measures_correlation(x: Array, y: Array, subjects: Array) -> Correlation:
    """The correlation within subjects (Bakdash and Marusich), its `df`, `p` and common `slope`."""
    sizes = np.bincount(subjects)
    x, y = (values - (np.bincount(subjects, values) / sizes)[subjects] for values in (x, y))
    df = len(subjects) - len(sizes) - 1
    r = slope = low = high = p = math.nan
    if df > 0 and min(x @ x, y @ y) > NO_SPREAD:
        slope = float(x @ y / (x @ x))
        r = min(max(float(x @ y) / math.sqrt((x @ x) * (y @ y)), -1), 1)
        with np.errstate(divide="ignore"):
            p = t_tail(float(abs(r) * np.sqrt(np.divide(df, 1 - r**2))), df)
            if df > 1:
                low, high = np.tanh(np.arctanh(r) + np.array([-Z, Z]) / math.sqrt(df - 1))
    return {"value": r, "low": low, "high": high, "df": max(df, 0), "p": p, "slope": slope}


def concordances(x: Array, y: Array, subjects: Array) -> dict[str, Estimate]:
    """Lin's `concordance`, and `icc`: ICC(A,1), two-way, absolute agreement, a single rater.

    The intervals come from resampling subjects; the textbook ones take hours as independent.
    They are approximate, since a few subjects who cough a great deal decide them.
    """
    x, y = x - np.median(x), y - np.median(x)  # a common shift keeps the squares small
    terms = (np.ones(len(x)), x, y, x * x, y * y, x * y)
    sums = resampled_sums(sums_by_subject(subjects, terms), RESAMPLES).T
    n, (mean_x, mean_y, xx, yy, xy) = sums[0], sums[1:] / sums[0]
    shared = 2 * (xy - mean_x * mean_y)
    spread, shift = xx - mean_x**2 + yy - mean_y**2, (mean_x - mean_y) ** 2
    wholes = {
        "concordance": spread + shift,
        "icc": spread + shift - (shift + spread - shared) / n,
    }
    return {
        name: flagged(percentiles(ratio(shared, np.where((whole > NO_SPREAD) & (n > 1), whole, 0))))
        for name, whole in wholes.items()
    }


def absolute_errors(differences: Array) -> AbsoluteErrors:
    """How large they are, and the share of them up to each size."""
    errors = np.abs(differences).round(6)
    distinct, counts = np.unique(errors, return_counts=True)
    return {
        "mean": errors.mean(),
        "median": np.median(errors),
        "max": errors.max(),
        "error": distinct.tolist(),
        "share": (counts.cumsum() / len(errors)).tolist(),
    }
