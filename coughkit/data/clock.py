"""A date and time as someone types it."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from coughkit.errors import CoughkitError

# Python alone would read 22.30 as 22:00:00.3, and 22-15 as a time zone.
ISO_FORM = r"[\d-]{8,10}[ T_]\d\d(:?\d\d(:?\d\d([.,]\d+)?)?( ?(Z|[+-][\d:]+))?)?"
EXAMPLE = "2026-03-01 22:30"


def parse_start(start: str | datetime, zone: str | None = None) -> datetime:
    """Read an ISO date and time, or one whose day and month cannot be confused, in `zone`."""
    moment = start if isinstance(start, datetime) else _parse(start.strip())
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


def _parse(text: str) -> datetime:
    iso = text
    if match := re.fullmatch(r"(\d{1,4})([./-])(\d{1,2})\2(\d{1,4}),?[ T]+(\d{1,2})(:.+)", text):
        year, separator, month, day, hour, rest = match.groups()
        if len(day) == 4:
            year, day = day, year
            if separator != "." and int(day) <= 12 and int(month) <= 12 and int(day) != int(month):
                raise CoughkitError(
                    f"In '{text}' the day and the month could be either way round. Write it as "
                    f"{EXAMPLE}."
                )
            if int(month) > 12:
                day, month = month, day
        if half := re.fullmatch(r"(?i)(.*?) ?([ap])m", rest):
            hour, rest = str(int(hour) % 12 + 12 * (half[2].lower() == "p")), half[1]
        iso = f"{year}-{month:0>2}-{day:0>2}T{hour:0>2}{rest}"
    try:
        if re.fullmatch(ISO_FORM, iso):
            return datetime.fromisoformat(iso)
    except ValueError:
        pass
    raise CoughkitError(f"'{text}' is not a date with a time. Write it as '{EXAMPLE}'.")
