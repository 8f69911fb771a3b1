"""What backbones share that can be read at an earlier layer than their output."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Annotated, Literal

import torch
from annotated_types import Ge

from coughkit.contracts.nn import Backbone, Encoding
from coughkit.errors import CoughkitError

Layer = Annotated[
    Annotated[int, Ge(0)] | Literal["auto"] | None,
    "the layer to read, from 0; auto lets each fold choose; null takes the model's output",
]
LAST_LAYER_ADVICE = (
    "is read at its output, which often suits coughs less than an earlier layer does. With "
    "backbone.layer=auto, each fold chooses the layer."
)


class Layered(Backbone):
    """`wanted` are the layers that are read, in order; none for the model's own output."""

    wanted: list[int]

    def read_at(self, layer: int | str | None, widths: Sequence[int], model: str) -> None:
        """Set the backbone up for its `layer` setting. `widths` has one for each layer."""
        if isinstance(layer, int) and layer >= len(widths):
            raise CoughkitError(f"{model} has layers 0 to {len(widths) - 1}, not {layer}.")
        self.wanted = []
        if isinstance(layer, int):
            self.wanted, self.dim, self.sequence_dim = [layer], widths[layer], None
            self.freeze_unused()
        elif layer == "auto":
            self.layer_widths = tuple(widths)
            self.stop_after(len(widths) - 1)

    def stop_after(self, layer: int) -> None:
        self.wanted = list(range(layer + 1))
        self.dim, self.sequence_dim = sum(self.layer_widths[: layer + 1]), None
        self.freeze_unused()

    @abstractmethod
    def freeze_unused(self) -> None:
        """Keep training off the weights that have no part in the `wanted` layers."""


def side_by_side(layers: Sequence[Encoding]) -> Encoding:
    """Several layers' encodings as one. Each sequence is stretched to the first one's steps."""
    if len(layers) == 1:
        return layers[0]
    steps = layers[0].sequence.shape[1]
    places = torch.arange(steps, device=layers[0].sequence.device)
    sequences = [sequence[:, places * sequence.shape[1] // steps] for _, sequence in layers]
    return Encoding(torch.cat([pooled for pooled, _ in layers], 1), torch.cat(sequences, 2))
