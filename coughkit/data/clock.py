"""A date and time as someone types it."""

import re
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from coughkit.errors import CoughkitError

# Python alone would read 22.30 as 22:00:00.3, and 22-15 as a time zone.
ISO_FORM = r"[\d-]{8,10}[ T_]\d\d(:?\d\d(:?\d\d([.,]\d+)?)?( ?(Z|[+-][\d:]+))?)?"
NUMBERED_FORM = r"(\d{1,4})([./-])(\d{1,2})\2(\d{1,4}),?[ T]+(\d{1,2})(:.+)"
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
EXAMPLE = "2026-03-01 22:30"


def parse_start(
    start: str | datetime, zone: str | None = None, order: str | None = None
) -> datetime:
    """Read a date and time in `zone`. One such as 04/03/2026 needs an `order`, dmy or mdy."""
    moment = start if isinstance(start, datetime) else _parse(start.strip(), order)
    if zone is None:
        return moment
    place = find_zone(zone)
    if moment.tzinfo:
        return moment.astimezone(place)
    early, late = (moment.replace(tzinfo=place, fold=fold) for fold in (0, 1))
    if early.astimezone(UTC) != late.astimezone(UTC):
        raise CoughkitError(
            f"{moment} falls in a clock change in {zone}. Add its offset from UTC, as in "
            f"'{EXAMPLE}+01:00'."
        )
    return early


def order_shown_by(texts: Iterable[str]) -> str | None:
    """The order, dmy or mdy, of a column whose days past the 12th are all in the same place."""
    dates = (re.fullmatch(NUMBERED_FORM, text.strip()) for text in texts)
    orders = {
        order
        for date in dates
        if date and len(date[4]) == 4
        for order, day in (("dmy", date[1]), ("mdy", date[3]))
        if int(day) > 12
    }
    return orders.pop() if len(orders) == 1 else None


def find_zone(name: str) -> tzinfo:
    """A zone by its name, as Europe/Zurich, or a fixed offset, as UTC-5 or +05:30."""
    if match := re.fullmatch(
        r"(?i)(?:UTC|GMT)? ?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?", name.strip()
    ):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(-offset if match[1] == "-" else offset)
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise CoughkitError(
            f"'{name}' is not a time zone. Use a name such as Europe/Zurich, or UTC-5."
        ) from None


def in_24_hours(hour: int, suffix: str | None) -> int:
    """An hour that may be followed by am or pm, in any spelling. Other suffixes change nothing."""
    return {"a": hour % 12, "p": hour % 12 + 12}.get((suffix or "")[:1].lower(), hour)


def _with_month_numbered(text: str) -> str:
    """'13 Mar 2026 ...' and 'March 13, 2026 ...' as '2026-3-13 ...'."""
    day, month = r"(?P<day>\d{1,2})\.?", r"(?P<month>[A-Za-z]{3})[A-Za-z]*\.?"
    for form in (f"{day}[ -]{month}", f"{month} {day}"):
        date = re.fullmatch(rf"{form},?[ -](?P<year>\d{{4}})(?P<time>.+)", text)
        if date and (name := date["month"].lower()) in MONTHS:
            return f"{date['year']}-{MONTHS.index(name) + 1}-{date['day']}{date['time']}"
    return text


def _parse(text: str, order: str | None) -> datetime:
    iso = _with_month_numbered(text)
    if match := re.fullmatch(NUMBERED_FORM, iso):
        year, separator, month, day, hour, rest = match.groups()
        if len(day) == 4:
            year, day = day, year
            is_open = max(int(day), int(month)) <= 12 and int(day) != int(month)
            if is_open and separator != "." and order not in ("dmy", "mdy"):
                raise CoughkitError(
                    f"In '{text}' the day and the month could be either way round. Write it as "
                    f"{EXAMPLE}."
                )
            if int(month) > 12 or (is_open and order == "mdy"):
                day, month = month, day
        if half := re.fullmatch(r"(?i)(.*?) ?([ap])m", rest):
            hour, rest = str(in_24_hours(int(hour), half[2])), half[1]
        iso = f"{year}-{month:0>2}-{day:0>2}T{hour:0>2}{rest}"
    try:
        if re.fullmatch(ISO_FORM, iso):
            return datetime.fromisoformat(iso)
    except ValueError:
        pass
    raise CoughkitError(f"'{text}' is not a date with a time. Write it as '{EXAMPLE}'.")
