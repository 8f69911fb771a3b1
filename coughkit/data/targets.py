"""Timed coughs as targets for windows and for frames."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from coughkit.contracts import COUGH, UNSURE, Array, Event
from coughkit.settings import Positive

ONSET_WIDTH_S = 0.055


@dataclass(frozen=True)
class WindowRule:
    """When a window counts as holding a cough."""

    min_overlap_s: Annotated[Positive, "seconds of one cough that the window must hold"] = 0.1
    reference_s: Annotated[
        Positive | None, "take every cough to last this long from its onset; null: as marked"
    ] = None


def window_targets(events: Iterable[Event], spans: Array, rule: WindowRule) -> Array:
    """(windows,) of 1 for a cough, 0 for none and -1 where only an unsure span is heard."""
    targets = np.zeros(len(spans), np.int64)
    for event in sorted(events, key=lambda event: event.label == COUGH):
        end = event.end_s
        if event.label == COUGH and rule.reference_s:
            end = event.start_s + rule.reference_s
        overlap = np.minimum(spans[:, 1], end) - np.maximum(spans[:, 0], event.start_s)
        if event.label == UNSURE:
            targets[overlap >= 0] = -1
        elif event.label == COUGH:
            targets[overlap >= min(rule.min_overlap_s, end - event.start_s) - 1e-9] = 1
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
