"""EAT, the Efficient Audio Transformer (Chen et al. 2024)."""

import math
from typing import Annotated, Literal

import torch
from timm.models.vision_transformer import Block
from torch import Tensor, nn

from coughkit.contracts.masking import MaskableBackbone, PatchEncoding
from coughkit.contracts.nn import Encoding
from coughkit_plugins.backbones.published import SIZE_HELP, DropPath, Tensors, Weights
from coughkit_plugins.backbones.transformer import (
    PATCH,
    SIZES,
    Pad,
    PatchTransformer,
    prefixed,
    sincos_positions,
)
from coughkit_plugins.frontends.fbank import FbankShape
from coughkit_plugins.windows import padded

Pooling = Annotated[
    Literal["cls", "mean", "padded-mean"],
    "the class token; the mean of the clip's patches; or of the padding's too, as the authors' is",
]


class PostNormBlock(Block):
    """timm's block with each norm moved to after its residual sum."""

    def forward(self, tokens: Tensor) -> tuple[Tensor, Tensor]:
        """The block's output, and its MLP's, from which a teacher's targets are made."""
        tokens = self.norm1(tokens + self.drop_path1(self.attn(tokens)))
        change = self.mlp(tokens)
        return self.norm2(tokens + self.drop_path2(change)), change


class Eat(PatchTransformer, MaskableBackbone):
    """EAT: a transformer on 16 x 16 patches of the filter bank, which can be pretrained here."""

    frontend = {"name": "fbank", "mean": -4.268, "std": 4.569}
    licence = "MIT (the repository's; none is stated for the weights)"
    pretraining_data = ("audioset",)
    hub = {
        "base": "hf://worstchan/EAT-base_epoch30_finetune_AS2M",
        "large": "hf://worstchan/EAT-large_epoch20_finetune_AS2M",
    }
    renaming = {
        r"^model\.": "",
        r"^modality_encoders\.IMAGE\.": "",
        r"^local_encoder\.proj\.": "patch_embed.",
        r"^extra_tokens$": "cls_token",
        r"^fixed_positional_encoder\.": "",
        r"^(context_encoder\.norm|pre_norm)\.": "norm.",
    }
    extras = (r"(decoder|fc_norm|head)\.",)
    adjustable = ("pad", "pooling", "drop_path")
    after_blocks = ()  # its one norm comes before them
    window_frames = 1024

    def __init__(
        self,
        features: FbankShape,
        *,
        size: Annotated[Literal["tiny", "base", "large"], SIZE_HELP] = "base",
        weights: Weights = None,
        pad: Pad = None,
        pooling: Pooling = "cls",
        drop_path: DropPath = 0.0,
    ) -> None:
        super().__init__(size, weights)
        self.build(SIZES[size], drop_path, block=PostNormBlock)
        nn.init.normal_(self.cls_token)
        # Under torch's smaller default the positions drown the sound in a new teacher's targets.
        nn.init.xavier_uniform_(self.patch_embed.weight.view(self.dim, -1))
        self.pad = size != "tiny" if pad is None else pad
        self.padding, self.pooling = features.padding, pooling
        self.positions = nn.Buffer(
            sincos_positions(self.window_frames // PATCH, features.bins // PATCH, self.dim)
        )

    def embed_patches(self, features: Tensor) -> Tensor:
        """(batch, 1, 128, at most 1024 frames) -> (batch, times, 8, dim)."""
        frames = self.window_frames if self.pad else math.ceil(features.shape[3] / PATCH) * PATCH
        image = padded(features, frames, self.padding).transpose(2, 3)
        grid = self.patch_embed(image).permute(0, 2, 3, 1)
        return grid + self.positions.unflatten(1, (-1, grid.shape[2]))[:, : grid.shape[1]]

    def encode_patches(self, patches: Tensor) -> PatchEncoding:
        """(batch, count, dim) through the blocks. EAT's one norm comes before them."""
        tokens, layers = self.norm(prefixed(self.cls_token, patches)), []
        for block in self.blocks:
            tokens, change = block(tokens)
            layers.append(change[:, 1:])
        return PatchEncoding(tokens[:, 0], tokens[:, 1:], layers)

    def _encode(self, features: Tensor) -> Encoding:
        """(batch, 1, 128, frames) -> a step for every 16 frames."""
        grid = self.embed_patches(features)
        summary, patches, _ = self.encode_patches(grid.flatten(1, 2))
        steps = math.ceil(features.shape[3] / PATCH)
        sequence = patches.unflatten(1, grid.shape[1:3])[:, :steps].mean(dim=2)
        if self.pooling == "padded-mean":
            return Encoding(patches.mean(dim=1), sequence)
        return Encoding(summary if self.pooling == "cls" else sequence.mean(dim=1), sequence)

    def adapt(self, tensors: Tensors) -> Tensors:
        """From fairseq's pretrained or fine-tuned layout, or the Hugging Face one."""
        tensors = super().adapt(tensors)
        self.decoder_weights = {
            name.removeprefix("decoder."): tensor
            for name, tensor in tensors.items()
            if name.startswith("decoder.")
        }
        stored = tensors.get("positions")
        if stored is not None and stored.shape[::2] == self.positions.shape[::2]:
            # Tables differ in length, and a window uses only the first rows.
            whole = torch.cat([stored, self.positions[:, stored.shape[1] :]], dim=1)
            tensors["positions"] = whole[:, : self.positions.shape[1]]
        return tensors
