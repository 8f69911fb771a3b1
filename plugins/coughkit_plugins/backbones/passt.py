"""PaSST, the Patchout faSt Spectrogram Transformer (Koutini et al. 2022)."""

from typing import Annotated, Literal

import torch
from torch import Tensor

from coughkit.contracts.nn import Encoding, FeatureShape
from coughkit.errors import CoughkitError
from coughkit.settings import Share
from coughkit_plugins.backbones.published import DropPath, Tensors, Weights
from coughkit_plugins.backbones.transformer import (
    PATCH,
    SIZES,
    TIMM_NAMES,
    PatchTransformer,
    Stride,
    check_stride,
    learned,
    patch_count,
    prefixed,
)
from coughkit_plugins.frontends.passt_mel import SILENCE
from coughkit_plugins.windows import padded

FRAMES = 1000
PUBLISHED = {"base": SIZES["base"], "light": SIZES["base"]._replace(depth=7)}


class Passt(PatchTransformer):
    """PaSST: a distilled ViT that leaves out part of its patches while it trains."""

    frontend = {"name": "passt-mel"}
    licence = "Apache-2.0 (the repository's; none is stated for the weights)"
    pretraining_data = ("imagenet", "audioset")
    adjustable = ("patchout_time", "patchout_frequency", "patchout_patches", "drop_path")
    renaming = {r"^net\.": ""} | TIMM_NAMES
    window_frames = FRAMES
    extras = (r"(head|head_dist)\.", "device_proxy$")

    def __init__(
        self,
        features: FeatureShape,
        *,
        size: Annotated[
            Literal["tiny", "base", "light"], "base is PaSST-S, light PaSST-L"
        ] = "base",
        weights: Weights = None,
        stride: Stride = 10,
        patchout_time: Annotated[Share, "share of the columns left out in training"] = 0.2,
        patchout_frequency: Annotated[
            Share, "share of the patches' rows dropped in training"
        ] = 0.25,
        patchout_patches: Annotated[Share, "share of the single patches that remain"] = 0.0,
        drop_path: DropPath = 0.0,
    ) -> None:
        super().__init__(size, weights)
        self.build((SIZES | PUBLISHED)[size], drop_path, stride=stride)
        self.stride = stride
        self.patchout = patchout_time, patchout_frequency, patchout_patches
        self.dist_token = learned(1, 1, self.dim)
        self.new_pos_embed = learned(1, 2, self.dim)
        self.freq_new_pos_embed = learned(1, self.dim, patch_count(features.bins, stride), 1)
        self.time_new_pos_embed = learned(1, self.dim, 1, patch_count(FRAMES, stride))

    def _encode(self, features: Tensor) -> Encoding:
        """(batch, 1, 128, frames) -> the mean of the two tokens, and a step for each column.

        A column that patchout leaves out is a step of zeros.
        """
        grid = self.patch_embed(padded(features, PATCH, SILENCE))
        bands, times = grid.shape[2:]
        spare = self.time_new_pos_embed.shape[3] - times
        first = int(torch.randint(spare + 1, ())) if self.training else 0
        grid = grid + self.time_new_pos_embed[..., first : first + times] + self.freq_new_pos_embed
        kept = self._kept_patches(bands, times).to(grid.device)
        special = torch.cat([self.cls_token, self.dist_token], dim=1) + self.new_pos_embed
        tokens = self.norm(self.blocks(prefixed(special, grid.flatten(2).transpose(1, 2)[:, kept])))
        in_column = (kept % times == torch.arange(times, device=grid.device)[:, None]).to(tokens)
        sequence = in_column / in_column.sum(dim=1, keepdim=True).clamp(min=1) @ tokens[:, 2:]
        return Encoding(tokens[:, :2].mean(dim=1), sequence)

    def _kept_patches(self, bands: int, times: int) -> Tensor:
        """Indices into the flattened grid, in order; one draw serves the whole batch."""
        if not self.training:
            return torch.arange(bands * times)
        columns, rows = _survivors(times, self.patchout[0]), _survivors(bands, self.patchout[1])
        kept = (rows[:, None] * times + columns).flatten()
        return kept[_survivors(len(kept), self.patchout[2])]

    def adapt(self, tensors: Tensors) -> Tensors:
        """From the authors' files, or a saved hear21passt wrapper."""
        tensors = super().adapt(tensors)
        depth = len({name.split(".")[1] for name in tensors if name.startswith("blocks.")})
        for size, published in PUBLISHED.items():
            if published.depth == depth != len(self.blocks):
                raise CoughkitError(
                    f"These weights have {depth} blocks, not {len(self.blocks)}. Set "
                    f"backbone.size={size}."
                )
        length = tensors.get("time_new_pos_embed", self.time_new_pos_embed).shape[3:]
        check_stride(self.stride, length, lambda stride: patch_count(FRAMES, stride))
        return tensors


def _survivors(count: int, share_dropped: float) -> Tensor:
    return torch.randperm(count)[: max(1, count - round(count * share_dropped))].sort().values
