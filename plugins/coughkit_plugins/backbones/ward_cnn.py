"""One member of Barata et al.'s ensemble."""

from typing import Annotated

import torch
from torch import Tensor, nn

from coughkit.contracts.nn import Backbone, Encoding, FeatureShape
from coughkit.settings import Count

KERNELS = ((1, 7), (5, 1), (3, 3), (3, 3), (3, 5))


def _layer(inputs: int, outputs: int, kernel: tuple[int, int], pools: bool) -> nn.Sequential:
    padding = (kernel[0] // 2, kernel[1] // 2)
    # Separating a convolution of one channel would leave one filter, scaled several ways.
    if inputs == 1:
        layer = nn.Sequential(nn.Conv2d(1, outputs, kernel, padding=padding, bias=False))
    else:
        depthwise = nn.Conv2d(inputs, inputs, kernel, padding=padding, groups=inputs, bias=False)
        layer = nn.Sequential(depthwise, nn.Conv2d(inputs, outputs, 1, bias=False))
    if pools:
        layer.append(nn.MaxPool2d(2, ceil_mode=True))
    return layer.extend([nn.BatchNorm2d(outputs), nn.ReLU(inplace=True)])


class WardCnn(Backbone):
    """Five depthwise separable convolutions with max-pooling between, then a global maximum."""

    def __init__(
        self,
        features: FeatureShape,
        *,
        channels: Annotated[
            tuple[Count, Count, Count, Count, Count], "channels of each of the five layers"
        ] = (16, 16, 32, 64, 64),
    ) -> None:
        super().__init__()
        self.scale = nn.BatchNorm2d(features.channels, affine=False)
        inputs = (features.channels, *channels)
        self.blocks = nn.Sequential()
        for depth, kernel in enumerate(KERNELS):
            pools = depth < len(KERNELS) - 1
            self.blocks.append(_layer(inputs[depth], channels[depth], kernel, pools))
        self.dim = channels[-1]

    def forward(self, features: Tensor) -> Encoding:
        """(batch, channels, bins, frames) -> a step for every 16 frames, and their maximum."""
        # `to`, since one channel already counts as contiguous; a CPU pools far faster this way.
        hidden = self.blocks(self.scale(features).to(memory_format=torch.channels_last))
        sequence = hidden.amax(dim=2).transpose(1, 2)
        return Encoding(sequence.amax(dim=1), sequence)

    def layers(self) -> list[list[nn.Parameter]]:
        """One group for each convolutional layer."""
        return [list(block.parameters()) for block in self.blocks]
