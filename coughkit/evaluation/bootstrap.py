"""Resampling subjects, and not recordings, since one person's recordings are not independent."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from coughkit.contracts import Array

BATCH, DENSE_CELLS = 100, 20_000


def numbered(names: Any) -> Array:
    """A number for each of (n,) names, from 0 without gaps, in their sorted order."""
    return np.unique(names, return_inverse=True)[1]


def subject_weights(subjects: int, resamples: int) -> Iterator[Array]:
    """Batches of (draws, subjects) counts; the very first draw is the data as it is."""
    yield np.ones((1, subjects))
    rng = np.random.default_rng(0)
    for done in range(0, resamples if subjects > 1 else 0, BATCH):
        chances, draws = np.full(subjects, 1 / subjects), min(BATCH, resamples - done)
        yield rng.multinomial(subjects, chances, draws).astype(float)


def sums_by_subject(subjects: Any, terms: Iterable[Array]) -> Array:
    """(subjects, terms), from whose each row is and each term's (rows,) values."""
    subject = numbered(subjects)
    return np.column_stack([np.bincount(subject, term) for term in terms])


def resampled_sums(totals: Any, resamples: int) -> Array:
    """(subjects, columns) -> (1 + resamples, columns) sums: of the data, then of each resample."""
    batches = subject_weights(totals.shape[0], resamples)
    return np.concatenate([weights @ totals for weights in batches])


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
