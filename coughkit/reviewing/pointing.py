"""Which sound a reviewer means when they add a missed cough.

It goes by loudness alone, since these are the coughs that the model did not notice.
`benchmarks/review_pointing.py` measures it on real bouts.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from coughkit.contracts import Array
from coughkit.errors import CoughkitError

STEP_S, CONTEXT_S = 0.01, 2.0
LEAST_RISE_DB, CLEAR_RISE_DB, FADED_DB = 6.0, 25.0, 30.0
APART_S = 0.15  # no two coughs start closer than this
EARLY_CLICK_S, LONGEST_SOUND_S = 0.08, 0.7
QUICKEST_S, USUAL_REACTION_S, SLOWEST_S = 0.15, 0.45, 1.5
REACTION_SPREAD = 0.4  # the deviation of its logarithm
MARKED_PENALTY = 3.0
USUAL_COUGH_S = 0.35


class Sound(NamedTuple):
    """`clarity` is 0 for a loud, sudden sound, and falls with the log odds that it is a cough."""

    start_s: float
    end_s: float
    clarity: float


def sounds_in(clip: Array, rate: int, zero_s: float) -> list[Sound]:
    """Each sudden rise in the loudness of (samples,) that begin at `zero_s`, in order."""
    step = round(STEP_S * rate)
    # The difference of neighbouring samples favours a cough's burst over its voiced end, and hum.
    frames = np.diff(clip, prepend=clip[:1])[: len(clip) // step * step].reshape(-1, step)
    power = np.convolve(np.mean(frames.astype(float) ** 2, axis=1), np.ones(2) / 2, "same")
    level = 10 * np.log10(power + 1e-14)
    peak = _windows(level, 0, 6).max(axis=1)
    rise = _windows(level, 0, 3).max(axis=1) - _windows(level, -4, -1).mean(axis=1)
    reach = round(APART_S / STEP_S)
    is_steepest = _windows(rise, -reach, reach).argmax(axis=1) == reach
    sounds = []
    for frame in np.flatnonzero(is_steepest & (rise >= LEAST_RISE_DB)).tolist():
        after = level[frame + 6 : frame + round(LONGEST_SOUND_S / STEP_S)]
        floor = max(peak[frame] - FADED_DB, np.percentile(level, 10) + 3)
        frames_long = 6 + int(np.argmax(np.append(after < floor, True)))
        loudest_near = level[max(frame - 50, 0) : frame + 50].max()
        clarity = (min(rise[frame] - CLEAR_RISE_DB, 0) + peak[frame] - loudest_near) / 8
        start_s = zero_s + frame * step / rate
        sounds.append(Sound(start_s, start_s + frames_long * STEP_S, clarity))
    return sounds


def missed_cough(
    sounds: Sequence[Sound], at_s: float, since_s: float | None, marked: Sequence[float]
) -> tuple[float, float]:
    """The start and end of the cough to add. It keeps the start of any `marked` onset that it is.

    The reviewer pointed `at_s`; or else pressed the key then, having listened `since_s`.
    """
    if since_s is None:
        sound = sound_at(sounds, at_s)
        start_s = sound.start_s if sound else at_s  # too faint to find, but not to hear
    elif sound := sound_before([s for s in sounds if s.start_s >= since_s - 0.05], at_s, marked):
        start_s = sound.start_s
    else:
        raise CoughkitError(
            "No sound was just played. Put the white line on the cough, and then add it."
        )
    nearest_s = min(marked, key=lambda onset: abs(onset - start_s), default=math.inf)
    if abs(nearest_s - start_s) < APART_S:
        start_s = nearest_s
    end_s = min([start_s + USUAL_COUGH_S, *(onset for onset in marked if onset > start_s)])
    return round(start_s, 3), round(end_s, 3)


def sound_at(sounds: Sequence[Sound], at_s: float) -> Sound | None:
    """The one that a click points at: just before its start, or anywhere in it."""

    def fit(sound: Sound) -> float:
        return sound.clarity - abs(at_s - sound.start_s) / 0.06

    under = [sound for sound in sounds if sound.start_s - EARLY_CLICK_S <= at_s <= sound.end_s]
    return max(under, key=fit, default=None)


def sound_before(sounds: Sequence[Sound], at_s: float, marked: Sequence[float]) -> Sound | None:
    """The one that a key pressed at `at_s` answers. It seldom starts at a `marked` onset."""

    def fit(sound: Sound) -> float:
        surprise = math.log((at_s - sound.start_s) / USUAL_REACTION_S) / REACTION_SPREAD
        is_marked = any(abs(onset - sound.start_s) < APART_S for onset in marked)
        return sound.clarity - surprise**2 / 2 - (MARKED_PENALTY if is_marked else 0)

    recent = [sound for sound in sounds if QUICKEST_S <= at_s - sound.start_s <= SLOWEST_S]
    return max(recent, key=fit, default=None)


def _windows(values: Array, first: int, last: int) -> Array:
    """(values, last - first + 1): for each, those from `first` to `last` places after it."""
    reach = max(abs(first), abs(last))
    padded = np.pad(values, reach, mode="edge")
    return sliding_window_view(padded, last - first + 1)[reach + first :][: len(values)]
