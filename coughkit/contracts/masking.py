"""What a backbone adds to its contract to be pretrained by a teacher and a student."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

from torch import Tensor

from coughkit.contracts.nn import Backbone


class PatchEncoding(NamedTuple):
    """`summary` (batch, dim), `patches` (batch, count, dim), and from each layer the
    (batch, count, dim) activations that a teacher's targets are made of."""

    summary: Tensor
    patches: Tensor
    layers: list[Tensor]


class MaskableBackbone(Backbone):
    """A backbone that can encode any subset of a clip's patches."""

    window_frames: int
    """The most frames that `embed_patches` takes."""
    decoder_weights: Mapping[str, Tensor] = {}
    """The pretraining decoder, where `load_pretrained` found one in the file."""

    @abstractmethod
    def embed_patches(self, features: Tensor) -> Tensor:
        """(batch, channels, bins, frames) -> (batch, times, bands, dim), positions included.

        A patch must depend on no other, or the student would see what is masked.
        """

    @abstractmethod
    def encode_patches(self, patches: Tensor) -> PatchEncoding:
        """Encode (batch, count, dim) embedded patches, in any number and order."""
