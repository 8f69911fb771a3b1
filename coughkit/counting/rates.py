"""From timed coughs to what a clinic reports: coughs, bouts, hours and nights."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta

from coughkit.audio.hearing import monitored_seconds
from coughkit.contracts import Array, Event
from coughkit.counting.periods import Span

BOUT_GAP_S, BOUT_SIZE = 2.0, 2
ENOUGH_S = 55 * 60  # for a night to be compared: an hour, less a recorder's pauses
WHOLE = 0.95  # the share of an hour or a night from which it counts as monitored throughout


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
    """`evening` is its date. `variance` is that of its count, were its bouts independent.

    `minute_s` and `minute_coughs` are the monitored seconds and the coughs in each of the night's
    (minutes,) on the wall clock, so that all nights line up, whatever the clocks do.
    """

    evening: date
    span: Span
    variance: float
    minute_s: Array = field(repr=False, compare=False)
    minute_coughs: Array = field(repr=False, compare=False)

    @property
    def coverage(self) -> float:
        """The share of the night that was monitored."""
        return 1000 * self.monitored_s / self.span.length_ms

    @property
    def is_partial(self) -> bool:
        """Whether its rate is that of only some of the night's hours."""
        return self.coverage < WHOLE

    @property
    def is_too_short(self) -> bool:
        """Whether it has too little audio to be a baseline, or to be compared with one."""
        return self.monitored_s < ENOUGH_S


def bout_dispersion(nights: Sequence[Night]) -> float:
    """The variance of their count, over that count: 1 if every cough came alone."""
    coughs = sum(night.coughs for night in nights)
    return sum(night.variance for night in nights) / coughs if coughs else 1.0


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
