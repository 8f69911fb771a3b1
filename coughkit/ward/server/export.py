"""CSV exports, a stay at a time so that a whole ward needs little memory."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import sqlalchemy as sa

from coughkit.counting.nights import night_columns
from coughkit.counting.periods import Calendar, Span, to_utc
from coughkit.system.files import spreadsheet_cell
from coughkit.ward.server.audit_log import detail_of
from coughkit.ward.server.counts import History, instrument_cells, monitored_extent
from coughkit.ward.server.names import natural_order
from coughkit.ward.server.nights import course_of
from coughkit.ward.server.tables import stays
from coughkit.ward.server.timeline import STAYS_WITH_BEDS
from coughkit.ward.server.ward import Ward

INSTRUMENT = ("model", "threshold")


def stays_to_export(ward: Ward, stay_id: int | None) -> list[sa.Row[Any]]:
    """One stay or all, each with its bed."""
    query = STAYS_WITH_BEDS.where(stays.c.id == stay_id) if stay_id else STAYS_WITH_BEDS
    with ward.database.reading() as connection:
        rows = connection.execute(query)
        return sorted(rows, key=lambda stay: (natural_order(stay.bed), stay.id))


def hourly_csv(ward: Ward, chosen: list[sa.Row[Any]]) -> Iterator[str]:
    """A row for each clock hour of each stay. Its count is empty if it was not monitored."""
    columns = ("monitored_s", "coughs", "coughs_per_hour")
    yield _text([("bed", "patient", "hour", "hour_utc", *columns, *INSTRUMENT)])
    for names, window, history in _histories(ward, chosen):
        rows = []
        for hour in ward.calendar.hours(window):
            tally, times = history.tally(hour), _times(ward, hour.start_ms, "seconds")
            counts = tally.monitored_ms / 1000, tally.coughs, tally.per_hour
            rows.append((*names, *times, *counts, *instrument_cells(history.instruments(hour))))
        yield _text(rows)


def coughs_csv(ward: Ward, chosen: list[sa.Row[Any]]) -> Iterator[str]:
    """A row for each cough that reaches the threshold."""
    yield _text([("bed", "patient", "time", "time_utc", "score", *INSTRUMENT)])
    for names, _, history in _histories(ward, chosen):
        rows = []
        for at_ms, score in history.scores.items():
            counted_by = instrument_cells(history.instruments(Span(at_ms, at_ms + 1)))
            rows.append((*names, *_times(ward, at_ms, "milliseconds"), score, *counted_by))
        yield _text(rows)


def nights_csv(ward: Ward, chosen: list[sa.Row[Any]]) -> Iterator[str]:
    """A row for each patient and night, with the rate and its change from the baseline."""
    columns = night_columns(*INSTRUMENT, "bed")
    yield _text([columns])
    for patient in dict.fromkeys(stay.patient for stay in chosen):
        yield _text([row[name] for name in columns] for row in course_of(ward, patient).rows())


def log_csv(calendar: Calendar, entries: Sequence[sa.Row[Any]]) -> str:
    """The audit log, oldest first."""
    columns = ("who", "action", "bed", "stay", "patient")
    rows = []
    for entry in reversed(entries):
        time = calendar.local(entry.at_ms).isoformat(timespec="seconds")
        rows.append((time, *map(entry._mapping.get, columns), detail_of(entry, calendar)))
    return _text([("time", *columns, "detail"), *rows])


def _histories(
    ward: Ward, chosen: list[sa.Row[Any]]
) -> Iterator[tuple[tuple[str, str], Span, History]]:
    for stay in chosen:
        with ward.database.reading() as connection:
            end_ms = stay.end_ms or ward.now_ms()
            extent = monitored_extent(connection, stay.id) or Span(end_ms, end_ms)
            window = Span(stay.start_ms or extent.start_ms, max(end_ms, extent.end_ms))
            history = History(ward, connection, stay.id, window)
        yield (stay.bed, stay.patient), window, history


def _times(ward: Ward, ms: int, precision: str) -> tuple[str, str]:
    local, moment = ward.calendar.local(ms), to_utc(ms)
    return local.isoformat(timespec=precision), moment.isoformat(timespec=precision)


def _text(rows: Iterable[Sequence[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(spreadsheet_cell, row) for row in rows)
    return text.getvalue()
