"""A table's column of dates, or of times of day, however they are spelt."""

import re
from collections.abc import Collection, Mapping
from datetime import date

from coughkit.data.time_text import MONTHS, ORDERS, days_of, in_24_hours

PLANNED_YEARS_AHEAD = (
    10  # a visit may be booked for '28, but nobody was born in '58 of this century
)

# A cell that holds only a date can be read more freely than a file's name can.
_DAY, _MONTH = r"(?P<day>\d\d?)(?:st|nd|rd|th)?", rf"(?P<month>{'|'.join(MONTHS)})[a-z]*"
_YEAR, _WEEKDAY = r"[ .,/-]*(?P<year>\d{4}|\d\d)", r"(?:[a-z]+,? )?"
DATES = [
    re.compile(rf"(?i){form}(?:[ T,].*)?")
    for form in (
        rf"{_WEEKDAY}{_DAY}[ ./-]*{_MONTH}{_YEAR}",
        rf"{_WEEKDAY}{_MONTH}[ ./-]*{_DAY}{_YEAR}",
        r"(?P<year>\d{4})(?P<gap>[./-])(?P<month>\d\d?)(?P=gap)(?P<day>\d\d?)",
        r"(?P<a>\d\d?)(?P<gap>[./-])(?P<b>\d\d?)(?P=gap)(?P<c>\d{4}|\d\d?)",
    )
]
TIME = re.compile(r"(?i)([01]?\d|2[0-3]):([0-5]\d)(?::[0-5]\d)? ?(?:([ap])\.?m\.?)?")


def read_dates(column: str, cells: Collection[str], notes: list[str]) -> Mapping[str, str]:
    """Each cell as 2026-03-01, if all are dates whose day and month can be told apart."""
    this_year = date.today().year
    readings = _readings(cells, this_year + PLANNED_YEARS_AHEAD)
    if len(readings) == 1 and min(readings[0].values()) < "2000":  # births, so '30 is 1930 too
        readings = _readings(cells, this_year)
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


def _readings(cells: Collection[str], latest_year: int) -> list[dict[str, str]]:
    """The different ways in which all the cells are dates."""
    days = {}
    for cell in cells:
        if not (match := next(filter(None, (form.fullmatch(cell) for form in DATES)), None)):
            return []
        days[cell] = days_of(match, latest_year)
    readings = []
    for order in ORDERS:
        reading = {cell: days[cell][order].isoformat() for cell in cells if order in days[cell]}
        if reading and len(reading) == len(days) and reading not in readings:
            readings.append(reading)
    return readings
