"""Plugins that the `made_up_plugins` fixture installs."""

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from coughkit.contracts import EstimatorHead
from coughkit.contracts.nn import Backbone, Encoding, Head
from coughkit_plugins.frontends.logmel import LogMel

ENTRY_POINTS = """
[coughkit.frontends]
learned = made_up_plugins:LearnedGains
[coughkit.backbones]
layer-cake = made_up_plugins:LayerCake
[coughkit.heads]
last-step = made_up_plugins:LastStep
number = made_up_plugins:Number
least-squares = made_up_plugins:LeastSquares
neighbours = made_up_plugins:Neighbours
"""


class LearnedGains(LogMel):
    """Log-mel with a gain to learn for each band."""

    def __init__(self, *, n_mels: int = 16):
        super().__init__(n_mels=n_mels, normalise="clip")
        self.gains = nn.Parameter(torch.ones(n_mels))

    def from_power(self, power):
        return super().from_power(power) * self.gains[:, None]


class LayerCake(Backbone):
    """Seven layers of noise, but for a clip's level in the second and its length in the sixth."""

    frontend, layer_widths, dim = {"name": "waveform"}, (2, 3, 2, 2, 2, 1, 2), 14

    def __init__(self, features):
        super().__init__()

    def forward(self, features):
        samples = features[:, 0, 0]
        pooled = samples[:, :14] / samples.std(1, keepdim=True) / 10
        pooled[:, 2:5] = samples.std(1, keepdim=True).log() + 3
        pooled[:, 11] = samples.shape[1] / 8000 - 1.5
        return Encoding(pooled, pooled[:, None])


class LastStep(Head):
    """Reads the sequence, so cached vectors will not do."""

    def __init__(self, shape):
        super().__init__()
        self.linear = nn.Linear(shape.dim // 2, shape.classes)

    def forward(self, encoding):
        return self.linear(encoding.sequence[:, -1])

    def loss(self, logits, targets, class_weights):
        return functional.cross_entropy(logits, targets, class_weights)

    def scores(self, logits):
        return logits.softmax(-1)


class Number(Head):
    """For a kind of task that coughkit does not have."""

    gives_numbers = gives_logarithms = True

    def __init__(self, shape):
        super().__init__()
        self.linear = nn.Linear(shape.dim, shape.classes)

    def forward(self, encoding):
        return self.linear(encoding.pooled)

    def loss(self, logits, targets, class_weights):
        return functional.mse_loss(logits[:, 0], targets.float())

    def scores(self, logits):
        return logits


class LeastSquares(EstimatorHead):
    """As `Number`, fitted in one go."""

    gives_numbers = gives_logarithms = True

    def fit(self, features, targets, weights, seed):
        centre = features.mean(axis=0)
        slope = np.linalg.lstsq(features - centre, targets - targets.mean(), rcond=0.1)[0]
        self.fitted = {"centre": centre, "slope": slope, "mean": np.array(targets.mean())}

    def scores(self, features):
        centred = features - self.fitted["centre"]
        return (centred @ self.fitted["slope"] + self.fitted["mean"])[:, None]


class Neighbours(EstimatorHead):
    """Keeps a scikit-learn object, which skops must store."""

    def fit(self, features, targets, weights, seed):
        from sklearn.neighbors import KNeighborsClassifier

        self.fitted = {"model": KNeighborsClassifier(3, algorithm="brute").fit(features, targets)}

    def scores(self, features):
        return self.fitted["model"].predict_proba(features)
