"""Paired tests between models that were scored on the same resamples of the same subjects."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from coughkit.contracts import Array
from coughkit.evaluation.intervals import Estimate, flagged, undefined, with_margins

FEW_SUBJECTS = 20


class Difference(NamedTuple):
    """One model's metric less another's.

    `p_value` is for a pair chosen beforehand. `p_adjusted`, and the interval of `estimate`, allow
    for every pair having been looked at, as when one of the two is the best of a leaderboard.
    """

    estimate: Estimate
    p_value: float
    p_adjusted: float


def differences_from(
    reference: int, draws: Array, subjects: int, inflations: Sequence[float]
) -> list[Difference]:
    """Each model against the one at `reference`, by the max-T method of Westfall and Young.

    `draws` is (models, 1 + resamples), with the metric on the data first. `inflations` has each
    model's `variance_inflation`.
    """
    from scipy.special import ndtr, ndtri, stdtr, stdtrit  # scipy.stats is slow to load

    values = draws[:, 0] - draws[reference, 0]
    resampled = draws[:, 1:][:, np.isfinite(draws[:, 1:]).all(axis=0)]
    if resampled.shape[1] < 2 or subjects < 3:
        return [Difference(undefined(value), math.nan, math.nan) for value in values]
    noise = resampled - resampled.mean(axis=1, keepdims=True)
    largest = np.zeros(noise.shape[1])
    for of_model in noise:
        gaps = np.abs(noise - of_model)
        spreads = np.sqrt(np.square(gaps).mean(axis=1, keepdims=True))
        standardised = gaps / np.where(spreads > 1e-9, spreads, np.inf)
        largest = np.maximum(largest, standardised.max(axis=0))
    # The resamples know their own spread, and the data does not: hence Student's t for the normal.
    # Few resamples cost twice: the spread is noisier, and their own tails look lighter by it.
    freedom = 1 / (1 / (subjects - 2) + 2 / noise.shape[1])
    pairs = max(1, math.comb(len(values), 2))
    alpha = min(0.05, max(2 * ndtr(-np.quantile(largest, 0.95)), 0.05 / pairs))
    unseen = noise.var(axis=1) * (np.array(inflations) - 1)
    differences = []
    for model, value in enumerate(values):
        variance = (noise[model] - noise[reference]).var(ddof=1)
        variance += min(variance, unseen[model] + unseen[reference])
        error = math.sqrt(variance * subjects / (subjects - 2))
        p = 2 * stdtr(freedom, -abs(value) / error) if error > 1e-9 else float(abs(value) < 1e-9)
        beaten = (1 + (largest >= -ndtri(p / 2)).sum()) / (1 + len(largest))
        reach = -stdtrit(freedom, alpha / 2) * error
        estimate = with_margins(value, reach, reach)
        adjusted = max(p, min(beaten, pairs * p))
        # Two perfect scores differ in no resample, which does not make the models equal.
        is_rough = subjects < FEW_SUBJECTS or error <= 1e-9
        differences.append(Difference(flagged(estimate, is_rough), p, adjusted))
    return differences
