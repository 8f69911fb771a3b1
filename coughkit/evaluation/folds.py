"""How much less a cross-validated metric can be trusted than its resamples suggest.

One fold's test subjects train the other folds' models. Luck that two subjects share is therefore
counted twice, once with each as the test subject, and resampling the scores sees it only once.
This matters as far as the models have learned noise: with random labels it nearly doubles the
variance, and with a model that learns nothing from the data it is absent. The share of noise is
estimated from how differently two folds' models rank recordings that neither was fitted on.
"""

import itertools
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from coughkit.contracts import Array

MAX_FOLDS, MAX_RECORDINGS, MIN_PAIRS = 10, 300, 5


class FoldScores(NamedTuple):
    """A fold's `train` and `val` recordings, by index, and its model's `scores` for the others.

    The scores are by (class, recording), and only those of one class are ranked together.
    """

    train: Array
    val: Array
    scores: Mapping[tuple[int, int], float]


def variance_inflation(folds: Sequence[FoldScores]) -> float:
    """The factor, from 1 to 2, by which resampling understates the variance. 1 for one fold."""
    if len(folds) < 2:
        return 1.0
    pairs = list(itertools.combinations(folds[:MAX_FOLDS], 2))
    swapped, compared = np.sum([_swaps(*pair) for pair in pairs], axis=0)
    unshared = np.mean(
        [np.isin(one.train, other.train, invert=True).mean() for one, other in pairs]
    )
    noise = 1.0
    if compared >= MIN_PAIRS and unshared:
        correlation = np.cos(np.pi * swapped / compared)  # from Kendall's tau
        noise = min(1.0, (1 - correlation) / unshared)
    trained_on = np.mean([len(fold.train) / (len(fold.train) + len(fold.val)) for fold in folds])
    return float(1 + trained_on * noise)


def _swaps(one: FoldScores, other: FoldScores) -> tuple[float, int]:
    """Of the pairs of recordings that both scored, how many they put in opposite orders."""
    by_class = defaultdict(list)
    for key in sorted(one.scores.keys() & other.scores.keys()):
        by_class[key[0]].append((one.scores[key], other.scores[key]))
    swapped = compared = 0
    for scores in by_class.values():
        first, second = np.array(scores[:: -(-len(scores) // MAX_RECORDINGS)]).T
        swapped += ((first[:, None] < first) & (second[:, None] > second)).sum()
        compared += len(first) * (len(first) - 1) // 2
    return swapped, compared
