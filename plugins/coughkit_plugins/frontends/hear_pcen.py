"""HeAR's spectrogram: per-channel energy normalisation of two-second windows."""

import math

import torch
from torch import Tensor
from torch.nn import functional

from coughkit.contracts.nn import FeatureShape, Frontend
from coughkit_plugins.frontends.spectra import constant, kaldi_filters, power_spectrum
from coughkit_plugins.windows import padded, window_starts

SAMPLES, WINDOW, HOP, BINS, FRAMES = 32000, 400, 160, 128, 192
SMOOTHING, GAIN, BIAS, EPSILON = 0.04, 0.8, 2.0, 1e-8


class HearPcen(Frontend):
    """HeAR's PCEN image of each two seconds, side by side; a shorter clip is padded."""

    sample_rate = 16000

    def __init__(self) -> None:
        super().__init__()
        self.shape = FeatureShape(1, BINS, 0)  # windows overlap, so frames keep no fixed rate
        self.taper = constant(torch.hann_window(WINDOW))
        self.filters = constant(kaldi_filters(WINDOW, self.sample_rate, BINS, 0, 8000))
        # The running mean over frames as one matrix. It starts at the first frame's own value.
        frame = torch.arange(SAMPLES // HOP)
        memory = ((1 - SMOOTHING) ** (frame[:, None] - frame).clamp(min=0)).tril()
        self.smoother = constant(memory * torch.where(frame > 0, SMOOTHING, 1))

    def forward(self, waveforms: Tensor) -> Tensor:
        """(batch, samples) -> (batch, 1, 128, 192 * windows). The windows overlap to fit."""
        waveforms = padded(waveforms, SAMPLES)
        starts = window_starts(waveforms.shape[1], SAMPLES, SAMPLES)
        return torch.cat([self._image(waveforms[:, i : i + SAMPLES]) for i in starts], dim=3)

    def _image(self, waveforms: Tensor) -> Tensor:
        raised = waveforms - waveforms.amin(dim=1, keepdim=True)
        scaled = 2 * raised / (raised.amax(dim=1, keepdim=True) + EPSILON) - 1
        frames = functional.pad(scaled, (0, WINDOW - HOP)).unfold(1, WINDOW, HOP)
        energy = power_spectrum(frames * self.taper, WINDOW) @ self.filters
        pcen = (energy / (EPSILON + self.smoother @ energy) ** GAIN + BIAS).sqrt() - math.sqrt(BIAS)
        image = functional.interpolate(pcen.unsqueeze(1), (FRAMES, BINS), mode="bilinear")
        return image.transpose(2, 3)
