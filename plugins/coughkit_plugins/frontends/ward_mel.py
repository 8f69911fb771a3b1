"""The input of Barata et al.'s ward cough counter."""

from typing import Annotated

import torch
from scipy import fft, signal
from torch import Tensor
from torchaudio.functional import melscale_fbanks

from coughkit.contracts.nn import FeatureShape, Frontend
from coughkit.settings import Positive
from coughkit_plugins.frontends.spectra import constant, spectrogram

SAMPLE_RATE, N_FFT, HOP, BANDS = 22050, 2048, 112, 80
FILTER_ORDER, CUTOFF_HZ = 5, 10.0
RESPONSE_S = 1.0  # by then the filter's ringing is below float32's precision
POWER_FLOOR = 1e-10
CLIPS_AT_ONCE = 2  # their spectra then stay in a CPU's cache


class WardMel(Frontend):
    """Min-max scaling, a Hann taper, a 10 Hz high-pass, then 80 mel bands in dB at 22,050 Hz."""

    def __init__(
        self, *, range_db: Annotated[Positive, "kept below the clip's strongest band"] = 80.0
    ) -> None:
        super().__init__()
        self.sample_rate, self.range_db = SAMPLE_RATE, range_db
        self.shape = FeatureShape(1, BANDS, HOP / SAMPLE_RATE)
        high_pass = signal.butter(FILTER_ORDER, CUTOFF_HZ, "highpass", fs=SAMPLE_RATE, output="sos")
        response = signal.sosfilt(high_pass, signal.unit_impulse(round(RESPONSE_S * SAMPLE_RATE)))
        filters = melscale_fbanks(
            N_FFT // 2 + 1, 0, SAMPLE_RATE / 2, BANDS, SAMPLE_RATE, "slaney", "slaney"
        )
        self.response = constant(torch.from_numpy(response).float())
        self.taper, self.filters = constant(torch.hann_window(N_FFT)), constant(filters)

    def forward(self, waveforms: Tensor) -> Tensor:
        """(batch, samples) -> (batch, 1, 80, 1 + samples // 112) from -range_db to 0."""
        clips = self.conditioned(waveforms)
        parts = clips.split(CLIPS_AT_ONCE) if clips.device.type == "cpu" else [clips]
        power = torch.cat([self._mel_power(part) for part in parts])
        strongest = power.amax(dim=(1, 2), keepdim=True).clamp(min=POWER_FLOOR)
        decibels = 10 * (power / strongest).clamp(min=10 ** (-self.range_db / 10)).log10()
        return decibels.transpose(1, 2).unsqueeze(1)

    def conditioned(self, waveforms: Tensor) -> Tensor:
        """(batch, samples) scaled to run from 0 to 1, tapered and high-passed."""
        samples = waveforms.shape[1]
        low, high = waveforms.amin(dim=1, keepdim=True), waveforms.amax(dim=1, keepdim=True)
        taper = torch.hann_window(samples, periodic=False, device=waveforms.device)
        tapered = (waveforms - low) / (high - low).clamp(min=1e-9) * taper
        # The Butterworth filter as a convolution, which runs in batches and on a GPU.
        response = self.response[:samples]
        length = fft.next_fast_len(samples + len(response) - 1, real=True)
        spectrum = torch.fft.rfft(tapered, length) * torch.fft.rfft(response, length)
        return torch.fft.irfft(spectrum, length)[:, :samples]

    def _mel_power(self, clips: Tensor) -> Tensor:
        return spectrogram(clips, N_FFT, HOP, self.taper).transpose(1, 2) @ self.filters
