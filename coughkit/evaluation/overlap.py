"""EPFL's overlap rule, with the settings that Orlandic et al. recommend for coughs.

It is not one to one: a detected cough can satisfy two marked ones, and a repeat costs nothing.
"""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from coughkit.contracts import Event
from coughkit.evaluation.events import Tally

MARGIN_S, MIN_OVERLAP, SPLIT_S = 0.25, 0.1, 0.6
TICKS_PER_S = 10  # their scorer, timescoring, rounds times to 0.1 s, and the metrics depend on it


def overlap_tally(
    reference: Sequence[Event], detected: Sequence[Event], seconds: float, hours: float
) -> Tally:
    """Each side's coughs, in order, in a recording of `seconds` (or NaN) with `hours` judged."""
    marked, detections = list(_pieces(reference)), list(_pieces(detected))
    if math.isnan(seconds):
        seconds = max((end for _, end in marked + detections), default=0) + 1
    sounding, credited = np.zeros((2, round(seconds * TICKS_PER_S)), bool)
    for piece in detections:
        sounding[_ticks(*piece)] = True
    hits = 0
    for start, end in marked:
        start, end = max(0, start - MARGIN_S), min(len(sounding) / TICKS_PER_S, end + MARGIN_S)
        if sounding[_ticks(start, end)].sum() / TICKS_PER_S > (MIN_OVERLAP + 1e-6) * (end - start):
            credited[_ticks(start, end)] = True
            hits += 1
    false_alarms = sum(not credited[_ticks(*piece)].any() for piece in detections)
    return Tally(hits, false_alarms, len(marked) - hits, hours)


def _pieces(events: Iterable[Event]) -> Iterator[tuple[float, float]]:
    """Events that overlap are joined, and then long ones are split."""
    joined: list[list[float]] = []
    for event in events:
        if joined and event.start_s < joined[-1][1]:
            joined[-1][1] = max(joined[-1][1], event.end_s)
        else:
            joined.append([event.start_s, event.end_s])
    for start, end in joined:
        while end - start > SPLIT_S:
            yield start, start + SPLIT_S
            start += SPLIT_S
        yield start, end


def _ticks(start_s: float, end_s: float) -> slice:
    return slice(round(start_s * TICKS_PER_S), round(end_s * TICKS_PER_S))
