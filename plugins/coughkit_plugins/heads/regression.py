"""A head that predicts a number from a clip's pooled vector."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from coughkit.contracts.nn import Encoding, Head, HeadShape
from coughkit_plugins.heads.dense import Dropout


class RegressionHead(Head):
    """One linear layer that predicts a number, such as FEV1, in the label's own units."""

    pooled_only = gives_numbers = True

    def __init__(self, shape: HeadShape, *, dropout: Dropout = 0.0) -> None:
        super().__init__()
        self.dropout, self.linear = nn.Dropout(dropout), nn.Linear(shape.dim, 1)
        with torch.no_grad():
            self.linear.weight *= 0.1  # starts near the mean, however large the features are
        self.mean, self.deviation = nn.Buffer(torch.zeros(())), nn.Buffer(torch.ones(()))

    def adapt_to(self, targets: Tensor) -> None:
        """Take the labels' scale, unless a saved model has given one."""
        known = targets[targets.isfinite()]
        if self.mean == 0 and self.deviation == 1:
            self.mean.fill_(known.mean())
            self.deviation.fill_(float(known.std(correction=0)) or 1.0)

    def forward(self, encoding: Encoding) -> Tensor:
        """-> (batch, 1), in the label's units."""
        return self.mean + self.deviation * self.linear(self.dropout(encoding.pooled)).float()

    def loss(self, logits: Tensor, targets: Tensor, class_weights: Tensor) -> Tensor:
        """Huber's loss in standard deviations, over the clips that have a label."""
        known = targets.isfinite()
        errors = (logits[:, 0] - targets.nan_to_num().float()) * class_weights[0].sqrt() * known
        total = functional.huber_loss(errors, torch.zeros_like(errors), reduction="sum")
        return 2 * total / known.sum().clamp(min=1)

    def scores(self, logits: Tensor) -> Tensor:
        return logits
