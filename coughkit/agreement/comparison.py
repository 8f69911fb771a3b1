"""Two sides' labels for the same recordings, compared cough by cough and hour by hour."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from coughkit.contracts import COUGH, UNSURE, Array, Event
from coughkit.counting.rates import hourly_counts
from coughkit.evaluation import agreement
from coughkit.evaluation.events import Tally, event_summary, match_coughs, unsure_seconds
from coughkit.evaluation.overlap import overlap_tally
from coughkit.formats.metrics import EventMetrics
from coughkit.formats.score import CountAgreement, OnsetTotals, Period

MIN_COVERAGE, LAG_BINS = 0.5, 20


@dataclass(frozen=True)
class Pair:
    """One recording with each side's events, in order. `seconds` is NaN where not known.

    In the `unmonitored` spans the recorder was dead, so they add nothing to the hours.
    """

    name: str
    subject: str
    reference: Sequence[Event]
    detected: Sequence[Event]
    seconds: float = math.nan
    start: datetime | None = None
    unmonitored: Sequence[tuple[float, float]] = ()


@dataclass(frozen=True)
class Matched:
    """The judged coughs of a pair. `lags_s` has, for each hit, the detected onset's lateness."""

    pair: Pair
    reference: list[Event]
    detected: list[Event]
    false_alarms: list[Event]
    misses: list[Event]
    lags_s: list[float]
    set_aside: int
    hours: float

    @property
    def counted(self) -> list[list[Event]]:
        """What a `Period` counts, in its order."""
        return [self.reference, self.detected, self.false_alarms, self.misses]

    @property
    def tally(self) -> Tally:
        """Its hits and errors."""
        return Tally(len(self.lags_s), len(self.false_alarms), len(self.misses), self.hours)


def match_pair(pair: Pair, tolerance_s: float) -> Matched:
    """Match one to one by onset, leaving out what either side was unsure of."""
    marked = [event for event in pair.reference if event.label == COUGH]
    claimed = [event for event in pair.detected if event.label == COUGH]
    pairs, marked_aside, claimed_aside = match_coughs(pair.reference, pair.detected, tolerance_s)
    hit, partnered = {i for i, _ in pairs}, {j for _, j in pairs}
    reference, detected = np.flatnonzero(~marked_aside), np.flatnonzero(~claimed_aside)
    unjudged = [*pair.reference, *pair.detected, *(Event(*s, UNSURE) for s in pair.unmonitored)]
    return Matched(
        pair,
        [marked[i] for i in reference],
        [claimed[j] for j in detected],
        [claimed[j] for j in detected if j not in partnered],
        [marked[i] for i in reference if i not in hit],
        [claimed[j].start_s - marked[i].start_s for i, j in pairs if not marked_aside[i]],
        int(marked_aside.sum() + claimed_aside.sum()),
        (pair.seconds - unsure_seconds(unjudged, pair.seconds)) / 3600,
    )


def onset_totals(matches: Sequence[Matched], tolerance_s: float) -> OnsetTotals:
    """By matching onsets one to one."""
    lags = np.clip([lag for match in matches for lag in match.lags_s], -tolerance_s, tolerance_s)
    return {
        **event_summary([m.tally for m in matches], [m.pair.subject for m in matches]),
        "set_aside": sum(match.set_aside for match in matches),
        "median_lag_s": np.median(lags).round(3) if len(lags) else None,
        "lag_histogram": np.histogram(lags, LAG_BINS, (-tolerance_s, tolerance_s))[0].tolist(),
    }


def overlap_totals(matches: Sequence[Matched]) -> EventMetrics | None:
    """By the overlap rule; None if the detected coughs have no ends."""
    detected = [event for match in matches for event in match.detected]
    if detected and not any(event.end_s > event.start_s for event in detected):
        return None
    tallies = [overlap_tally(m.reference, m.detected, m.pair.seconds, m.hours) for m in matches]
    return event_summary(tallies, [match.pair.subject for match in matches])


def count_agreement(matches: Sequence[Matched]) -> CountAgreement:
    """Agreement of the counts in each `unit`: the hour, or the recording if there are no hours.

    Hours are used where those that are at least half recorded hold most of the audio.
    """
    hours = {} if any(math.isnan(m.pair.seconds) for m in matches) else _hours(matches)
    # Scaling a sliver of an hour up would swamp the limits; half an hour or more is scaled.
    periods = [
        _period(subject, name, seconds, [round(count * 3600 / seconds, 2) for count in counts])
        for (subject, name), (seconds, *counts) in hours.items()
        if seconds >= 3600 * MIN_COVERAGE
    ]
    by_hour = 2 * sum(p["seconds"] for p in periods) > sum(hour[0] for hour in hours.values())
    if not by_hour:
        periods = [
            _period(m.pair.subject, m.pair.name, m.pair.seconds, list(map(len, m.counted)))
            for m in matches
        ]
    names, subjects = np.unique([period["subject"] for period in periods], return_inverse=True)
    rows = [(p["reference"], p["found"], p["false_alarms"], p["misses"]) for p in periods]
    reference, detected, false_alarms, misses = np.array(rows, float).T
    concordances = agreement.concordances(reference, detected, subjects)
    return {
        "unit": "hour" if by_hour else "recording",
        "short_hours": len(hours) - len(periods) if by_hour else 0,
        "subjects": len(names),
        "difference": agreement.limits_of_agreement(detected - reference, subjects),
        "false_alarms": agreement.limits_of_agreement(false_alarms, subjects),
        "misses": agreement.limits_of_agreement(misses, subjects),
        "rm_correlation": agreement.repeated_measures_correlation(reference, detected, subjects),
        "concordance": concordances["concordance"],
        "icc": concordances["icc"],
        "absolute_errors": agreement.absolute_errors(detected - reference),
        "periods": periods,
    }


def _period(subject: str, name: str, seconds: float, counts: Sequence[float]) -> Period:
    return {
        "subject": subject,
        "period": name,
        "seconds": seconds,
        "reference": counts[0],
        "found": counts[1],
        "false_alarms": counts[2],
        "misses": counts[3],
    }


def _hours(matches: Sequence[Matched]) -> dict[tuple[str, str], list[float]]:
    """By subject and hour, the monitored seconds and then the counts, over all their recordings."""
    totals: dict[tuple[str, str], Array] = defaultdict(lambda: np.zeros(5))
    for match in matches:
        pair = match.pair
        hours = hourly_counts([], [], pair.seconds, pair.start, pair.unmonitored)
        edges = [*(hour.start_s for hour in hours), math.inf]
        columns = [np.diff(np.searchsorted([e.start_s for e in es], edges)) for es in match.counted]
        for number, (hour, *counts) in enumerate(zip(hours, *columns, strict=False), 1):
            clock = hour.clock and hour.clock.isoformat(timespec="minutes")
            period = clock or f"{pair.name}, hour {number}"
            totals[pair.subject, period] += [hour.monitored_s, *counts]
    return {key: row.round(3).tolist() for key, row in totals.items()}
