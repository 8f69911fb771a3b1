"""Cutting waveforms to length."""

import mmap

import numpy as np

from coughkit.contracts import Array


def cut(waveform: Array, start: int, length: int) -> Array:
    """A float32 copy of `length` samples from `start`, silent wherever the waveform is not."""
    clip = np.zeros(length, np.float32)
    first, last = max(start, 0), min(start + length, len(waveform))
    if last > first:
        clip[first - start : last - start] = waveform[first:last]
    return clip


def cut_span(waveform: Array, span: Array, sample_rate: int, clip_s: float | None) -> Array:
    """The clip for a (start, end) span in seconds, padded or cut to `clip_s` if that is given."""
    length = max(1, round((span[1] - span[0]) * sample_rate))
    clip = cut(waveform, round(span[0] * sample_rate), length)
    return clip if clip_s is None else cut(clip, 0, round(clip_s * sample_rate))


def release_pages(array: Array) -> None:
    """Give back what has been read of a read-only memory map, or a night would fill the memory."""
    owner: object = array
    while isinstance(owner, np.ndarray):
        owner = owner.base
    if isinstance(owner, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
        with memoryview(owner) as view:
            if view.readonly:
                owner.madvise(mmap.MADV_DONTNEED)
