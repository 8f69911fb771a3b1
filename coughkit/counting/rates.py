"""From timed coughs to what a clinic reports: coughs, bouts, hours and nights."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta

from coughkit.audio.hearing import monitored_seconds
from coughkit.contracts import Event
from coughkit.counting.periods import Span

BOUT_GAP_S, BOUT_SIZE = 2.0, 2


@dataclass(frozen=True)
class Period:
    """The coughing in a stretch of time, of which `monitored_s` was neither a gap nor silence."""

    monitored_s: float
    coughs: int
    bouts: int
    cough_seconds: int

    @property
    def per_hour(self) -> float | None:
        """Coughs for each monitored hour."""
        return hourly_rate(self.coughs, self.monitored_s)


@dataclass(frozen=True)
class Hour(Period):
    """An hour of the clock, or of the recording; `start_s` to `end_s` of it was recorded."""

    start_s: float
    end_s: float
    clock: datetime | None

    @property
    def coverage(self) -> float:
        """The share of the hour that was monitored."""
        return self.monitored_s / 3600


@dataclass(frozen=True)
class Night(Period):
    """`evening` is its date. `hours` has each clock hour's span, monitored seconds and coughs.

    `variance` is that of its count, were the patient's state the same: coughs come in bouts, and
    bouts in spells, so it is more than the count.
    """

    evening: date
    span: Span
    variance: float
    hours: list[tuple[Span, float, int]]


def hourly_rate(coughs: int, monitored_s: float) -> float | None:
    """To two decimals; None, and not zero, where nothing was monitored."""
    return round(3600 * coughs / monitored_s, 2) if monitored_s else None


def find_bouts(
    events: Sequence[Event], gap_s: float = BOUT_GAP_S, min_coughs: int = BOUT_SIZE
) -> list[list[Event]]:
    """Runs of at least `min_coughs`, each starting within `gap_s` of the end of the one before."""
    runs: list[list[Event]] = []
    for event in events:
        if runs and event.start_s - runs[-1][-1].end_s <= gap_s + 1e-9:
            runs[-1].append(event)
        else:
            runs.append([event])
    return [run for run in runs if len(run) >= min_coughs]


def cough_seconds(events: Sequence[Event]) -> int:
    """The number of one-second intervals in which a cough starts."""
    return len({math.floor(event.start_s) for event in events})


def clock_time(start: datetime, seconds: float) -> datetime:
    """The time `seconds` after `start`; right across a clock change if `start` has a zone."""
    if start.tzinfo is None:
        return start + timedelta(seconds=seconds)
    return (start.astimezone(UTC) + timedelta(seconds=seconds)).astimezone(start.tzinfo)


def hourly_counts(
    events: Sequence[Event],
    bouts: Sequence[Sequence[Event]],
    seconds: float,
    start: datetime | None = None,
    unmonitored: Sequence[tuple[float, float]] = (),
) -> list[Hour]:
    """One entry for each hour that the recording touches. A bout counts where it starts."""
    lead_s = start.minute * 60 + start.second + start.microsecond / 1e6 if start else 0.0
    hours = []
    for index in range(math.ceil((seconds + lead_s) / 3600)):
        first, last = index * 3600 - lead_s, (index + 1) * 3600 - lead_s
        inside = [event for event in events if first <= event.start_s < last]
        start_s, end_s = max(first, 0.0), min(last, seconds)
        clock = clock_time(start, first) if start else None
        begun = sum(first <= bout[0].start_s < last for bout in bouts)
        monitored_s = monitored_seconds(unmonitored, start_s, end_s)
        hours.append(
            Hour(monitored_s, len(inside), begun, cough_seconds(inside), start_s, end_s, clock)
        )
    return hours
