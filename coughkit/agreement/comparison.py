"""Two sides' labels for the same recordings, compared cough by cough and hour by hour."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np

from coughkit.contracts import COUGH, UNSURE, Array, Event
from coughkit.counting.rates import hourly_counts
from coughkit.evaluation import agreement
from coughkit.evaluation.events import Tally, event_metrics, match_onsets
from coughkit.evaluation.overlap import overlap_tally
from coughkit.evaluation.unsure import set_aside, unsure_seconds

MIN_COVERAGE = 0.5
COUNTED = ("reference", "found", "false_alarms", "misses")


@dataclass(frozen=True)
class Pair:
    """One recording with each side's events, in order. `seconds` is NaN where not known.

    In the `unheard` spans the recorder was dead, so they add nothing to the hours.
    """

    name: str
    subject: str
    reference: Sequence[Event]
    found: Sequence[Event]
    seconds: float = math.nan
    start: datetime | None = None
    unheard: Sequence[tuple[float, float]] = ()


@dataclass(frozen=True)
class Matched:
    """The judged coughs of a pair. `lags_s` has, for each hit, the found onset's lateness."""

    pair: Pair
    reference: list[Event]
    found: list[Event]
    false_alarms: list[Event]
    misses: list[Event]
    lags_s: list[float]
    set_aside: int
    hours: float

    @property
    def tally(self) -> Tally:
        """Its hits and errors."""
        return Tally(len(self.lags_s), len(self.false_alarms), len(self.misses), self.hours)


def match_pair(pair: Pair, tolerance_s: float) -> Matched:
    """Match one to one by onset, leaving out what either side was unsure of."""
    marked, heard = ([e for e in side if e.label == COUGH] for side in (pair.reference, pair.found))
    pairs = match_onsets([e.start_s for e in marked], [e.start_s for e in heard], tolerance_s)
    marked_aside, heard_aside = set_aside(pair.reference, pair.found, pairs, tolerance_s)
    found_of, partnered = dict(pairs), {j for _, j in pairs}
    reference, found = np.flatnonzero(~marked_aside), np.flatnonzero(~heard_aside)
    unjudged = [*pair.reference, *pair.found, *(Event(*span, UNSURE) for span in pair.unheard)]
    return Matched(
        pair,
        [marked[i] for i in reference],
        [heard[j] for j in found],
        [heard[j] for j in found if j not in partnered],
        [marked[i] for i in reference if i not in found_of],
        [heard[j].start_s - marked[i].start_s for i, j in pairs if not marked_aside[i]],
        int(marked_aside.sum() + heard_aside.sum()),
        (pair.seconds - unsure_seconds(unjudged, pair.seconds)) / 3600,
    )


def event_figures(matches: Sequence[Matched]) -> dict[str, Any]:
    """Totals and rates by `onsets` and by `overlap`, which is None if found coughs have no ends."""

    def figures(tallies: list[Tally]) -> dict[str, Any]:
        totals = dict(zip(Tally._fields, map(sum, zip(*tallies, strict=True)), strict=True))
        return totals | {"metrics": event_metrics(tallies, [m.pair.subject for m in matches])}

    found = [event for match in matches for event in match.found]
    overlap = None
    if not found or any(event.end_s > event.start_s for event in found):
        overlap = figures(
            [overlap_tally(m.reference, m.found, m.pair.seconds, m.hours) for m in matches]
        )
    return {"onsets": figures([match.tally for match in matches]), "overlap": overlap}


def count_figures(matches: Sequence[Matched]) -> dict[str, Any]:
    """Agreement of the counts in each `unit`: the hour, or the recording if there are no hours.

    Hours are used where those that are at least half recorded hold most of the audio.
    """
    hours = [] if any(math.isnan(m.pair.seconds) for m in matches) else _hours(matches)
    periods = [hour for hour in hours if hour["seconds"] >= 3600 * MIN_COVERAGE]
    by_hour = 2 * sum(p["seconds"] for p in periods) > sum(hour["seconds"] for hour in hours)
    if by_hour:
        # Scaling a sliver of an hour up would swamp the limits; half an hour or more is scaled.
        periods = [
            hour | {name: round(hour[name] * 3600 / hour["seconds"], 2) for name in COUNTED}
            for hour in periods
        ]
    else:
        periods = [
            {"subject": m.pair.subject, "period": m.pair.name, "seconds": m.pair.seconds}
            | {name: len(getattr(m, name)) for name in COUNTED}
            for m in matches
        ]
    return {
        "unit": "hour" if by_hour else "recording",
        "short_hours": len(hours) - len(periods) if by_hour else 0,
        **_agreement(periods),
        "periods": periods,
    }


def _hours(matches: Sequence[Matched]) -> list[dict[str, Any]]:
    """A subject's recordings that touch the same hour of the clock are added together."""
    totals: dict[tuple[str, str], Array] = defaultdict(lambda: np.zeros(1 + len(COUNTED)))
    for match in matches:
        pair = match.pair
        hours = hourly_counts([], [], pair.seconds, pair.start, pair.unheard)
        edges = [*(hour.start_s for hour in hours), math.inf]
        counts = [
            np.diff(np.searchsorted([event.start_s for event in getattr(match, name)], edges))
            for name in COUNTED
        ]
        for number, (hour, *own) in enumerate(zip(hours, *counts, strict=False), 1):
            clock = hour.clock and hour.clock.isoformat(timespec="minutes")
            period = clock or f"{pair.name}, hour {number}"
            totals[pair.subject, period] += [hour.monitored_s, *own]
    return [
        {"subject": subject, "period": period}
        | dict(zip(("seconds", *COUNTED), row.round(3).tolist(), strict=True))
        for (subject, period), row in totals.items()
    ]


def _agreement(periods: Sequence[dict[str, Any]]) -> dict[str, Any]:
    names, subjects = np.unique([period["subject"] for period in periods], return_inverse=True)
    reference, found, false_alarms, misses = np.array(
        [[period[name] for period in periods] for name in COUNTED], float
    )
    return {
        "subjects": len(names),
        "difference": agreement.limits_of_agreement(found - reference, subjects),
        "false_alarms": agreement.limits_of_agreement(false_alarms, subjects),
        "misses": agreement.limits_of_agreement(misses, subjects),
        "rm_correlation": agreement.repeated_measures_correlation(reference, found, subjects),
        **agreement.concordances(reference, found, subjects),
        "absolute_errors": agreement.absolute_errors(found - reference),
    }
