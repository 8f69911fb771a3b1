"""Resampling subjects, and not recordings, since one person's recordings are not independent."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from coughkit.contracts import Array

BATCH, DENSE_CELLS = 100, 20_000


def subject_weights(subjects: int, resamples: int, seed: int = 0) -> Iterator[Array]:
    """Batches of (draws, subjects) counts; the very first draw is the data as it is."""
    yield np.ones((1, subjects))
    rng = np.random.default_rng(seed)
    for done in range(0, resamples if subjects > 1 else 0, BATCH):
        yield rng.multinomial(
            subjects, np.full(subjects, 1 / subjects), min(BATCH, resamples - done)
        ).astype(float)


def within_folds(weights: Array, fold_of: Array) -> Array:
    """(draws, subjects) weights, scaled so that each fold keeps its size. Folds count from 0.

    Otherwise the differences between the folds' thresholds would pass for chance.
    """
    if not fold_of.any():
        return weights
    members = fold_of[:, None] == np.arange(fold_of.max() + 1)
    return weights * (members.sum(axis=0) / np.maximum(weights @ members, 1))[:, fold_of]


def totals_by_subject(
    subject: Array, cell: Array, cells: int, values: Array | float = 1.0, subjects: int = 0
) -> Any:
    """A (subjects, cells) sum of `values`, sparse if large; each row has a subject and a cell."""
    data = np.broadcast_to(np.asarray(values, float), subject.shape)
    subjects = subjects or subject.max() + 1
    if subjects * cells <= DENSE_CELLS:
        return np.bincount(subject * cells + cell, data, subjects * cells).reshape(subjects, cells)
    from scipy import sparse  # slow to load, and counting has no use for it

    return sparse.csr_array((data, (subject, cell)), shape=(subjects, cells))


def ratio(top: Any, bottom: Any) -> Array:
    """top / bottom, NaN where bottom is 0."""
    return np.asarray(top) / np.where(np.asarray(bottom) == 0, np.nan, bottom)
