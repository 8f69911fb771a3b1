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
    detected: Sequence[Event],
    pairs: Sequence[tuple[int, int]],
    tolerance_s: float,
) -> tuple[Array, Array]:
    """For each side, which of its coughs are not to be judged. Events are in order of time.

    `pairs` index the sides' coughs. A pair goes if its reference starts in an unsure span, since
    a miss there would go too. A cough without a partner goes if it starts in a span of its own
    side, or could have been matched with a span of the other.
    """
    marked = np.array([event.start_s for event in reference if event.label == COUGH])
    onsets = np.array([event.start_s for event in detected if event.label == COUGH])
    doubts, their_doubts = _spans(reference), _spans(detected)
    marked_aside = _within(marked, doubts, 0) | _within(marked, their_doubts, tolerance_s)
    detected_aside = _within(onsets, their_doubts, 0) | _within(onsets, doubts, tolerance_s)
    i, j = np.array(pairs, int).reshape(-1, 2).T
    marked_aside[i] = detected_aside[j] = _within(marked[i], doubts + their_doubts, 0)
    return marked_aside, detected_aside


def _spans(events: Iterable[Event]) -> list[tuple[float, float]]:
    return sorted((event.start_s, event.end_s) for event in events if event.label == UNSURE)


def _within(onsets: Array, spans: Sequence[tuple[float, float]], tolerance_s: float) -> Array:
    inside = np.zeros(len(onsets), bool)
    for start, end in spans:
        # A span stops just short of its end, where the next label often starts.
        edges = start - tolerance_s - 1e-9, max(end - 1e-9, start + tolerance_s + 1e-9)
        inside[slice(*np.searchsorted(onsets, edges))] = True
    return inside
