"""Timed coughs as targets for windows and for frames."""

from bisect import bisect_left
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np

from coughkit.contracts import COUGH, UNSURE, Array, Event
from coughkit.settings import Positive

ONSET_WIDTH_S = 0.055
SHORTEST_SPAN_S = 0.05  # the shortest of coughseg's 683 coughs lasts 0.08 s
USUAL_COUGH_S = 0.4  # their median


@dataclass(frozen=True)
class WindowRule:
    """When a window counts as holding a cough."""

    min_overlap_s: Annotated[Positive, "seconds of one cough that the window must hold"] = 0.1
    reference_s: Annotated[
        Positive | None, "take every cough to last this long from its onset; null: as marked"
    ] = None


def is_known(targets: Array) -> Array:
    """A mask of the targets that are not missing, as a class of -1 or a number of NaN is."""
    return np.isfinite(targets) if targets.dtype.kind == "f" else targets >= 0


def is_onset_only(event: Event) -> bool:
    """Whether it is a click at the start of a sound, and not the sound's span."""
    return event.end_s - event.start_s < SHORTEST_SPAN_S


def as_spans(events: Iterable[Event]) -> list[Event]:
    """In order of time. A bare onset gets a usual cough's length, or less if another follows."""
    ordered = sorted(events, key=lambda event: event.start_s)
    starts = [event.start_s for event in ordered if event.label in (COUGH, UNSURE)] + [np.inf]

    def lengthened(event: Event) -> Event:
        following = starts[bisect_left(starts, event.start_s + SHORTEST_SPAN_S)]
        return replace(event, end_s=min(event.start_s + USUAL_COUGH_S, following))

    return [lengthened(event) if is_onset_only(event) else event for event in ordered]


def window_targets(events: Iterable[Event], spans: Array, rule: WindowRule) -> Array:
    """(windows,) of 1 for a cough, 0 for none and -1 where it holds only an unsure span.

    The (windows, 2) spans are in order of their starts.
    """
    targets = np.zeros(len(spans), np.int64)
    starts = np.ascontiguousarray(spans[:, 0])
    reach = (spans[:, 1] - starts).max(initial=0) + 1e-6
    for event in sorted(events, key=lambda event: event.label == COUGH):
        end = event.end_s
        if event.label == COUGH and rule.reference_s:
            end = event.start_s + rule.reference_s
        near = slice(*np.searchsorted(starts, [event.start_s - reach, end + 1e-6]))
        overlap = np.minimum(spans[near, 1], end) - np.maximum(starts[near], event.start_s)
        if event.label == UNSURE:
            targets[near][overlap >= 0] = -1
        elif event.label == COUGH:
            targets[near][overlap >= min(rule.min_overlap_s, end - event.start_s) - 1e-9] = 1
    return targets


def frame_targets(events: Iterable[Event], times: Array) -> Array:
    """(steps, 2) at sorted `times`: inside a cough, and a bell round each onset. NaN if unsure."""
    targets = np.zeros((len(times), 2), np.float32)
    reach = 4 * ONSET_WIDTH_S
    for event in sorted(events, key=lambda event: event.label == UNSURE):
        near = slice(*np.searchsorted(times, [event.start_s - reach, event.end_s + reach]))
        since = times[near] - event.start_s
        inside = (since >= 0) & (times[near] <= event.end_s)
        if event.label == UNSURE:
            targets[near][inside] = np.nan
        elif event.label == COUGH:
            targets[near, 0][inside] = 1
            # The flat top lets a peak reach 1 wherever the onset falls between steps.
            bell = np.minimum(1.2 * np.exp(-0.5 * (since / ONSET_WIDTH_S) ** 2), 1)
            targets[near, 1] = np.maximum(targets[near, 1], bell)
    return targets
