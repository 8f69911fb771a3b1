"""OPERA-CT: HTS-AT, pretrained by contrast on respiratory sounds."""

from timm.models import SwinTransformer
from torch import Tensor, nn
from torch.nn import functional

from coughkit.contracts.nn import Encoding, FeatureShape
from coughkit_plugins.backbones.opera import CONTRASTIVE_HEAD, Opera
from coughkit_plugins.frontends.opera_mel import own_frames
from coughkit_plugins.windows import at_own_lengths, at_starts, in_windows

FRAMES, PIECES, STEPS = 1024, 4, 32
SIZES = {
    "tiny": {"embed_dim": 8, "depths": (2, 2, 2, 2), "num_heads": (1, 1, 2, 2)},
    "base": {"embed_dim": 96, "depths": (2, 2, 6, 2), "num_heads": (4, 8, 16, 32)},
}


class OperaCt(Opera):
    """OPERA-CT: a Swin transformer on the spectrogram, stretched and folded into a square."""

    hub = {"base": "hf://evelyn0414/OPERA/encoder-operaCT.ckpt"}
    renaming = {
        r"^encoder\.encoder\.htsat\.": "",
        r"^(?=(patch_embed|layers|norm)\.)": "net.",
        # HTS-AT merges patches at the end of a stage, and timm at the start of the next.
        r"\d+(?=\.downsample\.)": lambda stage: str(int(stage[0]) + 1),
    }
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
        """(batch, channels, 64, frames) -> the tokens' mean, and 32 steps for each 1024 frames."""
        if not self.as_authors:
            return in_windows(
                lambda window: self._encode(self._normalised(window)), features, FRAMES, FRAMES // 2
            )
        total = features.shape[3]
        encode = self._encode if total <= FRAMES else self._in_crops
        steps = STEPS if total <= FRAMES else total * STEPS // FRAMES
        image = self._normalised(features[:, :1])
        return at_own_lengths(encode, image, own_frames(features), steps)

    def _normalised(self, features: Tensor) -> Tensor:
        return self.bn0(features.transpose(1, 2)).transpose(1, 2)

    def _in_crops(self, image: Tensor) -> Encoding:
        """The authors' crops stop short of the end. At 1025 frames they have none, and fail."""
        starts = range(0, max(1, image.shape[3] - FRAMES - 1), FRAMES // 2)
        return at_starts(self._encode, image, FRAMES, starts)

    def _encode(self, image: Tensor) -> Encoding:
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
