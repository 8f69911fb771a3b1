"""A spectrogram as a PNG. Drawn directly, since matplotlib is slow to load and to draw hundreds."""

import struct
import zlib

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from coughkit.contracts import Array

HEAT = np.array([[12, 7, 40], [90, 20, 110], [200, 60, 80], [250, 160, 30], [252, 250, 190]])


def levels(clip: Array, sample_rate: int) -> Array:
    """(frequencies, times) from 0 to 1 over the top 70 dB. The highest frequency comes first."""
    frames = sliding_window_view(np.pad(clip, 128), 256)[:: max(1, sample_rate // 160)]
    decibels = 20 * np.log10(np.abs(np.fft.rfft(frames * np.hanning(256))).T[::-1] + 1e-7)
    return np.clip(1 + (decibels - decibels.max()) / 70, 0, 1)


def spectrogram(clip: Array, sample_rate: int) -> bytes:
    """A PNG of its `levels`."""
    level = levels(clip, sample_rate) * (len(HEAT) - 1)
    pixels = np.stack(
        [np.interp(level, range(len(HEAT)), colour) for colour in HEAT.T], axis=2
    ).astype(np.uint8)
    chunks = {
        b"IHDR": struct.pack(">IIBBBBB", pixels.shape[1], pixels.shape[0], 8, 2, 0, 0, 0),
        b"IDAT": zlib.compress(b"".join(b"\0" + row.tobytes() for row in pixels), 1),
        b"IEND": b"",
    }
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(data)) + name + data + struct.pack(">I", zlib.crc32(name + data))
        for name, data in chunks.items()
    )
