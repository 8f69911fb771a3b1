"""OPERA's mel spectrogram."""

from dataclasses import dataclass
from typing import Annotated, Literal

import torch
from annotated_types import Le
from torch import Tensor
from torch.nn import functional
from torchaudio.functional import melscale_fbanks

from coughkit.contracts.nn import FeatureShape, Frontend
from coughkit.settings import NonNegative
from coughkit_plugins.frontends.spectra import constant, spectrogram

N_FFT, HOP, BINS = 1024, 512, 64
RANGE_DB = 80.0
TRIM_HOP, TRIM_DB = 800, 60.0
WINDOW = 130_880  # samples: 8.18 s, which is 256 frames
Trim = Annotated[
    bool | Literal["opera", "opera-windows"],
    "drop what is 60 dB below the peak from both ends. true: then repeat to the first length; "
    "opera: leave it shorter; opera-windows: and cut it into OPERA-GT's windows",
]


@dataclass(frozen=True)
class TrimmedShape(FeatureShape):
    """Trimmed clips differ in length, yet share a batch.

    Channel 0 is the spectrogram, repeated to fill the batch. Every value of channel 1 is the
    clip's own number of frames, which masking and warping therefore leave as it is.
    """


def own_frames(features: Tensor) -> Tensor:
    """The (batch,) frame counts in features of a `TrimmedShape`."""
    return features[:, 1, 0, 0].round().long()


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
        trim: Trim = True,
    ) -> None:
        super().__init__()
        self.min_samples, self.trim = round(min_s * self.sample_rate), trim
        # Trimming and repeating move sounds in time, so frames have no rate.
        self.shape = (
            FeatureShape(1, BINS, 0) if isinstance(trim, bool) else TrimmedShape(2, BINS, 0)
        )
        filters = melscale_fbanks(
            N_FFT // 2 + 1, 50, 8000, BINS, self.sample_rate, "slaney", "slaney"
        )
        self.filters = constant(filters.T.contiguous())
        self.taper = constant(torch.hann_window(N_FFT))

    def forward(self, waveforms: Tensor) -> Tensor:
        """(batch, samples) -> (batch, channels, 64, frames), with the spectrogram in 0 to 1.

        There are as many frames as the clip would give with no silence to trim: one for every
        512 samples, or 256 for each window.
        """
        samples = waveforms.shape[1]
        start, end = _audible_span(waveforms) if self.trim else (0, samples)
        if isinstance(self.trim, bool):
            # Counting back from the end leaves an intact copy of the clip there.
            back = torch.arange(-max(samples, self.min_samples), 0, device=waveforms.device)
            index = (start + back % (end - start)).expand(len(waveforms), -1)
            return _normalised(self._decibels(waveforms.gather(1, index)))
        assert isinstance(start, Tensor)
        cut = self._whole if self.trim == "opera" else self._in_windows
        image, frames = cut(waveforms, start, end - start)
        return torch.cat([image, frames[..., None, None].to(image).expand_as(image)], dim=1)

    def _whole(self, waveforms: Tensor, start: Tensor, audible: Tensor) -> tuple[Tensor, Tensor]:
        """One spectrogram of the (batch, 1) `audible` samples from `start`, and its frame count."""
        length = audible.clamp(min=self.min_samples)
        longest = torch.sym_max(waveforms.shape[1], self.min_samples)
        back = torch.arange(longest, device=waveforms.device) - length
        # Zeros after a clip's end are what the transform would pad it with.
        decibels = self._decibels(waveforms.gather(1, start + back % audible) * (back < 0))
        frames = 1 + length // HOP
        index = torch.arange(decibels.shape[3], device=waveforms.device) % frames
        return _normalised(decibels.gather(3, index[:, None, None].expand_as(decibels))), frames

    def _in_windows(
        self, waveforms: Tensor, start: Tensor, audible: Tensor
    ) -> tuple[Tensor, Tensor]:
        """As `_whole`, but of half-overlapping windows side by side, each normalised alone."""
        step = WINDOW // 2
        least = self.min_samples if self.min_samples > WINDOW else 0  # a window fills itself
        length, longest = audible.clamp(min=least), max(waveforms.shape[1], least)
        full = torch.where(length > WINDOW, (length - WINDOW) // step + 1, 0)
        place, images = torch.arange(WINDOW, device=waveforms.device), []
        for number in range((longest - WINDOW) // step + 2 if longest > WINDOW else 1):
            first = number % (full + 1) * step
            # The last window holds what is left, after as much of the clip's end as fills it.
            filling = (first + WINDOW - length).clamp(min=0)
            back = place - filling + torch.where(place < filling, 0, first - length)
            images.append(_normalised(self._decibels(waveforms.gather(1, start + back % audible))))
        return torch.cat(images, dim=3), (full + 1) * images[0].shape[3]

    def _decibels(self, waveforms: Tensor) -> Tensor:
        mel = self.filters @ spectrogram(waveforms, N_FFT, HOP, self.taper)
        return 10 * mel.clamp(min=1e-10).log10().unsqueeze(1)


def _normalised(decibels: Tensor) -> Tensor:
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
