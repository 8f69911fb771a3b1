"""Detected coughs against marked ones: one-to-one matching by onset.

No error is charged in a span that a rater could not decide on, and so marked unsure.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from coughkit.contracts import COUGH, UNSURE, Array, Event
from coughkit.evaluation import intervals
from coughkit.evaluation.bootstrap import ratio, resampled_sums, sums_by_subject
from coughkit.evaluation.intervals import Estimate, Resampling
from coughkit.formats.metrics import EventMetrics

TOLERANCE_S = 0.25
Subjects = Sequence[str] | Array


class Tally(NamedTuple):
    """One recording's matches, and the hours that were judged (NaN if not known)."""

    hits: int
    false_alarms: int
    misses: int
    hours: float


def total(tallies: Sequence[Tally]) -> Tally:
    """All of them added up."""
    return Tally(*map(sum, zip(Tally(0, 0, 0, 0.0), *tallies, strict=True)))


def match_onsets(
    reference: Sequence[float], detected: Sequence[float], tolerance_s: float = TOLERANCE_S
) -> list[tuple[int, int]]:
    """As many (reference, detected) index pairs as there can be. Both lists must be sorted."""
    pairs, j = [], 0
    for i, onset in enumerate(reference):
        while j < len(detected) and detected[j] < onset - tolerance_s - 1e-9:
            j += 1
        if j < len(detected) and detected[j] <= onset + tolerance_s + 1e-9:
            pairs.append((i, j))
            j += 1
    return pairs


def match_coughs(
    reference: Sequence[Event], detected: Sequence[Event], tolerance_s: float
) -> tuple[list[tuple[int, int]], Array, Array]:
    """Index pairs of the sides' coughs, and for each side which coughs are not to be judged.

    Events are in order of time. A pair is set aside if its reference starts in an unsure span,
    since a miss there would be too. So is a cough without a partner, if it starts in a span of its
    own side, or could have been matched with a span of the other.
    """
    marked = np.array([event.start_s for event in reference if event.label == COUGH])
    onsets = np.array([event.start_s for event in detected if event.label == COUGH])
    pairs = match_onsets(marked.tolist(), onsets.tolist(), tolerance_s)
    doubts, their_doubts = _unsure_spans(reference), _unsure_spans(detected)
    marked_aside = _within(marked, doubts, 0) | _within(marked, their_doubts, tolerance_s)
    detected_aside = _within(onsets, their_doubts, 0) | _within(onsets, doubts, tolerance_s)
    i, j = np.array(pairs, int).reshape(-1, 2).T
    marked_aside[i] = detected_aside[j] = _within(marked[i], doubts + their_doubts, 0)
    return pairs, marked_aside, detected_aside


def unsure_seconds(events: Iterable[Event], seconds: float) -> float:
    """How much of a recording the unsure spans cover; where they overlap, it counts once."""
    covered = reached = 0.0
    for start, end in _unsure_spans(events):
        end = min(end, seconds)
        covered += max(0.0, end - max(start, reached))
        reached = max(reached, end)
    return covered


def tally(
    reference: Sequence[Event],
    detected: Sequence[Event],
    seconds: float,
    tolerance_s: float = TOLERANCE_S,
) -> Tally:
    """Count hits and errors. What lies at a span marked unsure is neither."""
    reference, detected = (sorted(side, key=lambda e: e.start_s) for side in (reference, detected))
    pairs, marked_aside, detected_aside = match_coughs(reference, detected, tolerance_s)
    hits = sum(not marked_aside[i] for i, _ in pairs)
    judged_s = seconds - unsure_seconds([*reference, *detected], seconds)
    false_alarms, misses = int((~detected_aside).sum()) - hits, int((~marked_aside).sum()) - hits
    return Tally(hits, false_alarms, misses, judged_s / 3600)


def event_rates(totals: Array) -> dict[str, Array]:
    """From (..., 4) summed tallies."""
    hits, false_alarms, misses, hours = np.moveaxis(totals, -1, 0)
    return {
        "sensitivity": ratio(hits, hits + misses),
        "precision": ratio(hits, hits + false_alarms),
        "f1": ratio(2 * hits, 2 * hits + false_alarms + misses),
        "false_per_hour": ratio(false_alarms, hours),
        "misses_per_hour": ratio(misses, hours),
    }


def event_draws(tallies: Sequence[Tally], subjects: Subjects, resamples: int) -> dict[str, Array]:
    """`event_rates` on the data (first), and on each resample of the tallies' `subjects`."""
    totals = sums_by_subject(subjects, np.array(tallies, float).T)
    return event_rates(resampled_sums(totals, resamples))


def event_metrics(
    tallies: Sequence[Tally], subjects: Sequence[str], resampling: Resampling = Resampling()
) -> dict[str, Estimate]:
    """Sensitivity, precision, F1 and errors per hour, with intervals by subject."""
    draws = event_draws(tallies, subjects, resampling.resamples)
    hits, false_alarms, misses, hours = sums_by_subject(subjects, np.array(tallies, float).T).T

    def out_of(counts: Array, whole: Array) -> tuple[int, float, float]:
        return intervals.effective_subjects(counts, whole), whole.sum(), resampling.inflation

    return {
        "sensitivity": intervals.proportion(draws["sensitivity"], *out_of(hits, hits + misses)),
        "precision": intervals.proportion(draws["precision"], *out_of(hits, hits + false_alarms)),
        "f1": intervals.f1_score(draws["f1"], *out_of(hits, hits + misses + false_alarms)),
        "false_per_hour": intervals.rate(draws["false_per_hour"], *out_of(false_alarms, hours)),
        "misses_per_hour": intervals.rate(draws["misses_per_hour"], *out_of(misses, hours)),
    }


def event_summary(
    tallies: Sequence[Tally], subjects: Sequence[str], resampling: Resampling = Resampling()
) -> EventMetrics:
    """The `total` beside the `event_metrics`, as a results file gives them."""
    hits, alarms, misses, hours = total(tallies)
    metrics = event_metrics(tallies, subjects, resampling)
    return EventMetrics(hits=hits, false_alarms=alarms, misses=misses, hours=hours, metrics=metrics)


def _unsure_spans(events: Iterable[Event]) -> list[tuple[float, float]]:
    return sorted((event.start_s, event.end_s) for event in events if event.label == UNSURE)


def _within(onsets: Array, spans: Sequence[tuple[float, float]], tolerance_s: float) -> Array:
    inside = np.zeros(len(onsets), bool)
    for start, end in spans:
        # A span stops just short of its end, where the next label often starts.
        edges = start - tolerance_s - 1e-9, max(end - 1e-9, start + tolerance_s + 1e-9)
        inside[slice(*np.searchsorted(onsets, edges))] = True
    return inside
