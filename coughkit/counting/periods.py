"""Hours and nights as spans of UTC, right across midnight and clock changes."""

import contextlib
import re
import time
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta, tzinfo
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple
from zoneinfo import ZoneInfo, available_timezones

from coughkit.data.clock import parse_start
from coughkit.errors import CoughkitError, suggest

MINUTE_MS = 60_000
HOUR_MS = 60 * MINUTE_MS
DAY_MS = 24 * HOUR_MS
ONE_DAY = timedelta(days=1)
EARLIEST_MS = 946_684_800_000  # the year 2000; anything earlier is a clock that was never set


class Span(NamedTuple):
    """From `start_ms` up to, and not including, `end_ms`."""

    start_ms: int
    end_ms: int

    @property
    def length_ms(self) -> int:
        """Zero for a span that ends before it starts."""
        return max(self.end_ms - self.start_ms, 0)

    def within(self, other: "Span") -> "Span":
        """The part that lies in `other`."""
        return Span(max(self.start_ms, other.start_ms), min(self.end_ms, other.end_ms))

    def without(self, taken: Sequence["Span"]) -> list["Span"]:
        """The parts that lie in none of these, which are in order and apart."""
        starts = [self.start_ms, *(part.end_ms for part in taken)]
        ends = [*(part.start_ms for part in taken), self.end_ms]
        return [rest for gap in map(Span, starts, ends) if (rest := gap.within(self)).length_ms]


def now_ms() -> int:
    """The server's clock."""
    return time.time_ns() // 1_000_000


def to_ms(moment: datetime) -> int:
    """An aware time as it is stored."""
    return round(moment.timestamp() * 1000)


def to_utc(ms: int) -> datetime:
    """A stored time."""
    return datetime(1970, 1, 1, tzinfo=UTC) + timedelta(milliseconds=ms)


def system_zone() -> str:
    """This computer's zone by name. One that has no name is UTC, if its clock bears that out."""
    import tzlocal  # it looks in the Windows registry, or wherever this system keeps its zone

    name = None
    with contextlib.suppress(LookupError, ValueError, OSError), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        name = tzlocal.get_localzone_name()
    zone = name if name and name in available_timezones() else "UTC"
    if time.localtime().tm_gmtoff and not datetime.now(ZoneInfo(zone)).utcoffset():
        raise CoughkitError(
            "This computer does not name its time zone. Give --timezone, as Europe/Zurich."
        )
    return zone


@dataclass(frozen=True)
class Calendar:
    """A zone, and the hours of its clock at which a night starts and ends."""

    zone: tzinfo
    night_start: int = 23
    night_end: int = 7

    @staticmethod
    def parse(zone: str, night: str = "23-7") -> "Calendar":
        """From a name such as Europe/Zurich, and hours such as '23-7' or '22:00-06:00'."""
        if zone not in (known := available_timezones()):
            raise CoughkitError(f"'{zone}' is not a time zone. {suggest(zone, known)}")
        return Calendar.of(ZoneInfo(zone), night)

    @staticmethod
    def of(zone: tzinfo, night: str) -> "Calendar":
        """As `parse`. 'day' is from midnight to midnight, and '12-12' from noon to noon."""
        night = "0-24" if night.strip().lower() in ("day", "days") else night
        hour = r"\s*([01]?[0-9]|2[0-4])(?::00)?\s*"
        match = re.fullmatch(f"{hour}[-\N{EN DASH}]{hour}", night)
        if not match:
            raise CoughkitError(
                f"--night must be two whole hours, as 23-7, or 'day', not '{night}'."
            )
        return Calendar(zone, int(match[1]) % 24, int(match[2]) % 24)

    @property
    def night_hours(self) -> int:
        """A night's length, where the clocks do not change."""
        return (self.night_end - self.night_start) % 24 or 24

    def evening(self, day: date) -> date:
        """The date that the night which starts on this day goes by: 0-6 follows an evening."""
        is_after_midnight = self.night_start < self.night_end <= 12 and self.night_start < 6
        return day - ONE_DAY if is_after_midnight else day

    def local(self, ms: int) -> datetime:
        """A stored time on the ward's clock."""
        return to_utc(ms).astimezone(self.zone)

    def read(self, text: str) -> int:
        """A time on the ward's clock, as someone types it."""
        try:
            return to_ms(parse_start(text, str(self.zone)))
        except OverflowError:
            raise CoughkitError(f"'{text}' is not a time on a ward. Check the year.") from None

    def hours(self, span: Span) -> Iterator[Span]:
        """Every clock hour that touches `span`. One that the clock repeats comes twice."""
        days = range(span.start_ms // DAY_MS - 1, span.end_ms // DAY_MS + 2)
        edges = (edge for day in days for edge in _hour_edges(self.zone, day))
        return (hour for hour in map(Span._make, pairwise(edges)) if hour.within(span).length_ms)

    def day(self, day: date) -> Span:
        """From midnight to midnight."""
        return Span(self._at(day, 0), self._at(day + ONE_DAY, 0))

    def night(self, day: date) -> Span:
        """The night that starts on this day."""
        last_day = day + ONE_DAY if self.night_end <= self.night_start else day
        return Span(self._at(day, self.night_start), self._at(last_day, self.night_end))

    def latest_night(self, ms: int) -> date:
        """The day of the last night to have begun by then."""
        day = self.local(ms).date()
        return day if self.night(day).start_ms <= ms else day - ONE_DAY

    def _at(self, day: date, hour: int) -> int:
        return to_ms(datetime(day.year, day.month, day.day, hour, tzinfo=self.zone))


@lru_cache(1024)
def _hour_edges(zone: tzinfo, utc_day: int) -> list[int]:
    """Zones differ from UTC by quarters of an hour, and some change their clocks by a half."""
    quarter = 15 * MINUTE_MS
    times = range(utc_day * DAY_MS - quarter, (utc_day + 1) * DAY_MS, quarter)
    clocks = [to_utc(ms).astimezone(zone) for ms in times]
    return [
        ms
        for ms, (before, clock) in zip(times[1:], pairwise(clocks), strict=True)
        if clock.minute < 15 or clock.utcoffset() != before.utcoffset()
    ]
