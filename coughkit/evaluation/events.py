"""Detected coughs against marked ones: one-to-one matching by onset."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from coughkit.contracts import COUGH, Array, Event
from coughkit.evaluation.bootstrap import ratio, subject_weights
from coughkit.evaluation.intervals import (
    Estimate,
    Resampling,
    effective_subjects,
    f1_score,
    proportion,
    rate,
)
from coughkit.evaluation.unsure import set_aside, unsure_seconds

TOLERANCE_S = 0.25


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


def tally(
    reference: Sequence[Event],
    detected: Sequence[Event],
    seconds: float,
    tolerance_s: float = TOLERANCE_S,
) -> Tally:
    """Count hits and errors. What lies at a span marked unsure is neither."""
    reference, detected = (sorted(side, key=lambda e: e.start_s) for side in (reference, detected))
    marked = [event.start_s for event in reference if event.label == COUGH]
    onsets = [event.start_s for event in detected if event.label == COUGH]
    pairs = match_onsets(marked, onsets, tolerance_s)
    marked_aside, detected_aside = set_aside(reference, detected, pairs, tolerance_s)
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


def subject_totals(tallies: Sequence[Tally], subjects: Sequence[str] | Array) -> Array:
    """(subjects, 4): each one's tallies added up."""
    subject = np.unique(subjects, return_inverse=True)[1]
    totals = np.zeros((subject.max() + 1, 4))
    np.add.at(totals, subject, np.array(tallies, float))
    return totals


def event_draws(totals: Array, resamples: int) -> dict[str, Array]:
    """`event_rates` of `subject_totals`, on the data (first) and on each resample."""
    return event_rates(
        np.concatenate([w @ totals for w in subject_weights(len(totals), resamples)])
    )


def event_metrics(
    tallies: Sequence[Tally], subjects: Sequence[str], resampling: Resampling = Resampling()
) -> dict[str, Estimate]:
    """Sensitivity, precision, F1 and errors per hour, with intervals by subject."""
    totals = subject_totals(tallies, subjects)
    draws = event_draws(totals, resampling.resamples)
    hits, false_alarms, misses, hours = totals.T

    def out_of(counts: Array, whole: Array) -> tuple[int, float, float]:
        return effective_subjects(counts, whole), whole.sum(), resampling.inflation

    return {
        "sensitivity": proportion(draws["sensitivity"], *out_of(hits, hits + misses)),
        "precision": proportion(draws["precision"], *out_of(hits, hits + false_alarms)),
        "f1": f1_score(draws["f1"], *out_of(hits, hits + misses + false_alarms)),
        "false_per_hour": rate(draws["false_per_hour"], *out_of(false_alarms, hours)),
        "misses_per_hour": rate(draws["misses_per_hour"], *out_of(misses, hours)),
    }
