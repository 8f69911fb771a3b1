"""The cough counter's network: small enough to run thousands of times faster than real time."""

import math
from typing import Annotated

import torch
from torch import Tensor, nn
from torch.nn import functional

from coughkit.contracts.nn import Backbone, Encoding, FeatureShape
from coughkit.settings import Count, Share

CHANNELS = (16, 32, 32)
LEVEL_FRAMES = 40
LOG_POWER_RANGE = 14.0  # about 60 dB


def _convolution(
    inputs: int,
    outputs: int,
    kernel: tuple[int, int],
    stride: tuple[int, int] = (1, 1),
    dilation: int = 1,
) -> nn.Sequential:
    padding = (kernel[0] // 2, kernel[1] // 2 * dilation)
    return nn.Sequential(
        nn.Conv2d(inputs, outputs, kernel, stride, padding, (1, dilation), bias=False),
        nn.BatchNorm2d(outputs),
        nn.ReLU(inplace=True),
    )


def _channels_last(hidden: Tensor) -> Tensor:
    """The layout in which a CPU trains fastest. `contiguous` leaves a single channel as it is."""
    return hidden.clone(memory_format=torch.channels_last)


class CounterNet(Backbone):
    """Three 2-D convolutions, then dilated residual ones in time; uses relative level only."""

    frontend = {"name": "logmel", "n_mels": 48, "window_ms": 32, "hop_ms": 16, "low_hz": 60}
    adjustable = ("dropout",)

    def __init__(
        self,
        features: FeatureShape,
        *,
        channels: Annotated[
            tuple[Count, Count, Count], "channels of each 2-D convolution"
        ] = CHANNELS,
        width: Annotated[Count, "channels of the convolutions in time"] = 64,
        dilations: Annotated[
            tuple[Count, ...], "one for each convolution in time; larger reaches further"
        ] = (1, 2, 4, 8, 12, 1),
        dropout: Annotated[Share, "share of units set to zero in training"] = 0.05,
    ) -> None:
        super().__init__()
        self.spectral = nn.Sequential(
            _convolution(features.channels, channels[0], (5, 5), (2, 2)),
            _convolution(channels[0], channels[1], (3, 3), (2, 1)),
            _convolution(channels[1], channels[2], (3, 3), (2, 1)),
        )
        bands = math.ceil(features.bins / 8)
        self.merge = _convolution(channels[2] * bands, width, (1, 1))
        # 1 x 3 kernels rather than Conv1d: onnxruntime has its fast layout for 2-D only.
        self.temporal = nn.ModuleList(
            _convolution(width, width, (1, 3), dilation=d) for d in dilations
        )
        self.dropout = nn.Dropout2d(dropout)
        self.dim, self.sequence_dim = 2 * width, width
        self.step_s = 2 * features.hop_s
        self.context_s = (LEVEL_FRAMES + 4) * features.hop_s + (sum(dilations) + 2) * self.step_s

    def forward(self, features: Tensor) -> Encoding:
        """(batch, 1, bands, frames) log power -> a step for every two frames."""
        # Measuring from the loudest sound nearby removes gain, and the floor hides the
        # difference between a quiet room, a noise gate and digital silence.
        loudest = functional.max_pool2d(
            features.amax(dim=2, keepdim=True), (1, 2 * LEVEL_FRAMES + 1), 1, (0, LEVEL_FRAMES)
        )
        hidden = torch.relu(features - (loudest - LOG_POWER_RANGE)) * (4 / LOG_POWER_RANGE)
        hidden = self.spectral(_channels_last(hidden))
        hidden = self.merge(self.dropout(_channels_last(hidden.flatten(1, 2).unsqueeze(2))))
        for block in self.temporal:
            hidden = hidden + block(self.dropout(hidden))
        sequence = hidden.squeeze(2).transpose(1, 2)
        return Encoding(torch.cat([sequence.mean(1), sequence.amax(1)], dim=1), sequence)

    def layers(self) -> list[list[nn.Parameter]]:
        """One group for each convolution."""
        return [list(block.parameters()) for block in (*self.spectral, self.merge, *self.temporal)]
