"""Fitted scikit-learn models as plain arrays, which score the same under any version of it."""

from typing import Any

import numpy as np
from scipy.special import expit, softmax

from coughkit.contracts import Array

Arrays = dict[str, Array]


def scaler_arrays(scaler: Any) -> Arrays:
    """Of a `StandardScaler`."""
    return {"mean": scaler.mean_, "scale": scaler.scale_}


def standardised(features: Array, fitted: Arrays) -> Array:
    """(rows, dim) features, scaled by `scaler_arrays`."""
    return (features - fitted["mean"]) / fitted["scale"]


def linear_arrays(model: Any) -> Arrays:
    """Of a `LogisticRegression`."""
    return {"weight": model.coef_, "bias": model.intercept_}


def linear_probabilities(features: Array, fitted: Arrays) -> Array:
    """(rows, dim) -> (rows, classes), by `linear_arrays`."""
    return probabilities(features @ fitted["weight"].T + fitted["bias"])


def probabilities(logits: Array) -> Array:
    """(rows, classes) from as many logits, or from one: the log odds of the second of two."""
    if logits.shape[1] == 1:
        return np.hstack([expit(-logits), expit(logits)])
    return softmax(logits, axis=1)
