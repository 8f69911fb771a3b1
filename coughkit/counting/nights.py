"""One patient's coughs, night by night."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

from coughkit.contracts import Event
from coughkit.counting.periods import MINUTE_MS, ONE_DAY, Calendar, Span
from coughkit.counting.rates import cough_seconds, find_bouts, hourly_rate

BLOCK_MS = 10 * MINUTE_MS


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
