"""Linear models on top of others. Their scores are on a `RecordingOutput`'s linear scale."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from coughkit.contracts import Array


class Blend(NamedTuple):
    """A weight for each model, and a `bias` for each output."""

    weights: list[float]
    bias: list[float]

    def __call__(self, inputs: Sequence[Array] | Array) -> Array:
        """(models, ..., outputs) -> (..., outputs)."""
        return np.tensordot(self.weights, inputs, 1) + self.bias


class Linear(NamedTuple):
    """(features, outputs) `weights`, and a `bias` for each output."""

    weights: list[list[float]]
    bias: list[float]

    def __call__(self, features: Array) -> Array:
        """(rows, features) -> (rows, outputs)."""
        return features @ np.reshape(self.weights, (-1, len(self.bias))) + self.bias
