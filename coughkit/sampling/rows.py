"""The rows that an estimator is fitted on: a sample of the clips' or frames' features."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from coughkit.contracts import Array

RESERVED_ROWS = 0.1  # of the rows, shared out equally so that no class goes short


class Rows(NamedTuple):
    """(rows, dim) `features` and (rows,) `targets`. A row `stands_for` 1 in an even sample."""

    features: Array
    targets: Array
    stands_for: Array


def sample_rows(parts: Iterable[tuple[Array, Array]], classes: int, most: int, seed: int) -> Rows:
    """At most `most` rows of the (features, targets) parts, in memory that stays near that.

    The sample is even, except that each class keeps some rows if it has them: an even sample of
    a night would hold almost no coughs. Targets that are numbers count as one class.
    """
    fewest = int(RESERVED_ROWS * most / classes)
    rng, totals = np.random.default_rng(seed), Counter[int]()
    held: list[tuple[Array, ...]] = []
    rows = 0
    for features, targets in parts:
        groups = targets if classes > 1 else np.zeros(len(targets), int)
        totals.update(dict(enumerate(np.bincount(groups).tolist())))
        held.append((features, targets, groups, rng.random(len(targets))))
        rows += len(targets)
        if rows > 2 * most:
            held, rows = [_luckiest(held, most, fewest)], most
    features, targets, groups, _ = _luckiest(held, most, fewest)
    kept, seen = np.bincount(groups), np.array([totals[group] for group in sorted(totals)])
    if len(targets) == seen.sum() or not (kept[kept > 0] <= fewest).any():
        return Rows(features, targets, np.ones(len(targets), np.float32))
    stands_for = seen[groups] / kept[groups]
    return Rows(features, targets, (stands_for / stands_for.mean()).astype(np.float32))


def _luckiest(parts: Sequence[tuple[Array, ...]], most: int, fewest: int) -> tuple[Array, ...]:
    """Each group's `fewest` rows with the smallest random keys, then the smallest of the rest."""
    columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
    groups, keys = columns[-2:]
    order = np.lexsort((keys, groups))
    place_in_group = np.arange(len(order)) - np.searchsorted(groups[order], groups[order])
    kept = np.sort(order[np.lexsort((keys[order], place_in_group >= fewest))[:most]])
    return tuple(column[kept] for column in columns)
