"""One patient's coughs, night by night."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from coughkit.contracts import Event
from coughkit.counting.periods import MINUTE_MS, ONE_DAY, Calendar, Span
from coughkit.counting.rates import Night, cough_seconds, find_bouts, hourly_rate
from coughkit.counting.trend import nightly_change, rate_ratio
from coughkit.evaluation.intervals import Estimate, undefined
from coughkit.formats.count import NightRow, PatientSummary
from coughkit.system.files import jsonable

BLOCK_MS = 10 * MINUTE_MS
NIGHT_COLUMNS = tuple(NightRow.__annotations__)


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
        return [undefined() for _ in baseline] + [rate_ratio([night], baseline) for night in later]

    @cached_property
    def trend(self) -> Estimate:
        """The factor by which the rate changes each night."""
        return nightly_change(self.nights)

    @property
    def baseline_rate(self) -> float | None:
        """Coughs for each monitored hour of the baseline."""
        nights = self.nights[: self.baseline_nights]
        return hourly_rate(sum(n.coughs for n in nights), sum(n.monitored_s for n in nights))

    def rows(self) -> Iterator[NightRow]:
        """Its lines of nights.csv."""
        for place, (night, change) in enumerate(zip(self.nights, self.changes, strict=True)):
            yield {
                "patient": self.name,
                "night": night.evening.isoformat(),
                "monitored_s": night.monitored_s,
                "coughs": night.coughs,
                "coughs_per_hour": night.per_hour,
                "bouts": night.bouts,
                "cough_seconds": night.cough_seconds,
                "coverage": round(1000 * night.monitored_s / night.span.length_ms, 6),
                "baseline": int(place < self.baseline_nights),
                "rate_ratio": jsonable(round(change["value"], 4)),
                "rate_ratio_low": jsonable(round(change["low"], 4)),
                "rate_ratio_high": jsonable(round(change["high"], 4)),
            }

    def summary(self) -> PatientSummary:
        """Its part of summary.json."""
        return {
            "patient": self.name,
            "outside_nights_s": round(self.outside_s, 3),
            "nights": list(self.rows()),
            "nightly_change": jsonable(self.trend),
        }


def nights_of(
    spans: Sequence[Span], coughs: Sequence[Event], calendar: Calendar, gap_s: float, bout_size: int
) -> list[Night]:
    """Each night that the monitored `spans` touch. `coughs` are in order, in seconds since 1970."""
    days = set()
    for span in spans:
        first, last = calendar.latest_night(span.start_ms), calendar.latest_night(span.end_ms)
        days |= {first + number * ONE_DAY for number in range((last - first).days + 1)}
    onsets, nights = [round(event.start_s * 1000) for event in coughs], []
    for day in sorted(days):
        night = calendar.night(day)
        if not (inside := [part for span in spans if (part := span.within(night)).length_ms]):
            continue

        def tally(span: Span, inside: Sequence[Span] = inside) -> tuple[Span, float, int]:
            count = bisect_left(onsets, span.end_ms) - bisect_left(onsets, span.start_ms)
            return span, sum(part.within(span).length_ms for part in inside) / 1000, count

        events = coughs[bisect_left(onsets, night.start_ms) : bisect_left(onsets, night.end_ms)]
        starts = range(night.start_ms, night.end_ms, BLOCK_MS)
        blocks = [tally(Span(start, start + BLOCK_MS))[1:] for start in starts]
        run_sizes = [len(run) for run in find_bouts(events, gap_s, 1)]
        nights.append(
            Night(
                *tally(night)[1:],
                evening=calendar.evening(day),
                span=night,
                bouts=sum(size >= bout_size for size in run_sizes),
                cough_seconds=cough_seconds(events),
                variance=max(sum(size**2 for size in run_sizes), _spread(blocks)),
                hours=list(map(tally, calendar.hours(night))),
            )
        )
    return nights


def _spread(blocks: Sequence[tuple[float, int]]) -> float:
    """The variance of a total, from how its (seconds, coughs) blocks differ; 0 if they are few."""
    monitored = [(seconds, coughs) for seconds, coughs in blocks if seconds]
    if len(monitored) < 6:
        return 0.0
    rate = sum(coughs for _, coughs in monitored) / sum(seconds for seconds, _ in monitored)
    squares = sum((coughs - rate * seconds) ** 2 for seconds, coughs in monitored)
    return squares * len(monitored) / (len(monitored) - 1)
