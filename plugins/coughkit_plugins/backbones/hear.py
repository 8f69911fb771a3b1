"""HeAR, Health Acoustic Representations (Baur et al. 2024)."""

from functools import partial
from typing import Annotated, Literal

from timm.models.vision_transformer import Block
from torch import Tensor, nn

from coughkit.contracts.nn import Encoding, FeatureShape
from coughkit_plugins.backbones.published import SIZE_HELP, DropPath, Tensors, Weights
from coughkit_plugins.backbones.transformer import (
    PATCH,
    SIZES,
    PatchTransformer,
    from_transformers,
    learned,
    prefixed,
)
from coughkit_plugins.frontends.hear_pcen import FRAMES
from coughkit_plugins.windows import padded


class Hear(PatchTransformer):
    """HeAR: a ViT on two-second windows, pretrained on health sounds."""

    frontend = {"name": "hear-pcen"}
    licence = "Health AI Developer Foundations terms of use"
    pretraining_data = ("health sounds",)
    hub = {"large": "hf://google/hear-pytorch/pytorch_model.bin"}
    after_blocks = ("norm", "pooler")
    window_frames = FRAMES

    def __init__(
        self,
        features: FeatureShape,
        *,
        size: Annotated[Literal["tiny", "large"], SIZE_HELP] = "large",
        weights: Weights = None,
        drop_path: DropPath = 0.0,
    ) -> None:
        super().__init__(size, weights)
        width = SIZES[size].dim
        tanh_gelu = partial(nn.GELU, approximate="tanh")
        self.build(SIZES[size], drop_path, block=partial(Block, act_layer=tanh_gelu))
        self.grid = FRAMES // PATCH, features.bins // PATCH
        self.pos_embed = learned(1, 1 + self.grid[0] * self.grid[1], width)
        self.dim, self.sequence_dim = width // 2, width
        self.pooler = nn.Linear(width, self.dim)

    def _encode(self, features: Tensor) -> Encoding:
        """(batch, 1, 128, 192) -> the pooled class token, and 12 steps."""
        grid = self.patch_embed(padded(features, FRAMES).transpose(2, 3))
        tokens = prefixed(self.cls_token, grid.flatten(2).transpose(1, 2)) + self.pos_embed
        tokens = self.norm(self.blocks(tokens))
        return Encoding(self.pooler(tokens[:, 0]), tokens[:, 1:].unflatten(1, self.grid).mean(2))

    def adapt(self, tensors: Tensors) -> Tensors:
        """From a Hugging Face ViTModel."""
        return from_transformers(tensors, "vit")
