"""One stay's coughs, by hour and by night. A count never travels without its time monitored."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from typing import NamedTuple

import sqlalchemy as sa

from coughkit.counting.periods import MINUTE_MS, Span
from coughkit.counting.rates import hourly_rate
from coughkit.ward.server.tables import UNKNOWN_MODEL, candidates, instruments, monitored, stays
from coughkit.ward.server.ward import Ward

WHOLE = 0.95  # leaves room for the two minutes that a device has yet to report
ALL_TIME = Span(0, 1 << 62)


class Instrument(NamedTuple):
    """What counted: a model, and the threshold that applies, if that is known."""

    model: str
    threshold: float | None


def instrument_cells(used: Iterable[Instrument]) -> tuple[str, str]:
    """A table's `model` and `threshold`. Where there were several, each cell lists them all."""
    ordered = sorted(used, key=lambda instrument: (instrument.model, instrument.threshold or 0))
    return (
        "; ".join(model for model, _ in ordered),
        "; ".join(f"{threshold:g}" if threshold else "" for _, threshold in ordered),
    )


class Tally(NamedTuple):
    """The coughs in a span; None if none of it was monitored."""

    span: Span
    monitored_ms: int
    coughs: int | None

    @staticmethod
    def of(span: Span, monitored_spans: Iterable[Span], coughs: int) -> "Tally":
        """From spans that do not overlap."""
        first, last = span
        monitored_ms = sum(max(min(b, last) - max(a, first), 0) for a, b in monitored_spans)
        return Tally(span, monitored_ms, coughs) if monitored_ms > 0 else Tally(span, 0, None)

    @property
    def per_hour(self) -> float | None:
        """Coughs for each monitored hour."""
        return hourly_rate(self.coughs or 0, self.monitored_ms / 1000)

    @property
    def state(self) -> str:
        """'whole', 'partial' or 'unmonitored'."""
        if not self.monitored_ms:
            return "unmonitored"
        return "whole" if self.monitored_ms >= WHOLE * self.span.length_ms else "partial"


class History:
    """What a stay holds within `window`, from which any part of it can be tallied."""

    def __init__(self, ward: Ward, connection: sa.Connection, stay_id: int, window: Span) -> None:
        spans = (
            sa.select(monitored.c.start_ms, monitored.c.end_ms)
            .where(monitored.c.stay_id == stay_id, monitored.c.end_ms > window.start_ms)
            .where(monitored.c.start_ms < window.end_ms)
            .order_by(monitored.c.end_ms)
        )
        coughs = (
            sa.select(candidates.c.at_ms, candidates.c.score)
            .where(candidates.c.stay_id == stay_id, lies_in(window), ward.is_cough)
            .order_by(candidates.c.at_ms)
        )
        used = sa.select(instruments).where(instruments.c.stay_id == stay_id)
        self._used = [
            (Span(row.start_ms, row.end_ms), Instrument(row.model, ward.threshold or row.threshold))
            for row in connection.execute(used)
        ]
        self._unknown = Instrument(UNKNOWN_MODEL, ward.threshold)
        self.monitored = list(map(Span._make, connection.execute(spans)))
        self.scores: dict[int, float] = dict(map(tuple, connection.execute(coughs)))
        """Each cough's score, by its time."""
        self._times = list(self.scores)

    def add(self, other: "History") -> None:
        """Take in another stay of the patient. An older database's stays may overlap."""
        for at_ms, score in other.scores.items():
            if not self._meeting(Span(at_ms, at_ms + 1)):
                self.scores[at_ms] = score
        self._times = sorted(self.scores)
        unshared = [gap for span in other.monitored for gap in self.gaps(span)]
        self.monitored = sorted(self.monitored + unshared)
        self._used += other._used

    def tally(self, span: Span) -> Tally:
        """Count one span."""
        coughs = bisect_left(self._times, span.end_ms) - bisect_left(self._times, span.start_ms)
        return Tally.of(span, self._meeting(span), coughs)

    def gaps(self, span: Span) -> list[Span]:
        """The parts of it that were not monitored."""
        return span.without(self._meeting(span))

    def instruments(self, span: Span) -> set[Instrument]:
        """Those that counted in it; none if it was not monitored."""
        if not self._meeting(span):
            return set()
        used = {instrument for during, instrument in self._used if during.within(span).length_ms}
        return used or {self._unknown}

    def _meeting(self, span: Span) -> list[Span]:
        first = bisect_right(self.monitored, span.start_ms, key=lambda part: part.end_ms)
        last = bisect_left(self.monitored, span.end_ms, key=lambda part: part.start_ms)
        return self.monitored[first:last]


def patients_history(ward: Ward, connection: sa.Connection, patient: str, window: Span) -> History:
    """Through all their stays, so that a night goes with them to another bed."""
    theirs = sa.select(stays.c.id).where(stays.c.patient == patient).order_by(stays.c.id)
    first, *later = connection.scalars(theirs).all() or [0]  # none, if they were just deleted
    history = History(ward, connection, first, window)
    for stay_id in later:
        history.add(History(ward, connection, stay_id, window))
    return history


def duration(ms: int) -> str:
    """A length of time, in the two largest units that people would use."""
    days, minutes = divmod(ms // MINUTE_MS, 24 * 60)
    hours, minutes = divmod(minutes, 60)
    if days > 1:
        return f"{days} days"
    if days or hours:
        return f"{24 * days + hours} h" + (f" {minutes} min" if minutes else "")
    return f"{minutes} min" if minutes else f"{ms // 1000} s"


def lies_in(span: Span) -> sa.ColumnElement[bool]:
    """Which candidates are in a span."""
    return candidates.c.at_ms.between(span.start_ms, span.end_ms - 1)


def monitored_extent(connection: sa.Connection, stay_id: int) -> Span | None:
    """From the first moment that a stay was monitored to the last."""
    ends = sa.select(sa.func.min(monitored.c.start_ms), sa.func.max(monitored.c.end_ms))
    first, last = connection.execute(ends.where(monitored.c.stay_id == stay_id)).one()
    return None if first is None else Span(first, last)
