"""What a bed's page draws: a day of hourly bars, and a week of nights on one scale."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from typing import Any, NamedTuple

import sqlalchemy as sa

from coughkit.counting.periods import DAY_MS, ONE_DAY, Span
from coughkit.ward.server.counts import Tally, monitored_extent, patients_history
from coughkit.ward.server.ward import Ward

NIGHTS = 7
LEAST_SCALE = 5  # so that a single cough does not fill the chart


class Bars(NamedTuple):
    """A period's total so far and its hours, of which any still to come are None."""

    total: Tally
    hours: list[tuple[Span, Tally | None]]
    gaps: Callable[[Span], list[Span]]

    @property
    def scale(self) -> int:
        """The count at the top of the chart."""
        return max([LEAST_SCALE, *(tally.coughs or 0 for _, tally in self.hours if tally)])


@dataclass(frozen=True)
class StayCharts:
    """`date` is the day that `day` ends in; `extent` is from first monitored to last."""

    date: date
    day: Bars
    nights: list[Bars]
    extent: Span | None


def stay_charts(ward: Ward, stay: sa.Row[Any], day: date | None, now_ms: int) -> StayCharts:
    """That day and the nights up to it, or else the stay's latest, in any bed of the patient's."""
    calendar = ward.calendar
    end_ms = calendar.day(day).end_ms if day else stay.end_ms or now_ms
    if day:
        hours = list(calendar.hours(calendar.day(day)))
    else:
        hours = list(calendar.hours(Span(end_ms - DAY_MS, end_ms)))[-24:]
    last_night = calendar.latest_night(min(end_ms, now_ms) - 1)
    nights = [calendar.night(last_night - back * ONE_DAY) for back in reversed(range(NIGHTS))]
    shown = Span(hours[0].start_ms, hours[-1].end_ms)
    with ward.database.reading() as connection:
        window = Span(nights[0].start_ms, max(nights[-1].end_ms, shown.end_ms))
        history = patients_history(ward, connection, stay.patient, window)
        extent = monitored_extent(connection, stay.id)
    past = Span(0, now_ms)

    def bars(period: Span) -> Bars:
        parts = ((hour, hour.within(past)) for hour in calendar.hours(period))
        tallies = [(hour, history.tally(part) if part.length_ms else None) for hour, part in parts]
        return Bars(history.tally(period.within(past)), tallies, history.gaps)

    began_ms = stay.start_ms or (extent.start_ms if extent else end_ms)
    during = [
        night
        for night in nights
        if history.tally(night).monitored_ms
        or (began_ms < night.end_ms and night.start_ms < (stay.end_ms or now_ms))
    ]
    return StayCharts(
        calendar.local(end_ms - 1).date(), bars(shown), list(map(bars, during)), extent
    )
