"""Faster or slower at the same pitch."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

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
        best = int(fits.argmax())
        is_silent = best == 0 and not np.count_nonzero(fits)
        starts.append(due + (search if is_silent else best))
    taper = np.hanning(2 * hop + 1)[:-1].astype(np.float32)
    pieces = sliding_window_view(padded, 2 * hop)[starts] * taper
    return (pieces[:-1, hop:] + pieces[1:, :hop]).ravel()[:length]
