"""Faster or slower at the same pitch."""

import numpy as np

from coughkit.audio.clips import cut
from coughkit.contracts import Array

HOP_S, SEARCH_S = 0.0125, 0.005


def change_tempo(waveform: Array, sample_rate: int, tempo: float) -> Array:
    """(samples,) -> (samples / tempo,), by waveform-similarity overlap-add (WSOLA).

    Each frame is taken from near its due place, wherever it best continues the one before.
    """
    hop, search = round(HOP_S * sample_rate), round(SEARCH_S * sample_rate)
    length = round(len(waveform) / tempo)
    frames, margin = length // hop + 2, hop + search
    padded = cut(waveform, -margin, round(frames * hop * tempo) + 2 * margin + 3 * hop)
    starts = [search]
    for frame in range(1, frames):
        due, following = round(frame * hop * tempo), starts[-1] + hop
        nearby = padded[due : due + 2 * search + hop]
        fits = np.correlate(nearby, padded[following : following + hop])
        starts.append(due + (int(fits.argmax()) if fits.any() else search))
    taper = np.hanning(2 * hop + 1)[:-1].astype(np.float32)
    pieces = padded[np.array(starts)[:, None] + np.arange(2 * hop)] * taper
    return (pieces[:-1, hop:] + pieces[1:, :hop]).ravel()[:length]
