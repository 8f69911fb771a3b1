"""A head that finds each cough in time."""

from typing import Annotated

from torch import Tensor, nn
from torch.nn import functional

from coughkit.contracts.nn import Encoding, Head, HeadShape
from coughkit.settings import Positive


class EventsHead(Head):
    """Scores coughing and cough onsets at every step; the onsets split a bout into coughs."""

    level = "frame"
    decoding = {"method": "onsets"}

    def __init__(
        self,
        shape: HeadShape,
        *,
        onset_weight: Annotated[
            Positive, "weight of the loss on coughs' starts, against that on coughing"
        ] = 3.0,
    ) -> None:
        super().__init__()
        self.onset_weight = onset_weight
        self.linear = nn.Linear(shape.dim, 2)
        nn.init.constant_(self.linear.bias, -3.0)  # coughs are rare

    def forward(self, encoding: Encoding) -> Tensor:
        """-> (batch, steps, 2) logits."""
        return self.linear(encoding.sequence)

    def loss(self, logits: Tensor, targets: Tensor, class_weights: Tensor) -> Tensor:
        """Binary cross-entropy over the steps whose target is known."""
        known = ~targets.isnan()
        targets = targets.nan_to_num()
        losses = functional.binary_cross_entropy_with_logits(
            logits.float(), targets, reduction="none"
        )
        losses = losses * known * class_weights[0].lerp(class_weights[1], targets)
        per_output = losses.sum(dim=(0, 1)) / known.sum(dim=(0, 1)).clamp(min=1)
        return per_output[0] + self.onset_weight * per_output[1]

    def scores(self, logits: Tensor) -> Tensor:
        return logits.float().sigmoid()
