"""OPERA-GT: a masked auto-encoder, pretrained on respiratory sounds."""

import math

from torch import Tensor, nn
from torch.nn import functional

from coughkit.contracts.nn import Encoding, FeatureShape
from coughkit_plugins.backbones.opera import Opera
from coughkit_plugins.backbones.transformer import (
    TIMM_NAMES,
    PatchTransformer,
    Size,
    prefixed,
    sincos_positions,
)
from coughkit_plugins.frontends.opera_mel import own_frames, unit_range
from coughkit_plugins.windows import at_own_lengths, at_starts, in_windows, padded

FRAMES, PATCH = 256, 4
MIN_FRAMES = 16  # the authors drop a shorter last piece
SIZES = {"tiny": Size(32, 2, 1), "base": Size(384, 12, 6)}


class OperaGt(PatchTransformer, Opera):
    """OPERA-GT: a ViT on 4 x 4 patches of 8.18 s windows."""

    frontend = {"name": "opera-mel", "min_s": 8.18, "trim": "opera-windows"}
    hub = {"base": "hf://evelyn0414/OPERA/encoder-operaGT.ckpt"}
    renaming = TIMM_NAMES
    extras = ("mask_token$", "decoder_")

    def assemble(self, features: FeatureShape, drop_path: float) -> None:
        """The ViT and its fixed positions."""
        self.build(SIZES[self.size], drop_path, PATCH, PATCH)
        # The authors' table is laid out for another grid, so a file's own replaces this one.
        table = sincos_positions(FRAMES // PATCH, features.bins // PATCH, self.dim)
        self.pos_embed = nn.Buffer(functional.pad(table, (0, 0, 1, 0)))

    def forward(self, features: Tensor) -> Encoding:
        """(batch, channels, 64, frames) -> the patches' mean, and a step for every 4 frames."""
        if not self.as_authors:
            return in_windows(self._rescaled, features, FRAMES, FRAMES // 2)
        image = padded(features[:, :1], PATCH)
        frames = own_frames(features).clamp(min=PATCH)
        encode = self._encode if image.shape[3] <= FRAMES else self._in_pieces
        return at_own_lengths(encode, image, frames, image.shape[3] // PATCH)

    def _in_pieces(self, image: Tensor) -> Encoding:
        """Pieces that follow each other: the front end's windows, if it made any."""
        starts = range(0, max(1, image.shape[3] - MIN_FRAMES + 1), FRAMES)
        return at_starts(self._encode, image, FRAMES, starts)

    def _rescaled(self, window: Tensor) -> Encoding:
        frames = math.ceil(window.shape[3] / PATCH) * PATCH
        return self._encode(padded(unit_range(window), frames))

    def _encode(self, image: Tensor) -> Encoding:
        grid = self.patch_embed(image.transpose(2, 3))
        tokens = prefixed(self.cls_token, grid.flatten(2).transpose(1, 2))
        tokens = self.blocks(tokens + self.pos_embed[:, : tokens.shape[1]])
        sequence = tokens[:, 1:].unflatten(1, grid.shape[2:]).mean(dim=2)
        return Encoding(self.norm(sequence.mean(dim=1)), self.norm(sequence))
