"""Spectrograms as the input of networks that were trained on photographs."""

from collections.abc import Sequence
from typing import Annotated

from torch import Tensor
from torch.nn import functional

from coughkit.contracts.nn import Encoding
from coughkit.settings import Count

ImageSize = Annotated[tuple[Count, Count] | None, "height and width to resize a spectrogram to"]
MIN_SIDE = 32


def sized(image: Tensor, size: Sequence[int] | None) -> Tensor:
    """(batch, channels, bins, frames), resized; or else wide enough for a CNN's strides."""
    if size and image.shape[2:] != tuple(size):
        return functional.interpolate(image, tuple(size), mode="bilinear")
    if image.shape[3] < MIN_SIDE:
        return functional.pad(image, (0, MIN_SIDE - image.shape[3], 0, 0), mode="replicate")
    return image


def normalised(features: Tensor, mean: Sequence[float], deviation: Sequence[float]) -> Tensor:
    """(batch, 1 or 3, bins, frames) as a model's photographs were, by their mean and deviation.

    Three channels are RGB from -1 to 1. One is grey, from each clip's lowest value to its highest.
    """
    if features.shape[1] == 3:
        shades = (features + 1) / 2
    else:
        shades = features - features.amin(dim=(1, 2, 3), keepdim=True)
        shades = shades / shades.amax(dim=(1, 2, 3), keepdim=True).clamp(min=1e-6)
    centre, scale = (features.new_tensor(values).view(-1, 1, 1) for values in (mean, deviation))
    return (shades - centre) / scale


def of_map(hidden: Tensor) -> Encoding:
    """A (batch, width, rows, columns) feature map's mean, and its columns in time."""
    sequence = hidden.mean(2).transpose(1, 2)
    return Encoding(sequence.mean(1), sequence)
