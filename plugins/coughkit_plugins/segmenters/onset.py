"""Clips from sudden rises in energy, after Wang et al. (arXiv 2408.15667)."""

from typing import Annotated, NamedTuple

import numpy as np
from annotated_types import Ge, Gt, Le, Lt
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage, signal

from coughkit.audio.clips import cut
from coughkit.contracts import Array, Segmenter
from coughkit.settings import NonNegative, Positive

HOP_S, WINDOW_S = 0.016, 0.021
BAND_HZ = (120, 8000)
FLOOR = 1e-4  # about the energy of 16-bit rounding noise; digital silence has no ratio
BLOCK_FRAMES = 2048
BURST_FRAMES = 9  # a cough is at its loudest within 0.15 s of its onset
NEARBY_FRAMES = 312  # 5 s
SETTLING_FRAMES = 32


class Envelope(NamedTuple):
    """Frame i is centred on i * HOP_S. Levels are peak samples, in dB of full scale."""

    energy: Array
    burst_db: Array
    """The level of the 0.15 s from each frame on."""
    nearby_db: Array
    """The level of the 5 s to either side."""


def envelope_of(waveform: Array, sample_rate: int) -> Envelope:
    """Mono (samples,) -> (frames,) arrays. Only half a minute of audio is in memory at a time."""
    width, hop = round(WINDOW_S * sample_rate), HOP_S * sample_rate
    taper = signal.get_window("hann", width).astype(np.float32)
    hertz = fft.rfftfreq(width, 1 / sample_rate)
    band = ((hertz >= BAND_HZ[0]) & (hertz <= BAND_HZ[1])) / taper.sum()
    energy, peak = np.zeros((2, int(len(waveform) / hop) + 1), np.float32)
    for first in range(0, len(energy), BLOCK_FRAMES):
        rows = np.arange(first, min(first + BLOCK_FRAMES, len(energy)))
        starts = np.round(rows * hop).astype(np.int64) - width // 2
        block = cut(waveform, starts[0], starts[-1] - starts[0] + width)
        frames = sliding_window_view(block, width)[starts - starts[0]]
        energy[rows] = np.abs(fft.rfft(frames * taper)) @ band
        peak[rows] = np.abs(frames).max(axis=1)
    level = 20 * np.log10(np.maximum(peak, 1e-10))
    return Envelope(
        energy + FLOOR,
        ndimage.maximum_filter1d(level, BURST_FRAMES, origin=-(BURST_FRAMES // 2), mode="nearest"),
        ndimage.maximum_filter1d(level, 2 * NEARBY_FRAMES + 1, mode="nearest"),
    )


class Onset(Segmenter):
    """A clip of fixed length from each sudden, loud rise in energy; needs no model."""

    def __init__(
        self,
        *,
        clip_s: Annotated[float, Ge(0.01), Le(600), "length of each clip"] = 0.6,
        lead_s: Annotated[NonNegative, "seconds kept before the onset"] = 0.0,
        threshold: Annotated[
            Positive, "least smoothed rise, as the natural log of one frame's energy over the last"
        ] = 0.45,
        order: Annotated[
            int, Ge(1), Le(8), "order of the Butterworth filter that smooths the rise"
        ] = 1,
        cutoff: Annotated[
            float, Gt(0), Lt(1), "that filter's cut-off, as a share of half the frame rate"
        ] = 0.2,
        gap_s: Annotated[Positive, "of two rises nearer than this, the steeper is kept"] = 0.25,
        range_db: Annotated[
            Positive | None, "skip sounds this far below the loudest within 5 s; null skips none"
        ] = 10.0,
        gate_db: Annotated[
            float | None, Le(0), "skip sounds whose peak is below this, in dB of full scale"
        ] = -50.0,
    ) -> None:
        self.clip_s: float = clip_s
        self.stride_s = HOP_S
        self.lead_s, self.threshold, self.gap_s = lead_s, threshold, gap_s
        self.range_db, self.gate_db = range_db, gate_db
        self.smoothing = signal.butter(order, cutoff, output="sos")

    def spans(self, waveform: Array, sample_rate: int) -> Array:
        envelope = envelope_of(waveform, sample_rate)
        starts = np.maximum(self.onsets(envelope, self.rise(envelope)) - self.lead_s, 0)
        return np.stack([starts, starts + self.clip_s], axis=1)

    def rise(self, envelope: Envelope) -> Array:
        """(frames,) log ratio of each frame's energy to the last, smoothed without delay."""
        # With background before the start, a recording that opens in a cough has an onset at 0.
        background = np.quantile(envelope.energy[:NEARBY_FRAMES], 0.1)
        ratio = np.diff(np.log(envelope.energy), prepend=np.log(background))
        smooth = signal.sosfiltfilt(self.smoothing, np.pad(ratio, SETTLING_FRAMES), padtype=None)
        return smooth[SETTLING_FRAMES:-SETTLING_FRAMES]

    def onsets(self, envelope: Envelope, rise: Array) -> Array:
        """Sorted seconds: two frames before the highest energy within two of each steep rise."""
        peaks = _peaks(rise, height=self.threshold)
        around = np.clip(peaks[:, None] + np.arange(-2, 3), 0, len(rise) - 1)
        frames = np.maximum(around[np.arange(len(peaks)), envelope.energy[around].argmax(1)] - 2, 0)
        loud = np.ones(len(peaks), bool)
        if self.gate_db is not None:
            loud &= envelope.burst_db[frames] >= self.gate_db
        if self.range_db is not None:
            loud &= envelope.burst_db[frames] >= envelope.nearby_db[frames] - self.range_db
        # The gap is applied last, so that a faint click cannot displace the cough after it.
        heights = np.zeros(len(rise), np.float32)
        heights[peaks[loud]] = rise[peaks[loud]]
        kept = _peaks(heights, distance=max(1, round(self.gap_s / HOP_S)))
        return np.unique(frames[np.searchsorted(peaks, kept)]) * HOP_S


def _peaks(values: Array, **rules: float) -> Array:
    """Indices of the positive local maxima, those at either end included."""
    return signal.find_peaks(np.concatenate([[0], np.maximum(values, 0), [0]]), **rules)[0] - 1
