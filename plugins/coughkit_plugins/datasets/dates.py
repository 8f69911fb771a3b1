"""A table's column of dates, or of times of day, however they are spelt."""

import contextlib
import re
from collections.abc import Collection, Mapping
from datetime import date

from coughkit.data.time_text import MONTHS, ORDERS, in_24_hours

_REST = r"(?:[ T,].*)?"
NUMERIC = re.compile(rf"(\d{{1,4}})([./-])(\d{{1,2}})\2(\d{{1,4}}){_REST}")
_DAY, _MONTH = r"(?P<day>\d{1,2})(?:st|nd|rd|th)?", rf"(?P<month>{'|'.join(MONTHS)})[a-z]*"
NAMED = [
    re.compile(rf"(?i)(?:[a-z]+,? )?{first}[ ./-]*{second}[ .,/-]*(?P<year>\d{{4}}|\d\d){_REST}")
    for first, second in ((_DAY, _MONTH), (_MONTH, _DAY))
]
TIME = re.compile(r"(?i)([01]?\d|2[0-3]):([0-5]\d)(?::[0-5]\d)? ?(?:([ap])\.?m\.?)?")


def read_dates(column: str, cells: Collection[str], notes: list[str]) -> Mapping[str, str]:
    """Each cell as 2026-03-01, if all are dates whose day and month can be told apart."""
    readings = []
    for order in ORDERS.values() if cells else ():
        with contextlib.suppress(ValueError):
            reading = {cell: _iso(cell, order) for cell in cells}
            if reading not in readings:
                readings.append(reading)
    if len(readings) > 1:
        example = min(cell for cell in cells if readings[0][cell] != readings[1][cell])
        notes.append(
            f"The dates in '{column}', such as {example}, could have the day or the month "
            "first, so they were read as categories. Write them as 2026-03-01 to test for a drift "
            "in time."
        )
    return readings[0] if len(readings) == 1 else {}


def read_hours(cells: Collection[str]) -> Mapping[str, float]:
    """Each cell in hours, if all are times of day such as 16:02 or 4:02 pm."""
    hours = {}
    for cell in cells:
        if not (match := TIME.fullmatch(cell)):
            return {}
        hours[cell] = round(in_24_hours(int(match[1]), match[3]) + int(match[2]) / 60, 2)
    return hours


def _iso(cell: str, order: tuple[int, ...]) -> str:
    """`order` has the places of the year, month and day, for a cell that does not show them."""
    if named := next(filter(None, (form.fullmatch(cell) for form in NAMED)), None):
        year, day = named.group("year", "day")
        month = str(MONTHS.index(named["month"].lower()) + 1)
    elif match := NUMERIC.fullmatch(cell):
        parts = match.group(1, 3, 4)
        year, month, day = parts if len(parts[0]) == 4 else (parts[place] for place in order)
    else:
        raise ValueError("not a date")
    if len(year) not in (2, 4) or len(day) > 2:
        raise ValueError("not a date")
    return date(int(year if len(year) == 4 else f"20{year}"), int(month), int(day)).isoformat()
