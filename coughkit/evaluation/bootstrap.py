"""Intervals from resampling subjects, since one person's recordings are not independent."""

from collections.abc import Iterator
from typing import Any, TypedDict

import numpy as np

from coughkit.contracts import Array

BATCH = 100


class Estimate(TypedDict):
    """A figure and its 95% interval; NaN where undefined."""

    value: float
    low: float
    high: float


def subject_weights(subjects: int, resamples: int, seed: int = 0) -> Iterator[Array]:
    """Batches of (draws, subjects) counts; the very first draw is the data as it is."""
    yield np.ones((1, subjects))
    rng = np.random.default_rng(seed)
    for done in range(0, resamples if subjects > 1 else 0, BATCH):
        yield rng.multinomial(
            subjects, np.full(subjects, 1 / subjects), min(BATCH, resamples - done)
        ).astype(float)


def totals_by_subject(subject: Array, cell: Array, cells: int, values: Array | float = 1.0) -> Any:
    """A sparse (subjects, cells) sum of `values`; `subject` and `cell` are indices for each row."""
    from scipy import sparse  # slow to load, and counting has no use for it

    data = np.broadcast_to(np.asarray(values, float), subject.shape)
    return sparse.csr_array((data, (subject, cell)), shape=(subject.max() + 1, cells))


def estimate(draws: Array) -> Estimate:
    """From a figure on the data (first) and on each resample; no interval if most are undefined."""
    defined = draws[1:][np.isfinite(draws[1:])]
    enough = np.isfinite(draws[0]) and len(defined) > len(draws) / 2
    low, high = np.percentile(defined, [2.5, 97.5]) if enough else (np.nan, np.nan)
    return {"value": float(draws[0]), "low": float(low), "high": float(high)}


def ratio(top: Any, bottom: Any) -> Array:
    """top / bottom, NaN where bottom is 0."""
    return np.asarray(top) / np.where(np.asarray(bottom) == 0, np.nan, bottom)
