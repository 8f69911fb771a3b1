"""Log-mel spectrograms."""

import warnings
from typing import Annotated, Literal

import torch
from torch import Tensor
from torchaudio.functional import melscale_fbanks

from coughkit.contracts.nn import FeatureShape, SpectralFrontend
from coughkit.errors import CoughkitError
from coughkit.settings import Count, NonNegative, Positive
from coughkit_plugins.frontends.spectra import constant, spectrogram


class LogMel(SpectralFrontend):
    """Natural log of mel-band power; frame i is centred on i * hop_ms."""

    def __init__(
        self,
        *,
        sample_rate: Annotated[Count, "in Hz; audio is resampled to it"] = 16000,
        n_mels: Annotated[Count, "number of mel bands"] = 64,
        window_ms: Annotated[Positive, "length of each frame"] = 25.0,
        hop_ms: Annotated[Positive, "step between frames"] = 10.0,
        low_hz: Annotated[NonNegative, "lower edge of the lowest band"] = 50.0,
        high_hz: Annotated[
            Positive | None, "upper edge of the highest band; half the sample rate if null"
        ] = None,
        floor: Annotated[Positive, "power added before the logarithm"] = 1e-6,
        normalise: Annotated[
            Literal["none", "clip"], "'clip' gives each clip zero mean and unit deviation"
        ] = "none",
        declip: Annotated[bool, "give clipped frames back the level that they lost"] = False,
    ) -> None:
        super().__init__()
        self.sample_rate, self.floor, self.normalise = sample_rate, floor, normalise
        self.declip = declip
        self.window = max(2, round(window_ms * sample_rate / 1000))
        self.hop = max(1, round(hop_ms * sample_rate / 1000))
        self.n_fft = 1 << (self.window - 1).bit_length()
        self.shape = FeatureShape(1, n_mels, self.hop / sample_rate)
        high_hz = high_hz or sample_rate / 2
        if not low_hz < high_hz <= sample_rate / 2:
            raise CoughkitError(
                f"logmel needs low_hz < high_hz <= {sample_rate / 2:g} (half the sample rate), "
                f"not {low_hz:g} and {high_hz:g}."
            )
        with warnings.catch_warnings(action="ignore"):
            filters = melscale_fbanks(self.n_fft // 2 + 1, low_hz, high_hz, n_mels, sample_rate)
        if (empty := int((filters.amax(dim=0) == 0).sum())) > n_mels / 20:
            raise CoughkitError(
                f"{empty} of logmel's {n_mels} bands would be empty. Lower n_mels, or raise "
                "window_ms."
            )
        self.filters = constant(filters)
        self.taper = constant(torch.hann_window(self.window))

    def forward(self, waveforms: Tensor) -> Tensor:
        """(batch, samples) -> (batch, 1, n_mels, 1 + samples // hop)."""
        power = spectrogram(waveforms, self.n_fft, self.hop, self.taper)
        return self.from_power(power.transpose(1, 2))

    def from_power(self, power: Tensor) -> Tensor:
        """(batch, frames, n_fft // 2 + 1) -> (batch, 1, n_mels, frames)."""
        mel = power @ self.filters
        if self.declip:
            mel = mel * self._lost_to_clipping(power)
        mel = torch.log(mel + self.floor).transpose(1, 2).unsqueeze(1)
        if self.normalise == "clip":
            mel = mel - mel.mean(dim=(2, 3), keepdim=True)
            mel = mel / (mel.square().mean(dim=(2, 3), keepdim=True).sqrt() + 1e-2)
        return mel

    def _lost_to_clipping(self, power: Tensor) -> Tensor:
        """(batch, frames, 1): how many times more power each frame had before it was clipped.

        The harder noise is clipped, the nearer its mean square comes to 1, and that survives
        resampling and compression, as flat tops do not. The curve is fitted to Gaussian noise.
        """
        mean_square = power.sum(-1, keepdim=True) / (self.n_fft / 2 * self.window * 3 / 8)
        return 1 + 0.5 * mean_square.square() / ((1 - mean_square).square() + 0.005)
