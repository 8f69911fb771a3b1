"""OPERA's mel spectrogram."""

from typing import Annotated

import torch
from annotated_types import Le
from torch import Tensor, nn
from torch.nn import functional
from torchaudio.functional import melscale_fbanks

from coughkit.contracts.nn import FeatureShape, Frontend
from coughkit.settings import NonNegative

N_FFT, HOP, BINS = 1024, 512, 64
RANGE_DB = 80.0
TRIM_HOP, TRIM_DB = 800, 60.0


def unit_range(features: Tensor) -> Tensor:
    """Stretch each of (batch, channels, bins, frames) to span 0 to 1; a constant one becomes 0."""
    raised = features - features.amin(dim=(2, 3), keepdim=True)
    return raised / raised.amax(dim=(2, 3), keepdim=True).clamp(min=1e-10)


class OperaMel(Frontend):
    """OPERA's 64-band mel spectrogram in decibels, of the clip trimmed and then repeated."""

    sample_rate = 16000

    def __init__(
        self,
        *,
        min_s: Annotated[NonNegative, Le(600), "shorter clips are repeated to this length"] = 8.0,
        trim: Annotated[bool, "drop what is 60 dB below the peak from both ends"] = True,
    ) -> None:
        super().__init__()
        self.min_samples, self.trim = round(min_s * self.sample_rate), trim
        self.shape = FeatureShape(1, BINS, 0)  # trimming and repeating move sounds in time
        filters = melscale_fbanks(
            N_FFT // 2 + 1, 50, 8000, BINS, self.sample_rate, "slaney", "slaney"
        )
        self.filters = nn.Buffer(filters.T.contiguous(), persistent=False)
        self.taper = nn.Buffer(torch.hann_window(N_FFT), persistent=False)

    def forward(self, waveforms: Tensor) -> Tensor:
        """(batch, samples) -> (batch, 1, 64, 1 + max(samples, min_s * 16000) // 512), in 0 to 1."""
        samples = waveforms.shape[1]
        start, end = _audible_span(waveforms) if self.trim else (0, samples)
        # Counting back from the end leaves an intact copy of the clip there.
        back = torch.arange(-max(samples, self.min_samples), 0, device=waveforms.device)
        repeated = waveforms.gather(1, (start + back % (end - start)).expand(len(waveforms), -1))
        spectrum = torch.stft(
            repeated, N_FFT, HOP, window=self.taper, pad_mode="constant", return_complex=True
        )
        mel = self.filters @ (spectrum.real.square() + spectrum.imag.square())
        decibels = 10 * mel.clamp(min=1e-10).log10().unsqueeze(1)
        return unit_range(decibels.maximum(decibels.amax(dim=(2, 3), keepdim=True) - RANGE_DB))


def _audible_span(waveforms: Tensor) -> tuple[Tensor, Tensor]:
    """The (batch, 1) first and past-the-last samples that librosa's `trim` would keep."""
    squares = functional.pad(waveforms.square(), (TRIM_HOP, TRIM_HOP))
    power = squares.unfold(1, 2 * TRIM_HOP, TRIM_HOP).mean(dim=2).clamp(min=1e-10)
    audible = (power > power.amax(dim=1, keepdim=True) * 10 ** (-TRIM_DB / 10)).int()
    first = audible.argmax(dim=1, keepdim=True)
    past_last = audible.shape[1] - audible.flip(1).argmax(dim=1, keepdim=True)
    samples = waveforms.shape[1]
    return (first * TRIM_HOP).clamp(max=samples - 1), (past_last * TRIM_HOP).clamp(max=samples)
