"""OPERA-GT: a masked auto-encoder, pretrained on respiratory sounds."""

import math

from torch import Tensor, nn
from torch.nn import functional

from coughkit.contracts.nn import Encoding, FeatureShape
from coughkit_plugins.backbones.opera import Opera, hub_file
from coughkit_plugins.backbones.published import Tensors, renamed
from coughkit_plugins.backbones.transformer import (
    TIMM_NAMES,
    PatchTransformer,
    Size,
    prefixed,
    sincos_positions,
)
from coughkit_plugins.frontends.opera_mel import unit_range
from coughkit_plugins.windows import in_windows, padded

FRAMES, PATCH = 256, 4
SIZES = {"tiny": Size(32, 2, 1), "base": Size(384, 12, 6)}


class OperaGt(PatchTransformer, Opera):
    """OPERA-GT: a ViT on 4 x 4 patches of 8.18 s windows."""

    frontend = {"name": "opera-mel", "min_s": 8.18}
    hub = hub_file("GT")
    extras = ("mask_token$", "decoder_")

    def assemble(self, features: FeatureShape, drop_path: float) -> None:
        """The ViT and its fixed positions."""
        self.build(SIZES[self.size], drop_path, PATCH, PATCH)
        # The authors' table is laid out for another grid, so a file's own replaces this one.
        table = sincos_positions(FRAMES // PATCH, features.bins // PATCH, self.dim)
        self.pos_embed = nn.Buffer(functional.pad(table, (0, 0, 1, 0)))

    def forward(self, features: Tensor) -> Encoding:
        """(batch, 1, 64, frames) -> the patches' mean, and a step for every 4 frames."""
        return in_windows(self._encode, features, FRAMES, FRAMES // 2)

    def _encode(self, features: Tensor) -> Encoding:
        image = padded(unit_range(features), math.ceil(features.shape[3] / PATCH) * PATCH, 0.0)
        grid = self.patch_embed(image.transpose(2, 3))
        tokens = prefixed(self.cls_token, grid.flatten(2).transpose(1, 2))
        tokens = self.blocks(tokens + self.pos_embed[:, : tokens.shape[1]])
        sequence = tokens[:, 1:].unflatten(1, grid.shape[2:]).mean(dim=2)
        return Encoding(self.norm(sequence.mean(dim=1)), self.norm(sequence))

    def adapt(self, tensors: Tensors) -> Tensors:
        """From the authors' Lightning checkpoint."""
        return renamed(tensors, TIMM_NAMES)
