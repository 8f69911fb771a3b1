"""What the spectrogram transformers share: timm's blocks behind a grid of patches."""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Annotated, Any, Literal, NamedTuple, get_args

import torch
from timm.models.vision_transformer import Block, init_weights_vit_timm
from torch import Tensor, nn

from coughkit.contracts.nn import Encoding
from coughkit.errors import CoughkitError
from coughkit_plugins.backbones.published import Published, Tensors, renamed
from coughkit_plugins.windows import in_windows

PATCH, EPSILON = 16, 1e-6
Strides = Literal[10, 12, 14, 16]
Stride = Annotated[Strides, "between patches; it must be that of the weights"]
Pad = Annotated[
    bool | None, "pad clips to 10.24 s as the authors do; null: yes, except at size tiny"
]


class Size(NamedTuple):
    """A transformer's width, number of blocks and attention heads."""

    dim: int
    depth: int
    heads: int


SIZES = {
    "tiny": Size(96, 4, 3),
    "base": Size(768, 12, 12),
    "large": Size(1024, 24, 16),
}
# The library renamed its layers in version 5; its saved files keep the older names.
TRANSFORMERS_NAMES = {
    r"^embeddings\.patch_embeddings\.projection\.": "patch_embed.",
    r"^embeddings\.position_embeddings": "pos_embed",
    r"^embeddings\.distillation_token": "dist_token",
    r"^embeddings\.": "",
    r"^(encoder\.layer|layers)\.": "blocks.",
    r"\.layernorm_before\.": ".norm1.",
    r"\.layernorm_after\.": ".norm2.",
    r"\.attention\.(?:attention\.)?([qkv])(?:uery|ey|alue|_proj)\.": r".attn.\1.",
    r"\.attention\.(output\.dense|o_proj)\.": ".attn.proj.",
    r"\.intermediate\.dense\.": ".mlp.fc1.",
    r"\.output\.dense\.": ".mlp.fc2.",
    r"^layernorm\.": "norm.",
    r"^pooler\.dense\.": "pooler.",
}
TIMM_NAMES = {r"^patch_embed\.proj\.": "patch_embed."}


class PatchTransformer(Published):
    """A patch embedding, a class token, blocks and a norm. Subclasses add the positions."""

    window_frames: int
    """The most frames that `_encode` takes."""
    after_blocks: tuple[str, ...] = ("norm",)
    """The modules that act after the last block."""

    def build(
        self,
        size: Size,
        drop_path: float,
        patch: int = PATCH,
        stride: int = PATCH,
        block: Any = Block,
    ) -> None:
        """Make the shared modules."""
        self.dim = size.dim
        self.patch_embed = nn.Conv2d(1, size.dim, patch, stride)
        self.cls_token = learned(1, 1, size.dim)
        norm = partial(nn.LayerNorm, eps=EPSILON)
        self.blocks = nn.Sequential()
        for depth in range(size.depth):
            rate = drop_path * depth / (size.depth - 1)
            self.blocks.append(
                block(size.dim, size.heads, qkv_bias=True, drop_path=rate, norm_layer=norm)
            )
        self.norm = norm(size.dim)
        if self.starts_random:
            self.blocks.apply(init_weights_vit_timm)

    def forward(self, features: Tensor) -> Encoding:
        """(batch, 1, bins, frames) -> the mean of its windows, and their steps in order."""
        return in_windows(self._encode, features, self.window_frames)

    @abstractmethod
    def _encode(self, features: Tensor) -> Encoding:
        """One window."""

    def layers(self) -> list[list[nn.Parameter]]:
        """The embeddings, then each block; what follows the blocks goes with the last."""
        groups = [list(block.parameters()) for block in self.blocks]
        for name in self.after_blocks:
            groups[-1] += self.get_submodule(name).parameters()
        placed = {id(parameter) for group in groups for parameter in group}
        return [[p for p in self.parameters() if id(p) not in placed], *groups]


def learned(*shape: int) -> nn.Parameter:
    """A token or a table of positions, at its random start."""
    return nn.Parameter(torch.randn(shape) * 0.02)


def prefixed(tokens: Tensor, patches: Tensor) -> Tensor:
    """(1, count, dim) tokens in front of every clip's (batch, patches, dim)."""
    return torch.cat([tokens.expand(len(patches), -1, -1), patches], dim=1)


def patch_count(length: int, stride: int) -> int:
    """How many patches fit along an axis."""
    return (length - PATCH) // stride + 1


def sincos_positions(times: int, bands: int, dim: int) -> Tensor:
    """(1, times * bands, dim), time-major; the first half of the channels encodes the band."""
    rates = 10000 ** -(torch.arange(dim // 4) / (dim // 4))
    angles = torch.arange(max(times, bands))[:, None] * rates
    waves = torch.cat([angles.sin(), angles.cos()], dim=1)
    by_band, by_time = waves[:bands], waves[:times]
    return torch.cat([by_band.repeat(times, 1), by_time.repeat_interleave(bands, 0)], dim=1)[None]


def check_stride(stride: int, stored: torch.Size, length_at: Callable[[int], int]) -> None:
    """Files do not store their stride, but the `stored` length of their position table tells it."""
    fitting = [other for other in get_args(Strides) if (length_at(other),) == stored]
    if fitting and stride not in fitting:
        raise CoughkitError(
            f"These weights were trained with patches {fitting[0]} apart, not {stride}. Set "
            f"backbone.stride={fitting[0]}."
        )


def from_transformers(tensors: Tensors, prefix: str) -> Tensors:
    """A Hugging Face ViT's tensors under timm's names, with query, key and value joined."""
    tensors = renamed(tensors, {rf"^{prefix}\.": ""} | TRANSFORMERS_NAMES)
    for query in [name for name in tensors if ".attn.q." in name]:
        names = [query.replace(".q.", f".{part}.") for part in "qkv"]
        if all(name in tensors and tensors[name].shape == tensors[query].shape for name in names):
            tensors[query.replace(".q.", ".qkv.")] = torch.cat([tensors.pop(n) for n in names])
    return tensors
