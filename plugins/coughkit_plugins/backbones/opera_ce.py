"""OPERA-CE: EfficientNet-B0, pretrained by contrast on respiratory sounds."""

import timm
import torch
from torch import Tensor, nn
from torch.nn import functional

from coughkit.contracts.nn import Encoding, FeatureShape
from coughkit_plugins.backbones.efficientnet_names import from_efficientnet_pytorch
from coughkit_plugins.backbones.opera import CONTRASTIVE_HEAD, Opera
from coughkit_plugins.backbones.published import Tensors, renamed
from coughkit_plugins.frontends.opera_mel import own_frames
from coughkit_plugins.windows import at_own_lengths, padded

MODELS = {"tiny": "test_efficientnet", "base": "efficientnet_b0"}
MIN_FRAMES = 34  # the first convolution takes two, and five halvings follow


class OperaCe(Opera):
    """OPERA-CE: a convolution to three channels, then EfficientNet-B0."""

    hub = {"base": "hf://evelyn0414/OPERA/encoder-operaCE.ckpt"}
    extras = (CONTRASTIVE_HEAD, r"encoder\.efficientnet\._fc\.")

    def assemble(self, features: FeatureShape, drop_path: float) -> None:
        """timm's EfficientNet, padded as the authors' is."""
        self.to_colour = nn.Conv2d(1, 3, 3)
        self.net = timm.create_model(
            MODELS[self.size], num_classes=0, bn_eps=1e-3, drop_path_rate=drop_path
        )
        for module in self.net.modules():
            if isinstance(module, nn.Conv2d) and module.stride == (2, 2):
                module.padding = (0, 0)
                module.register_forward_pre_hook(_pad_as_for_even_sizes)
        self.dim = self.net.num_features

    def forward(self, features: Tensor) -> Encoding:
        """(batch, channels, 64, frames) -> the global mean, and a step for every 32 frames."""
        if not self.as_authors:
            return self._encode(features)
        frames = own_frames(features)
        if self.training:  # batch norm needs the clips together, so the shorter stay repeated
            frames = frames.max().expand_as(frames)
        steps = max(1, (features.shape[3] - 2) // 32)
        return at_own_lengths(self._encode, features[:, :1], frames, steps)

    def _encode(self, features: Tensor) -> Encoding:
        if self.as_authors and torch.compiler.is_exporting():
            # Tracing cannot see a trimmed length, and asks whether any layer has a single row.
            # The answer only picks a memory layout, so the graph holds for shorter clips too.
            torch._check(features.shape[3] > 2 * MIN_FRAMES)
        image = self.to_colour(padded(features, MIN_FRAMES).transpose(2, 3))
        sequence = self.net.forward_features(image).mean(dim=3).transpose(1, 2)
        return Encoding(sequence.mean(dim=1), sequence)

    def layers(self) -> list[list[nn.Parameter]]:
        """The stem, each stage, then the last convolution."""
        net = self.net
        stem = nn.ModuleList([self.to_colour, net.conv_stem, net.bn1])
        end = nn.ModuleList([net.conv_head, net.bn2])
        return [list(part.parameters()) for part in (stem, *net.blocks, end)]

    def adapt(self, tensors: Tensors) -> Tensors:
        """From the authors' Lightning checkpoint."""
        tensors = renamed(tensors, {r"^encoder\.cnn1\.": "to_colour."})
        return from_efficientnet_pytorch(tensors, self.net, "encoder.efficientnet.", "net.")


def _pad_as_for_even_sizes(convolution: nn.Conv2d, inputs: tuple[Tensor]) -> Tensor:
    """The authors' library fixes its padding for 224 x 224 images, whatever it is then given."""
    after = convolution.kernel_size[0] // 2
    return functional.pad(inputs[0], (after - 1, after) * 2)
