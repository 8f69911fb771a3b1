"""Marks that a model in training gives to recordings that hold coughs at unknown times."""

from collections.abc import Callable, Iterator

import soxr

from coughkit.contracts import COUGH, UNSURE, Array, Event
from coughkit.sampling.settings import SamplingSettings

SAME_ONSET_S = 0.13


def model_marks(
    waveform: Array,
    sample_rate: int,
    find: Callable[[Array], list[Event]],
    settings: SamplingSettings,
) -> list[Event]:
    """The sure candidates become coughs; the faint ones are masked, since they may be either.

    `find` gives the candidates in (samples,), with their scores.
    """
    candidates = find(waveform)
    if settings.also_slowed:
        speed = 1 - settings.also_slowed
        slowed = find(soxr.resample(waveform, sample_rate * speed, sample_rate))
        candidates += [Event(e.start_s * speed, e.end_s * speed, score=e.score) for e in slowed]
    return [
        Event(e.start_s, e.end_s, COUGH)
        if (e.score or 0) >= settings.sure_score
        else Event(e.start_s - 0.12, max(e.end_s, e.start_s + 0.3), UNSURE)
        for e in _highest_of_each_sound(candidates)
    ]


def _highest_of_each_sound(candidates: list[Event]) -> Iterator[Event]:
    best = None
    for event in sorted(candidates, key=lambda event: event.start_s):
        if best and event.start_s - best.start_s >= SAME_ONSET_S:
            yield best
            best = None
        if best is None or (event.score or 0) > (best.score or 0):
            best = event
    if best:
        yield best
