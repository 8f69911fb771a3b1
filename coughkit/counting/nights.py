"""One patient's coughs, night by night. `count --patients`, `review` and the ward share this."""

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from coughkit.contracts import Array, Event
from coughkit.counting.comparing import Comparison, compare
from coughkit.counting.periods import MINUTE_MS, ONE_DAY, Calendar, Span
from coughkit.counting.rates import Night, cough_seconds, find_bouts, hourly_rate
from coughkit.counting.trend import MIN_NIGHTS_TO_TELL, Trend, fit_trend
from coughkit.evaluation.intervals import Estimate, undefined
from coughkit.formats.count import NightComparison, NightRow, NightTotals, PatientSummary, Verdict
from coughkit.system.files import jsonable

MAX_RUNS_NAMED = 3
TOO_SHORT, TOO_LITTLE_SHARED = "too little audio", "under an hour in common with the baseline"
FROM_NONE, NONE_IN_EITHER = "up from no coughs", "no coughs in either"


def night_columns(*between: str) -> tuple[str, ...]:
    """Those of nights.csv. Released columns keep their places, so `between` are not the last."""
    return (*NightTotals.__annotations__, *between, *NightComparison.__annotations__)


class Change(NamedTuple):
    """A night against the baseline. The interval of this `ratio` allows for how nights vary.

    `hours` are the clock times compared, and `note` says why a later night has no plain ratio.
    """

    ratio: Estimate
    comparison: Comparison | None = None
    hours: str = ""
    note: str = ""


@dataclass(frozen=True)
class Patient:
    """The baseline is the first `baseline_nights` with enough audio. `outside_s` is in none."""

    name: str
    nights: list[Night]
    calendar: Calendar
    baseline_nights: int
    outside_s: float = 0.0

    @cached_property
    def usable(self) -> list[Night]:
        """The nights with enough audio. No other is compared with anything."""
        return [night for night in self.nights if not night.is_too_short]

    @cached_property
    def baseline(self) -> list[Night]:
        """The nights that the later ones are compared with."""
        return self.usable[: self.baseline_nights]

    @property
    def baseline_rate(self) -> float | None:
        """Coughs for each monitored hour of the baseline."""
        nights = self.baseline
        return hourly_rate(sum(n.coughs for n in nights), sum(n.monitored_s for n in nights))

    @cached_property
    def fit(self) -> Trend:
        """The trend, and how much the nights vary around it."""
        return fit_trend(self.usable)

    @property
    def trend(self) -> Estimate:
        """The factor by which the rate changes each night."""
        return self.fit.factor

    @property
    def verdict(self) -> Verdict:
        """Whether the patient has changed."""
        if self.fit.nights < MIN_NIGHTS_TO_TELL:
            return "too few nights"
        if math.isnan(self.trend["value"]):
            return "too few coughs"
        if self.trend["high"] < 1:
            return "falling"
        return "rising" if self.trend["low"] > 1 else "no change shown"

    @cached_property
    def changes(self) -> list[Change]:
        """One for each night."""
        return list(map(self.change_of, self.nights))

    def rows(self) -> Iterator[NightRow]:
        """Its lines of nights.csv."""
        for night, change in zip(self.nights, self.changes, strict=True):
            compared = change.comparison
            two_nights = compared.ratio if compared else undefined()
            yield {
                "patient": self.name,
                "night": night.evening.isoformat(),
                "monitored_s": night.monitored_s,
                "coughs": night.coughs,
                "coughs_per_hour": night.per_hour,
                "bouts": night.bouts,
                "cough_seconds": night.cough_seconds,
                "coverage": round(night.coverage, 6),
                "baseline": int(night in self.baseline),
                "rate_ratio": jsonable(round(change.ratio["value"], 4)),
                "rate_ratio_low": jsonable(round(change.ratio["low"], 4)),
                "rate_ratio_high": jsonable(round(change.ratio["high"], 4)),
                "too_short": int(night.is_too_short),
                "compared_hours": change.hours,
                "compared_s": round(float(compared.shared_s.sum()), 3) if compared else None,
                "compared_per_hour": round(compared.rate, 2) if compared else None,
                "baseline_per_hour": round(compared.baseline_rate, 2) if compared else None,
                "nights_differ_low": jsonable(round(two_nights["low"], 4)),
                "nights_differ_high": jsonable(round(two_nights["high"], 4)),
                "note": change.note,
            }

    def summary(self) -> PatientSummary:
        """Its part of summary.json."""
        return {
            "patient": self.name,
            "outside_nights_s": round(self.outside_s, 3),
            "nights": list(self.rows()),
            "nightly_change": jsonable(self.trend),
            "trend_nights": self.fit.nights,
            "verdict": self.verdict,
        }

    def change_of(self, night: Night) -> Change:
        """One of its nights against the baseline."""
        if night.is_too_short:
            return Change(undefined(), note=TOO_SHORT)
        if night in self.baseline:
            return Change(undefined())
        if not (comparison := compare(night, self.baseline)):
            return Change(undefined(), note=TOO_LITTLE_SHARED)
        note = "" if comparison.baseline_rate else FROM_NONE if comparison.rate else NONE_IN_EITHER
        ratio = comparison.widened(self.fit.variation.against_baseline(night, self.baseline))
        return Change(ratio, comparison, self._clock_times(comparison.shared_s > 0), note)

    def _clock_times(self, is_covered: Array) -> str:
        """Of a night's (minutes,), as '23:00-01:30, 02:00-07:00'."""
        edges = np.flatnonzero(np.diff(is_covered, prepend=False, append=False))
        times = [f"{(self.calendar.night_start + e // 60) % 24:02d}:{e % 60:02d}" for e in edges]
        if len(times) > 2 * MAX_RUNS_NAMED:
            return f"parts of {times[0]}-{times[-1]}"
        return ", ".join(map("-".join, zip(times[::2], times[1::2], strict=True)))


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
        during = slice(bisect_left(onsets, night.start_ms), bisect_left(onsets, night.end_ms))
        run_sizes = [len(run) for run in find_bouts(coughs[during], gap_s, 1)]
        minute_s, minute_coughs = _by_clock_minute(night, inside, onsets[during], calendar)
        nights.append(
            Night(
                monitored_s=sum(part.length_ms for part in inside) / 1000,
                coughs=sum(run_sizes),
                bouts=sum(size >= bout_size for size in run_sizes),
                cough_seconds=cough_seconds(coughs[during]),
                evening=calendar.evening(day),
                span=night,
                variance=sum(size**2 for size in run_sizes),
                minute_s=minute_s,
                minute_coughs=minute_coughs,
            )
        )
    return nights


def _by_clock_minute(
    night: Span, monitored: Sequence[Span], onsets_ms: Sequence[int], calendar: Calendar
) -> tuple[Array, Array]:
    """The monitored seconds and the coughs. Both passes of a repeated hour share their minutes."""
    edges = np.arange(night.start_ms, night.end_ms + 1, MINUTE_MS)
    elapsed_ms = sum(np.clip(edges - part.start_ms, 0, part.length_ms) for part in monitored)
    seconds, coughs = np.diff(elapsed_ms) / 1000, np.diff(np.searchsorted(onsets_ms, edges))
    minutes, places = 60 * calendar.night_hours, list[int]()
    if len(seconds) == minutes:  # the clocks did not change
        return seconds, coughs
    for hour in (hour.within(night) for hour in calendar.hours(night)):
        clock = calendar.local(hour.start_ms)
        first = (clock.hour - calendar.night_start) % 24 * 60 + clock.minute
        places += [(first + minute) % minutes for minute in range(hour.length_ms // MINUTE_MS)]
    return np.bincount(places, seconds, minutes), np.bincount(places, coughs, minutes)
