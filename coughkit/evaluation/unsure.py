"""Spans that a rater could not decide on: no error is charged in them."""

from collections.abc import Iterable, Sequence

import numpy as np

from coughkit.contracts import COUGH, UNSURE, Array, Event


def unsure_seconds(events: Iterable[Event], seconds: float) -> float:
    """How much of a recording the unsure spans cover; where they overlap, it counts once."""
    covered = reached = 0.0
    for start, end in _spans(events):
        end = min(end, seconds)
        covered += max(0.0, end - max(start, reached))
        reached = max(reached, end)
    return covered


def set_aside(
    reference: Sequence[Event],
    found: Sequence[Event],
    pairs: Sequence[tuple[int, int]],
    tolerance_s: float,
) -> tuple[Array, Array]:
    """For each side, which of its coughs are not to be judged. Events are in order of time.

    `pairs` index the sides' coughs. A pair goes if its reference starts in an unsure span, since
    a miss there would go too. A cough without a partner goes if it starts in a span of its own
    side, or could have been matched with a span of the other.
    """
    sides = (reference, found)
    onsets = [np.array([e.start_s for e in side if e.label == COUGH]) for side in sides]
    spans = [_spans(side) for side in sides]
    aside = [
        _within(onsets[own], spans[own], 0) | _within(onsets[own], spans[1 - own], tolerance_s)
        for own in (0, 1)
    ]
    marked, heard = np.array(pairs, int).reshape(-1, 2).T
    doubted = _within(onsets[0][marked], _spans([*reference, *found]), 0)
    aside[0][marked] = aside[1][heard] = doubted
    return aside[0], aside[1]


def _spans(events: Iterable[Event]) -> list[tuple[float, float]]:
    return sorted((event.start_s, event.end_s) for event in events if event.label == UNSURE)


def _within(onsets: Array, spans: Sequence[tuple[float, float]], tolerance_s: float) -> Array:
    inside = np.zeros(len(onsets), bool)
    for start, end in spans:
        # A span stops just short of its end, where the next label often starts.
        edges = start - tolerance_s - 1e-9, max(end - 1e-9, start + tolerance_s + 1e-9)
        inside[slice(*np.searchsorted(onsets, edges))] = True
    return inside
