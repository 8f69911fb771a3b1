"""Pictures of a group of near copies, to be compared by eye."""

from collections.abc import Sequence

import numpy as np
import soxr

from coughkit.data.cache import CachedAudio
from coughkit.report.page import Figure
from coughkit.report.spectrogram import spectrogram

RATE, SECONDS = 8000, 1


def group_figure(members: Sequence[tuple[str, CachedAudio, float]]) -> list[Figure]:
    """For each (caption, audio, shared moment in seconds), 0 to 4 kHz of the second around it.

    The moment is in the middle of every picture; time outside a recording is drawn as silence.
    """
    figures = []
    for caption, audio, moment_s in members:
        clip = np.zeros(SECONDS * audio.sample_rate, np.float32)
        start = round(moment_s * audio.sample_rate) - len(clip) // 2
        part = audio.waveform()[max(0, start) : max(0, start + len(clip))]
        clip[max(0, -start) :][: len(part)] = part
        image = spectrogram(soxr.resample(clip, audio.sample_rate, RATE), RATE)
        figures.append(Figure(image, caption, "small"))
    return figures
