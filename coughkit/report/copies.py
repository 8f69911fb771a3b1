"""Pictures of a group of near copies, to be compared by eye."""

from collections.abc import Sequence

import soxr

from coughkit.audio.clips import cut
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
        length = SECONDS * audio.sample_rate
        clip = cut(audio.waveform(), round(moment_s * audio.sample_rate) - length // 2, length)
        image = spectrogram(soxr.resample(clip, audio.sample_rate, RATE), RATE)
        figures.append(Figure(image, caption, "small"))
    return figures
