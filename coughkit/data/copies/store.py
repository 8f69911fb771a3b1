"""Landmarks on disk, keyed by the decoded sound."""

import struct
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from coughkit.data.cache import CachedAudio
from coughkit.data.copies.landmarks import MOMENT, PEAK, Landmarks, find_landmarks
from coughkit.errors import CoughkitError
from coughkit.system.checksums import has_digest, read_checked, write_checked
from coughkit.system.files import cache_folder
from coughkit.system.progress import progress_bar

VERSION = 4  # raise it when the landmarks or their layout change
HEADER = struct.Struct("<3i")


def cached_landmarks(audios: Sequence[CachedAudio]) -> list[Landmarks]:
    """Each recording's landmarks, found now or read from the cache."""
    folder = cache_folder("landmarks")
    return [_cached(audio, folder) for audio in progress_bar("Fingerprinting audio", audios)]


def _cached(audio: CachedAudio, folder: Path) -> Landmarks:
    name = f"{audio.digest[:32]}-{audio.sample_rate}-{audio.native_rate}-v{VERSION}.bin"
    path = folder / name[:2] / name
    if content := read_checked(path):
        count, ticks, top = HEADER.unpack_from(content)
        peaks = np.frombuffer(content, PEAK, count, HEADER.size)
        moments = np.frombuffer(content[HEADER.size + peaks.nbytes :], MOMENT)
        return Landmarks(peaks, moments, ticks, top)
    landmarks = find_landmarks(audio)
    if not has_digest(Path(audio.location), audio.digest):
        raise CoughkitError(f"{audio.location} changed while it was in use. Run the command again.")
    header = HEADER.pack(len(landmarks.peaks), landmarks.ticks, landmarks.top)
    write_checked(path, header + landmarks.peaks.tobytes() + landmarks.moments.tobytes())
    return landmarks
