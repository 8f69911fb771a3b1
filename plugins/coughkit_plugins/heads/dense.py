"""Heads that classify a clip from its pooled vector."""

from typing import Annotated

from torch import Tensor, nn
from torch.nn import functional

from coughkit.contracts.nn import Encoding, Head, HeadShape
from coughkit.settings import Count, Share

Dropout = Annotated[Share, "share of units set to zero in training"]
Smoothing = Annotated[Share, "share of each target spread over all classes"]


class _DenseHead(Head):
    pooled_only = True

    def __init__(self, net: nn.Module, label_smoothing: float) -> None:
        super().__init__()
        self.net, self.label_smoothing = net, label_smoothing

    def forward(self, encoding: Encoding) -> Tensor:
        """-> (batch, classes) logits."""
        return self.net(encoding.pooled)

    def loss(self, logits: Tensor, targets: Tensor, class_weights: Tensor) -> Tensor:
        """Weighted cross-entropy over the clips that have a label."""
        total = functional.cross_entropy(
            logits.float(),
            targets,
            class_weights,
            ignore_index=-1,
            reduction="sum",
            label_smoothing=self.label_smoothing,
        )
        return total / (targets >= 0).sum().clamp(min=1)

    def scores(self, logits: Tensor) -> Tensor:
        return logits.float().softmax(dim=-1)


class LinearHead(_DenseHead):
    """One linear layer, for two or more classes."""

    def __init__(
        self, shape: HeadShape, *, dropout: Dropout = 0.0, label_smoothing: Smoothing = 0.0
    ) -> None:
        net = nn.Sequential(nn.Dropout(dropout), nn.Linear(shape.dim, shape.classes))
        super().__init__(net, label_smoothing)


class MlpHead(_DenseHead):
    """Layer normalisation and one hidden layer, for two or more classes."""

    def __init__(
        self,
        shape: HeadShape,
        *,
        hidden: Annotated[Count, "width of the hidden layer"] = 128,
        dropout: Dropout = 0.2,
        label_smoothing: Smoothing = 0.0,
    ) -> None:
        net = nn.Sequential(
            nn.LayerNorm(shape.dim),
            nn.Linear(shape.dim, hidden),
            nn.GELU(),
            nn.Dropout(dropout),
            nn.Linear(hidden, shape.classes),
        )
        super().__init__(net, label_smoothing)
