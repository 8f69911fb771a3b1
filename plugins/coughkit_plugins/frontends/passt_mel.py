"""PaSST's mel spectrogram."""

import math

import torch
from torch import Tensor

from coughkit.contracts.nn import FeatureShape, Frontend
from coughkit_plugins.frontends.spectra import constant, kaldi_filters, spectrogram
from coughkit_plugins.windows import padded

WINDOW, HOP, N_FFT, BINS = 800, 320, 1024, 128
PREEMPHASIS, FLOOR, MEAN, SCALE = 0.97, 1e-5, -4.5, 5.0
SILENCE = (math.log(FLOOR) - MEAN) / SCALE


class PasstMel(Frontend):
    """PaSST's 128-band log-mel spectrogram at 32 kHz."""

    sample_rate = 32000

    def __init__(self) -> None:
        super().__init__()
        self.shape = FeatureShape(1, BINS, HOP / self.sample_rate)
        self.taper = constant(torch.hann_window(WINDOW, periodic=False))
        self.filters = constant(kaldi_filters(N_FFT, self.sample_rate, BINS, 0, 15000))

    def forward(self, waveforms: Tensor) -> Tensor:
        """(batch, samples) -> (batch, 1, 128, 1 + (samples - 1) // 320)."""
        waveforms = padded(waveforms, N_FFT // 2 + 2)  # reflecting needs more than half a frame
        emphasised = waveforms[:, 1:] - PREEMPHASIS * waveforms[:, :-1]
        mel = self.filters.T @ spectrogram(emphasised, N_FFT, HOP, self.taper, "reflect")
        return (((mel + FLOOR).log() - MEAN) / SCALE).unsqueeze(1)
