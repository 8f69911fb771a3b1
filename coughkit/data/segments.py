"""The clips that a segmenter chooses in a recording."""

from typing import NamedTuple

import numpy as np

from coughkit.contracts import Array, Segmenter
from coughkit.data.cache import CachedAudio

FALLBACK_S = 30.0


class Segments(NamedTuple):
    """(clips, 2) `spans` in seconds. With `fallback`, none was found, and they cover everything."""

    spans: Array
    fallback: bool


def find_segments(segmenter: Segmenter, waveform: Array, sample_rate: int) -> Segments:
    """At least one clip of mono (samples,)."""
    spans = np.asarray(segmenter.spans(waveform, sample_rate), float).reshape(-1, 2)
    if len(spans):
        return Segments(spans, False)
    seconds = len(waveform) / sample_rate
    starts = np.arange(0, seconds, segmenter.clip_s or FALLBACK_S)
    return Segments(np.stack([starts, np.append(starts[1:], seconds)], axis=1), True)


class SegmentCache:
    """Segments each recording once, however many folds and seeds ask."""

    def __init__(self, segmenter: Segmenter) -> None:
        self.segmenter = segmenter
        self._segments: dict[str, Segments] = {}

    def __call__(self, audio: CachedAudio) -> Segments:
        """The recording's clips."""
        if audio.location not in self._segments:
            segments = find_segments(self.segmenter, audio.waveform(), audio.sample_rate)
            self._segments[audio.location] = segments
        return self._segments[audio.location]
