"""Kaldi's filter bank, as AST and EAT were trained on it."""

from dataclasses import dataclass
from typing import Annotated

import torch
from torch import Tensor

from coughkit.contracts.nn import FeatureShape, Frontend
from coughkit.settings import Positive
from coughkit_plugins.frontends.spectra import constant, kaldi_filters, power_spectrum
from coughkit_plugins.windows import padded

WINDOW, HOP, N_FFT, BINS = 400, 160, 512, 128
PREEMPHASIS = 0.97


@dataclass(frozen=True)
class FbankShape(FeatureShape):
    """AST and EAT pad with zeros before normalising; `padding` is what those become."""

    padding: float = 0.0


class Fbank(Frontend):
    """Kaldi's 128-band log-mel filter bank at 16 kHz, normalised as for AST and EAT."""

    sample_rate = 16000

    def __init__(
        self,
        *,
        mean: Annotated[
            float, "mean of the log-mel values in pretraining; AudioSet's by default"
        ] = -4.2677393,
        std: Annotated[Positive, "likewise; values are divided by twice this"] = 4.5689974,
    ) -> None:
        super().__init__()
        self.mean, self.scale = mean, 2 * std
        self.shape = FbankShape(1, BINS, HOP / self.sample_rate, padding=-mean / self.scale)
        self.taper = constant(torch.hann_window(WINDOW, periodic=False))
        self.filters = constant(kaldi_filters(N_FFT, self.sample_rate, BINS, 20, 8000))

    def forward(self, waveforms: Tensor) -> Tensor:
        """(batch, samples) -> (batch, 1, 128, 1 + (samples - 400) // 160), at least one frame."""
        waveforms = waveforms - waveforms.mean(dim=1, keepdim=True)
        frames = padded(waveforms, WINDOW).unfold(1, WINDOW, HOP)
        frames = frames - frames.mean(dim=2, keepdim=True)
        # The taper is zero at each frame's first sample, so what precedes it does not matter.
        frames = (frames - PREEMPHASIS * frames.roll(1, dims=2)) * self.taper
        mel = power_spectrum(frames, N_FFT) @ self.filters
        logarithm = mel.clamp(min=torch.finfo(torch.float32).eps).log()
        return ((logarithm - self.mean) / self.scale).transpose(1, 2).unsqueeze(1)
