"""Which times and frequencies drive a score: turn each down in turn, and score again.

It needs nothing but scores, so it works for any model, and includes the segmenter's part.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from coughkit.contracts import Array

SLICES = 8
BAND_EDGES_HZ = (0, 400, 800, 1500, 2500, 4000, 8000)
TURNED_DOWN = 0.03  # by 30 dB: digital silence is itself a sound that no model has met
FADE_S, FADE_HZ = 0.01, 50


class Effects(NamedTuple):
    """What each stretch between `edges_s`, and each band between `edges_hz`, adds to a score."""

    edges_s: Array
    by_time: Array
    edges_hz: Array
    by_band: Array


def occlusion_effects(
    score: Callable[[Array], float], waveform: Array, sample_rate: int
) -> Effects:
    """For mono (samples,). Each effect is the score less the score without that part."""
    whole, times = score(waveform), np.arange(len(waveform)) / sample_rate
    edges_s = _slice_edges(waveform) / sample_rate
    spectrum, hertz = np.fft.rfft(waveform), np.fft.rfftfreq(len(waveform), 1 / sample_rate)
    edges_hz = np.array([*(hz for hz in BAND_EDGES_HZ if hz < sample_rate / 2), sample_rate / 2])
    without_time = (waveform * _gain(times, *edges, FADE_S) for edges in pairwise(edges_s))
    without_band = (
        np.fft.irfft(spectrum * _gain(hertz, *edges, FADE_HZ), len(waveform))
        for edges in pairwise(edges_hz)
    )
    by_time, by_band = (
        np.array([whole - score(sound.astype(np.float32)) for sound in sounds])
        for sounds in (without_time, without_band)
    )
    return Effects(edges_s, by_time, edges_hz, by_band)


def _slice_edges(waveform: Array) -> Array:
    """In samples. Slices are shorter where it is loud, since that is where the coughs are."""
    level = np.abs(waveform.astype(float))
    amount = np.cumsum(level + level.mean() / 2 + 1e-12)
    inner = np.searchsorted(amount, amount[-1] * np.arange(1, SLICES) / SLICES)
    return np.unique([0, *inner, len(waveform)])


def _gain(places: Array, low: float, high: float, fade: float) -> Array:
    """`TURNED_DOWN` from low to high, with a ramp outside, since a step would add a click."""
    outside = np.maximum(low - places, places - high)
    return TURNED_DOWN + (1 - TURNED_DOWN) * np.clip(outside / fade, 0, 1)
