"""AST, the Audio Spectrogram Transformer (Gong et al. 2021)."""

from typing import Annotated, Literal

import torch
from torch import Tensor

from coughkit.contracts.nn import Encoding
from coughkit_plugins.backbones.published import SIZE_HELP, DropPath, Tensors, Weights
from coughkit_plugins.backbones.transformer import (
    PATCH,
    SIZES,
    TIMM_NAMES,
    Pad,
    PatchTransformer,
    Stride,
    check_stride,
    from_transformers,
    learned,
    patch_count,
    prefixed,
)
from coughkit_plugins.frontends.fbank import BINS, FbankShape
from coughkit_plugins.windows import padded

FRAMES = 1024


class Ast(PatchTransformer):
    """AST: a distilled ViT on overlapping patches of the filter bank."""

    frontend = {"name": "fbank"}
    licence = "BSD-3-Clause (the repository's; none is stated for the weights)"
    pretraining_data = ("imagenet", "audioset")
    hub = {"base": "hf://MIT/ast-finetuned-audioset-10-10-0.4593"}
    adjustable = ("pad", "drop_path")
    extras = (r"(head|head_dist|mlp_head|classifier)\.",)
    renaming = {r"^(module\.)?(v\.)?": ""} | TIMM_NAMES
    window_frames = FRAMES

    def __init__(
        self,
        features: FbankShape,
        *,
        size: Annotated[Literal["tiny", "base"], SIZE_HELP] = "base",
        weights: Weights = None,
        pad: Pad = None,
        stride: Stride = 10,
        drop_path: DropPath = 0.0,
    ) -> None:
        super().__init__(size, weights)
        self.build(SIZES[size], drop_path, stride=stride)
        self.stride, self.padding = stride, features.padding
        pads = size != "tiny" if pad is None else pad
        self.min_frames = FRAMES if pads else PATCH
        self.dist_token = learned(1, 1, self.dim)
        self.pos_embed = learned(1, _tokens(stride), self.dim)

    def _encode(self, features: Tensor) -> Encoding:
        """(batch, 1, 128, frames) -> the mean of the two tokens, and a step for each column."""
        grid = self.patch_embed(padded(features, self.min_frames, self.padding)).permute(0, 2, 3, 1)
        bands, times = grid.shape[1:3]
        table = self.pos_embed[:, 2:].unflatten(1, (bands, -1))
        first = table.shape[2] // 2 - times // 2  # a shorter clip takes the middle of the table
        patches = (grid + table[:, :, first : first + times]).flatten(1, 2)
        special = torch.cat([self.cls_token, self.dist_token], dim=1) + self.pos_embed[:, :2]
        tokens = self.norm(self.blocks(prefixed(special, patches)))
        steps = max(1, patch_count(features.shape[3], self.stride))
        sequence = tokens[:, 2:].unflatten(1, (bands, times)).mean(dim=1)
        return Encoding(tokens[:, :2].mean(dim=1), sequence[:, :steps])

    def adapt(self, tensors: Tensors) -> Tensors:
        """From the authors' layout, or the Hugging Face one."""
        tensors = from_transformers(super().adapt(tensors), "audio_spectrogram_transformer")
        check_stride(self.stride, tensors.get("pos_embed", self.pos_embed).shape[1:2], _tokens)
        return tensors


def _tokens(stride: int) -> int:
    return 2 + patch_count(BINS, stride) * patch_count(FRAMES, stride)
