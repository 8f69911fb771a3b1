"""The linear probe of the OPERA benchmark (Zhang et al. 2024)."""

from typing import Annotated

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from coughkit.contracts import Array, EstimatorHead
from coughkit.evaluation.classification import auroc
from coughkit.settings import Count, NonNegative, Positive, Share
from coughkit_plugins.heads.arrays import Arrays, linear_probabilities


class OperaProbe(EstimatorHead):
    """One linear layer on unstandardised features, by Adam; keeps its best validation epoch."""

    def __init__(
        self,
        *,
        epochs: Annotated[Count, "passes over the training recordings"] = 64,
        batch_size: Annotated[Count, "recordings in one update"] = 64,
        lr: Annotated[Positive, "learning rate"] = 1e-4,
        lr_decay: Annotated[Share, "the rate is multiplied by this after each epoch"] = 0.97,
        l2: Annotated[NonNegative, "times the sum of squared weights and biases"] = 1e-5,
        clip_norm: Annotated[Positive, "largest gradient norm"] = 1.0,
    ) -> None:
        super().__init__()
        self.epochs, self.batch_size, self.lr, self.lr_decay = epochs, batch_size, lr, lr_decay
        self.l2, self.clip_norm = l2, clip_norm
        self._by_epoch: list[Arrays] = []

    def fit(self, features: Array, targets: Array, weights: Array, seed: int) -> None:
        """The seed sets the start and the batches. The last epoch stands until `select`."""
        inputs, classes = torch.tensor(features).float(), torch.tensor(targets).long()
        row_weights = torch.tensor(weights).float()
        self._by_epoch = []
        with torch.random.fork_rng(devices=[]), torch.enable_grad():
            torch.manual_seed(seed)
            layer = nn.Linear(inputs.shape[1], int(classes.max()) + 1)
            optimiser = torch.optim.Adam(layer.parameters(), self.lr)
            schedule = torch.optim.lr_scheduler.ExponentialLR(optimiser, self.lr_decay)
            for _ in range(self.epochs):
                for rows in torch.randperm(len(inputs)).split(self.batch_size):
                    losses = functional.cross_entropy(
                        layer(inputs[rows]), classes[rows], reduction="none"
                    )
                    penalty = layer.weight.square().sum() + layer.bias.square().sum()
                    optimiser.zero_grad()
                    ((losses * row_weights[rows]).mean() + self.l2 * penalty).backward()
                    nn.utils.clip_grad_norm_(layer.parameters(), self.clip_norm)
                    optimiser.step()
                schedule.step()
                self._by_epoch.append({k: t.numpy().copy() for k, t in layer.state_dict().items()})
        self.fitted = dict(self._by_epoch[-1])

    def select(self, features: Array, targets: Array) -> None:
        """Keep the first epoch with the best AUROC on these validation rows."""
        rows = features.astype(float)
        aurocs = [auroc(targets, linear_probabilities(rows, layer)) for layer in self._by_epoch]
        if np.isfinite(aurocs).any():
            self.fitted = dict(self._by_epoch[int(np.nanargmax(aurocs))])

    def scores(self, features: Array) -> Array:
        return linear_probabilities(features.astype(float), self.fitted)
