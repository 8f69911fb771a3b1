"""No network: the front end's features go straight to the head."""

import torch
from torch import Tensor

from coughkit.contracts.nn import Backbone, Encoding, FeatureShape


class Identity(Backbone):
    """The frames as the sequence; their mean and deviation over time as the pooled vector."""

    context_s = 0.25

    def __init__(self, features: FeatureShape) -> None:
        super().__init__()
        self.sequence_dim = features.channels * features.bins
        self.dim = 2 * self.sequence_dim
        self.step_s = features.hop_s

    def forward(self, features: Tensor) -> Encoding:
        """(batch, channels, bins, frames) -> a step for every frame."""
        sequence = features.flatten(1, 2).transpose(1, 2)
        pooled = torch.cat([sequence.mean(1), sequence.std(1, correction=0)], dim=1)
        return Encoding(pooled, sequence)
