"""Metrics for a number, such as FEV1, with intervals by subject."""

from typing import NamedTuple

import numpy as np

from coughkit.contracts import Array
from coughkit.evaluation import intervals
from coughkit.evaluation.bootstrap import ratio, resampled_sums, sums_by_subject
from coughkit.evaluation.intervals import Estimate, Resampling


class Measurements(NamedTuple):
    """(n,) each: the true `labels`, the model's `scores`, the `guesses` of a model that knows only
    the training mean, and whose they are."""

    labels: Array
    scores: Array
    guesses: Array
    subjects: Array


def regression_draws(rows: Measurements, resamples: int) -> dict[str, Array]:
    """Each metric on the data (first) and on every resample."""
    centre = rows.labels.mean()  # keeps the squares small
    labels, scores, guesses = (column - centre for column in rows[:3])
    errors = scores - labels
    terms = [np.ones(len(labels)), abs(errors), errors**2, errors, abs(guesses - labels)]
    terms += [(guesses - labels) ** 2, labels, scores, labels**2, scores**2, labels * scores]
    sums = resampled_sums(sums_by_subject(rows.subjects, terms), resamples).T
    mae, squared, bias, guess_mae, guess_squared, x, y, xx, yy, xy = sums[1:] / sums[0]
    spreads = [np.where(var > 1e-9 * xx.max(), var, 0) for var in (xx - x**2, yy - y**2)]
    return {
        "mae": mae,
        "baseline_mae": guess_mae,
        "mae_gain": guess_mae - mae,
        "rmse": np.sqrt(squared),
        "bias": bias,
        "r2": 1 - ratio(squared, guess_squared),
        "correlation": ratio(xy - x * y, np.sqrt(spreads[0] * spreads[1])).clip(-1, 1),
        "calibration_slope": ratio(xy - x * y, spreads[1]),
    }


def regression_metrics(
    rows: Measurements, resampling: Resampling = Resampling()
) -> dict[str, Estimate]:
    """Errors in the label's own units, and how far they are below those of guessing the mean."""
    draws = regression_draws(rows, resampling.resamples)
    about = len(np.unique(rows.subjects)), resampling.inflation
    estimates = {name: intervals.symmetric(values, *about) for name, values in draws.items()}
    # A metric with a bound gets its interval on a scale where it has none.
    log_gain = intervals.symmetric(-np.log1p(-draws["r2"].clip(max=1 - 1e-12)), *about)
    fisher_z = intervals.symmetric(np.arctanh(draws["correlation"] * (1 - 1e-12)), *about)
    return estimates | {
        "mae": intervals.positive(draws["mae"], *about),
        "baseline_mae": intervals.positive(draws["baseline_mae"], about[0]),
        "rmse": intervals.positive(draws["rmse"], *about),
        "r2": intervals.mapped(log_gain, lambda gain: -np.expm1(-gain)),
        "correlation": intervals.mapped(fisher_z, np.tanh),
    }
