"""Spectrograms as colour pictures, for networks that were trained on photographs."""

from typing import Annotated, Literal

import numpy as np
import torch
from annotated_types import Ge, Le, Lt
from matplotlib import colormaps
from torch import Tensor
from torch.nn import functional

from coughkit.contracts.nn import FeatureShape, Frontend
from coughkit.settings import Count, Positive
from coughkit_plugins.frontends.spectra import constant
from coughkit_plugins.windows import padded

QUIETEST_REFERENCE = 1e-5  # keeps digital silence at the bottom of the scale


class StftImage(Frontend):
    """Tan et al.'s picture: an STFT in dB, in 8 bits, in jet colours, resized bicubically."""

    def __init__(
        self,
        *,
        sample_rate: Annotated[Count, "in Hz; audio is resampled to it"] = 8000,
        frame: Annotated[int, Ge(4), Le(16384), "samples in a frame, and DFT points"] = 128,
        overlap: Annotated[float, Ge(0), Lt(1), "share of a frame that the next repeats"] = 0.75,
        reference: Annotated[
            Literal["clip", "full_scale"], "0 dB is the clip's strongest bin, or a full-scale sine"
        ] = "clip",
        range_db: Annotated[Positive, "how far below 0 dB the scale ends"] = 80.0,
        size: Annotated[int, Ge(8), Le(2048), "the picture's height and width"] = 224,
    ) -> None:
        super().__init__()
        self.sample_rate, self.frame, self.size = sample_rate, frame, size
        self.hop = max(1, round(frame * (1 - overlap)))
        self.reference, self.range_db = reference, range_db
        self.shape = FeatureShape(3, size, hop_s=0.0)
        taper = torch.hann_window(frame)
        self.taper = constant(2 * taper / taper.sum())
        jet = colormaps["jet"](np.arange(256), bytes=True)[:, :3]
        self.palette = constant(torch.from_numpy(jet).float())

    def forward(self, waveforms: Tensor) -> Tensor:
        """(batch, samples) -> (batch, 3, size, size) RGB from -1 to 1, high frequencies on top."""
        image = functional.embedding(self.levels(waveforms).flip(1), self.palette)
        image = image.permute(0, 3, 1, 2)
        # As Pillow does it: across, then down, in 8 bits after each; `antialias` picks its kernel.
        for height in (image.shape[2], self.size):
            image = functional.interpolate(
                image, (height, self.size), mode="bicubic", antialias=True
            )
            image = image.round().clamp(0, 255)
        return image / 127.5 - 1

    def levels(self, waveforms: Tensor) -> Tensor:
        """(batch, samples) -> (batch, frame // 2 + 1, frames) from 0 to 255; not centred."""
        waveforms = padded(waveforms, self.frame)
        magnitude = torch.stft(
            waveforms, self.frame, self.hop, window=self.taper, center=False, return_complex=True
        ).abs()
        if self.reference == "clip":
            strongest = magnitude.amax(dim=(1, 2), keepdim=True)
            magnitude = magnitude / strongest.clamp(min=QUIETEST_REFERENCE)
        decibels = 20 * magnitude.clamp(min=1e-30).log10()
        return (255 * (1 + decibels / self.range_db).clamp(0, 1)).round().long()
