"""Mutual information between features and a class, from histograms (Drugman et al.)."""

import itertools

import numpy as np
from scipy.special import entr

from coughkit.contracts import Array
from coughkit.evaluation.bootstrap import ratio

BINS = 50
TAIL = 0.005  # without it, one outlier would squeeze every other row into a few bins


def bin_features(features: Array) -> Array:
    """(rows, dim) -> (dim, rows) numbers of 50 equal bins; the end bins take the far tails."""
    codes = np.empty(features.shape[::-1], np.uint8)
    for code, column in zip(codes, features.T, strict=True):
        low, high = np.quantile(column, [TAIL, 1 - TAIL])
        if low == high:
            low, high = column.min(), column.max()
        code[:] = np.clip((column - low) / ((high - low) or 1) * BINS, 0, BINS - 1)
    return codes


def mutual_information(code: Array, targets: Array) -> float:
    """I(X; C) in bits, from (rows,) bin numbers and (rows,) class indices."""
    classes = int(targets.max()) + 1
    cells = np.bincount(
        code.astype(np.intp) * classes + targets, minlength=(int(code.max()) + 1) * classes
    )
    shares = cells.reshape(-1, classes) / len(targets)
    nats = entr(shares.sum(axis=0)).sum() + entr(shares.sum(axis=1)).sum() - entr(shares).sum()
    return float(nats / np.log(2))


def joint_information(first: Array, second: Array, targets: Array) -> float:
    """I(X, Y; C) in bits: what two binned features tell together."""
    return mutual_information(first.astype(np.uint16) * BINS + second, targets)


def information_matrix(codes: Array, targets: Array) -> Array:
    """(dim, dim) shares of H(C): intrinsic on the diagonal, joint above it, redundant below."""
    matrix = np.diag([mutual_information(code, targets) for code in codes])
    for i, j in itertools.combinations(range(len(codes)), 2):
        matrix[i, j] = joint_information(codes[i], codes[j], targets)
        matrix[j, i] = matrix[i, i] + matrix[j, j] - matrix[i, j]
    return ratio(matrix, mutual_information(targets, targets))


def select_features(codes: Array, targets: Array, count: int) -> Array:
    """Up to `count` indices, best first. Give it training rows only.

    Each step takes the feature with the most information, less its greatest redundancy with
    any one feature already taken.
    """
    intrinsic = np.array([mutual_information(code, targets) for code in codes])
    chosen = [int(intrinsic.argmax())]
    merit = np.full(len(codes), np.inf)
    while len(chosen) < min(count, len(codes)):
        last = chosen[-1]
        merit[last] = -np.inf
        for index in np.flatnonzero(merit > -np.inf):
            added = joint_information(codes[index], codes[last], targets) - intrinsic[last]
            merit[index] = min(merit[index], added)
        chosen.append(int(merit.argmax()))
    return np.array(chosen)
