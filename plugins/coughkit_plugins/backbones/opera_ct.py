"""OPERA-CT: HTS-AT, pretrained by contrast on respiratory sounds."""

import re

from timm.models import SwinTransformer
from torch import Tensor, nn
from torch.nn import functional

from coughkit.contracts.nn import Encoding, FeatureShape
from coughkit_plugins.backbones.opera import CONTRASTIVE_HEAD, Opera, hub_file
from coughkit_plugins.backbones.published import Tensors, renamed
from coughkit_plugins.windows import in_windows

FRAMES, PIECES = 1024, 4
SIZES = {
    "tiny": {"embed_dim": 8, "depths": (2, 2, 2, 2), "num_heads": (1, 1, 2, 2)},
    "base": {"embed_dim": 96, "depths": (2, 2, 6, 2), "num_heads": (4, 8, 16, 32)},
}
NAMES = {r"^encoder\.encoder\.htsat\.": "", r"^(?=(patch_embed|layers|norm)\.)": "net."}


class OperaCt(Opera):
    """OPERA-CT: a Swin transformer on the spectrogram, stretched and folded into a square."""

    hub = hub_file("CT")
    extras = (
        CONTRASTIVE_HEAD,
        r"(spectrogram_extractor|logmel_extractor|tscam_conv|head)\.",
        r".*\.(relative_position_index|attn_mask)$",
    )

    def assemble(self, features: FeatureShape, drop_path: float) -> None:
        """A norm over the bands, then timm's Swin."""
        self.bn0 = nn.BatchNorm2d(features.bins)
        self.net = SwinTransformer(
            img_size=FRAMES // PIECES,
            in_chans=1,
            num_classes=0,
            window_size=8,
            drop_path_rate=drop_path,
            **SIZES[self.size],
        )
        self.dim = self.net.num_features

    def forward(self, features: Tensor) -> Encoding:
        """(batch, 1, 64, frames) -> the tokens' mean, and 32 steps for each 1024 frames or less."""
        return in_windows(self._encode, features, FRAMES, FRAMES // 2)

    def _encode(self, features: Tensor) -> Encoding:
        image = self.bn0(features.transpose(1, 2)).transpose(1, 2)
        image = functional.interpolate(
            image, (image.shape[2], FRAMES), mode="bicubic", align_corners=True
        )
        square = image.unflatten(3, (PIECES, -1)).transpose(2, 3).flatten(2, 3)
        tokens = self.net.forward_features(square)
        sequence = tokens.unflatten(1, (PIECES, -1)).mean(dim=2).flatten(1, 2)
        return Encoding(sequence.mean(dim=1), sequence)

    def layers(self) -> list[list[nn.Parameter]]:
        """The embedding, then each stage; the last norm goes with the last."""
        groups = [list(stage.parameters()) for stage in (self.net.patch_embed, *self.net.layers)]
        groups[0] += self.bn0.parameters()
        groups[-1] += self.net.norm.parameters()
        return groups

    def adapt(self, tensors: Tensors) -> Tensors:
        """HTS-AT merges patches at the end of a stage, and timm at the start of the next."""
        return {
            re.sub(r"\d+(?=\.downsample\.)", lambda stage: str(int(stage[0]) + 1), name): tensor
            for name, tensor in renamed(tensors, NAMES).items()
        }
