"""PaSST's mel spectrogram."""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional

from coughkit.contracts.nn import FeatureShape, Frontend
from coughkit_plugins.frontends.kaldi_filters import kaldi_filters

WINDOW, HOP, N_FFT, BINS = 800, 320, 1024, 128
PREEMPHASIS, FLOOR, MEAN, SCALE = 0.97, 1e-5, -4.5, 5.0
SILENCE = (math.log(FLOOR) - MEAN) / SCALE


class PasstMel(Frontend):
    """PaSST's 128-band log-mel spectrogram at 32 kHz."""

    sample_rate = 32000

    def __init__(self) -> None:
        super().__init__()
        self.shape = FeatureShape(1, BINS, HOP / self.sample_rate)
        self.taper = nn.Buffer(torch.hann_window(WINDOW, periodic=False), persistent=False)
        self.filters = nn.Buffer(
            kaldi_filters(N_FFT, self.sample_rate, BINS, 0, 15000), persistent=False
        )

    def forward(self, waveforms: Tensor) -> Tensor:
        """(batch, samples) -> (batch, 1, 128, 1 + (samples - 1) // 320)."""
        shortest = N_FFT // 2 + 2  # reflecting the ends needs more than half a frame
        waveforms = functional.pad(waveforms, (0, max(0, shortest - waveforms.shape[1])))
        emphasised = waveforms[:, 1:] - PREEMPHASIS * waveforms[:, :-1]
        spectrum = torch.stft(emphasised, N_FFT, HOP, WINDOW, self.taper, return_complex=True)
        mel = self.filters.T @ (spectrum.real.square() + spectrum.imag.square())
        return (((mel + FLOOR).log() - MEAN) / SCALE).unsqueeze(1)
