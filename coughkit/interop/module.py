"""A saved model or a backbone as a `torch.nn.Module` on waveforms."""

from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from coughkit.contracts.nn import Encoding
from coughkit.errors import CoughkitError
from coughkit.inference.network import Network, encode_each
from coughkit.inference.saved import SHIPPED, SavedModel
from coughkit.interop.opening import open_model
from coughkit.recipe.documents import Overrides


class WaveformModule(nn.Module):
    """Takes (batch, samples) from -1 to 1 at `sample_rate`. Each row is one clip: none is cut.

    A backbone gives its pooled (batch, `dim`) vectors. A model gives a dict by task, of its
    members' mean scores: (batch, classes), (batch, 1) for a number, or (batch, steps, 2) for
    frames. Gradients flow through all but scikit-learn heads.
    """

    def __init__(self, networks: list[Network]) -> None:
        super().__init__()
        self.networks: Any = nn.ModuleList(networks)
        self.sample_rate, self.dim = networks[0].frontend.sample_rate, networks[0].backbone.dim
        self.tasks = networks[0].spec.outputs

    def encode(self, waveforms: Tensor) -> Encoding:
        """The first member's `pooled` (batch, dim) and `sequence` (batch, steps, width)."""
        return self.networks[0].encode(_checked(waveforms))

    def forward(self, waveforms: Tensor) -> Tensor | dict[str, Tensor]:
        """Vectors, or scores by task."""
        if not self.tasks:
            return self.encode(waveforms).pooled
        encodings = encode_each(self.networks, _checked(waveforms))
        pairs = list(zip(self.networks, encodings, strict=True))
        return {
            name: torch.stack([_scores(*pair, name) for pair in pairs]).mean(0)
            for name in self.tasks
        }


def load_module(
    model: SavedModel | str | Path = SHIPPED, overrides: Overrides = ()
) -> WaveformModule:
    """A saved model, or a named backbone with its `overrides`; on the CPU, and in eval mode."""
    return WaveformModule(open_model(model, overrides).networks).cpu().eval()


def _scores(network: Network, encoding: Encoding, name: str) -> Tensor:
    if head := network.torch_heads.get(name):
        return head.scores(network.logits(encoding, name))
    detached = Encoding(*(part.detach() for part in encoding))
    return torch.from_numpy(network.scores(detached, name)).to(encoding.pooled)


def _checked(waveforms: Tensor) -> Tensor:
    if isinstance(waveforms, Tensor) and waveforms.ndim == 2 and waveforms.is_floating_point():
        return waveforms.float()
    given = f"{type(waveforms).__name__} {tuple(getattr(waveforms, 'shape', ()))}"
    raise CoughkitError(f"Give a float tensor shaped (batch, samples), not {given}.")
