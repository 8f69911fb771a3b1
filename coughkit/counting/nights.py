"""One patient's coughs, night by night."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Any

from coughkit.contracts import Event
from coughkit.counting.periods import MINUTE_MS, ONE_DAY, Calendar, Span
from coughkit.counting.rates import cough_seconds, find_bouts, hourly_rate
from coughkit.counting.trend import nightly_change, rate_ratio
from coughkit.evaluation.intervals import Estimate, undefined
from coughkit.system.files import jsonable

BLOCK_MS = 10 * MINUTE_MS
NIGHT_COLUMNS = (
    *("patient", "night", "monitored_s", "coughs", "coughs_per_hour", "bouts", "cough_seconds"),
    *("coverage", "baseline", "rate_ratio", "rate_ratio_low", "rate_ratio_high"),
)


@dataclass(frozen=True)
class Night:
    """`evening` is its date. `hours` has each clock hour's span, monitored seconds and coughs.

    `variance` is that of its count, were the patient's state the same: coughs come in bouts, and
    bouts in spells, so it is more than the count.
    """

    evening: date
    span: Span
    monitored_s: float
    coughs: int
    bouts: int
    cough_seconds: int
    variance: float
    hours: list[tuple[Span, float, int]]

    @property
    def per_hour(self) -> float | None:
        """Coughs for each monitored hour."""
        return hourly_rate(self.coughs, self.monitored_s)


@dataclass(frozen=True)
class Patient:
    """The first `baseline_nights` of the `nights` are the baseline. `outside_s` is in no night."""

    name: str
    nights: list[Night]
    baseline_nights: int
    outside_s: float

    @cached_property
    def changes(self) -> list[Estimate]:
        """Each night's rate over the baseline's; undefined for the baseline's own."""
        baseline, later = self.nights[: self.baseline_nights], self.nights[self.baseline_nights :]
        return [undefined() for _ in baseline] + [rate_ratio([own], baseline) for own in later]

    @cached_property
    def trend(self) -> Estimate:
        """The factor by which the rate changes each night."""
        return nightly_change(self.nights)

    @property
    def baseline_rate(self) -> float | None:
        """Coughs for each monitored hour of the baseline."""
        nights = self.nights[: self.baseline_nights]
        return hourly_rate(sum(n.coughs for n in nights), sum(n.monitored_s for n in nights))

    def rows(self) -> Iterator[dict[str, Any]]:
        """Its lines of nights.csv."""
        for place, (night, change) in enumerate(zip(self.nights, self.changes, strict=True)):
            values = (
                *(self.name, night.evening.isoformat(), night.monitored_s, night.coughs),
                *(night.per_hour, night.bouts, night.cough_seconds),
                round(1000 * night.monitored_s / night.span.length_ms, 6),
                int(place < self.baseline_nights),
                *(round(change[part], 4) for part in ("value", "low", "high")),  # type: ignore[literal-required]
            )
            yield jsonable(dict(zip(NIGHT_COLUMNS, values, strict=True)))

    def summary(self) -> dict[str, Any]:
        """Its part of summary.json."""
        about = {"patient": self.name, "outside_nights_s": round(self.outside_s, 3)}
        return jsonable(about | {"nights": list(self.rows()), "nightly_change": self.trend})


def nights_of(
    heard: Sequence[Span], coughs: Sequence[Event], calendar: Calendar, gap_s: float, bout_size: int
) -> list[Night]:
    """Each night of which some was `heard`. The `coughs` are in order, in seconds since 1970."""
    days = set()
    for span in heard:
        first, last = calendar.latest_night(span.start_ms), calendar.latest_night(span.end_ms)
        days |= {first + number * ONE_DAY for number in range((last - first).days + 1)}
    onsets, nights = [round(event.start_s * 1000) for event in coughs], []
    for day in sorted(days):
        night = calendar.night(day)
        if not (inside := [part for span in heard if (part := span.within(night)).length_ms]):
            continue

        def tally(span: Span, inside: Sequence[Span] = inside) -> tuple[Span, float, int]:
            count = bisect_left(onsets, span.end_ms) - bisect_left(onsets, span.start_ms)
            return span, sum(part.within(span).length_ms for part in inside) / 1000, count

        own = coughs[bisect_left(onsets, night.start_ms) : bisect_left(onsets, night.end_ms)]
        starts = range(night.start_ms, night.end_ms, BLOCK_MS)
        blocks = [tally(Span(start, start + BLOCK_MS))[1:] for start in starts]
        runs = Counter(map(len, find_bouts(own, gap_s, 1)))
        nights.append(
            Night(
                calendar.evening(day),
                *tally(night),
                bouts=sum(number for size, number in runs.items() if size >= bout_size),
                cough_seconds=cough_seconds(own),
                variance=max(sum(n * size**2 for size, n in runs.items()), _spread(blocks)),
                hours=list(map(tally, calendar.hours(night))),
            )
        )
    return nights


def _spread(blocks: Sequence[tuple[float, int]]) -> float:
    """The variance of a total, from how its (seconds, coughs) blocks differ; 0 if they are few."""
    heard = [(seconds, coughs) for seconds, coughs in blocks if seconds]
    if len(heard) < 6:
        return 0.0
    rate = sum(coughs for _, coughs in heard) / sum(seconds for seconds, _ in heard)
    squares = sum((coughs - rate * seconds) ** 2 for seconds, coughs in heard)
    return squares * len(heard) / (len(heard) - 1)
