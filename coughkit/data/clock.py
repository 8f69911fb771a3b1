"""From a written time to a moment: the order of its date, and its zone."""

import contextlib
import re
from collections.abc import Iterable, Mapping
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from coughkit.data.time_text import ORDERS, WrittenTime, read_typed
from coughkit.errors import CoughkitError

EXAMPLE = "2026-03-01 22:30"


def parse_start(
    start: str | datetime, zone: str | None = None, order: str | None = None
) -> datetime:
    """Read a date and time in `zone`. One such as 04/03/2026 needs an `order`, dmy or mdy."""
    moment = start if isinstance(start, datetime) else _typed_moment(start, zone, order)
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
    """The one order in which all of a column's dates make sense, if there is just one."""
    readings = []
    for text in texts:
        with contextlib.suppress(CoughkitError):  # reading that cell will name the cause
            readings += [written.days] if (written := read_typed(text)) else []
    orders = shared_orders(readings)
    return orders[0] if len(orders) == 1 else None


def shared_orders(readings: Iterable[Mapping[str, date]], given: str | None = None) -> list[str]:
    """Those in which all of one writer's dates make sense; only the `given` one, if it may be."""
    shared = set(ORDERS).intersection(*filter(None, readings))
    if given and (given in shared or not shared):
        return [given]
    return [order for order in ORDERS if order in shared]


def possible_days(days: Mapping[str, date], orders: Iterable[str]) -> dict[str, date]:
    """A date's readings in these `orders`, or else in any."""
    return {order: days[order] for order in orders if order in days} or dict(days)


def moment_of(written: WrittenTime, orders: Iterable[str], zone: str | None) -> datetime:
    """It has a zone only if one was written. `zone` is the user's, for one written as EST."""
    days = possible_days(written.days, orders)
    if len(set(days.values())) > 1:
        either = " or ".join(f"{day:%d %B %Y} ({order})" for order, day in days.items())
        raise CoughkitError(
            f"The date in '{written.text}' could be {either}. Write it as 2026-03-01 or, when "
            "counting, say which with --date-order."
        )
    moment, name = datetime.combine(next(iter(days.values())), written.time), written.zone.upper()
    if not name:
        return moment
    if name in ("Z", "UTC", "GMT"):
        return moment.replace(tzinfo=UTC)
    if "/" in name:
        return parse_start(moment, written.zone)
    if not name.isalpha():
        return moment.replace(tzinfo=find_zone(re.sub(r"(?<=\d)[-_.]", ":", name)))
    # An abbreviation means several zones, as CST and IST do, so only the user's can explain it.
    for fold in (0, 1) if zone else ():
        if (there := moment.replace(tzinfo=find_zone(zone or ""), fold=fold)).tzname() == name:
            return moment.replace(tzinfo=timezone(there.utcoffset() or timedelta()))
    raise CoughkitError(
        f"'{written.text}' names the zone {name}. Give the --timezone whose clocks were on {name} "
        "then, such as America/New_York for EST, or write its offset, as UTC-5."
    )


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


def _typed_moment(text: str, zone: str | None, order: str | None) -> datetime:
    if not (written := read_typed(text)):
        raise CoughkitError(f"'{text}' is not a date with a time. Write it as '{EXAMPLE}'.")
    if order not in written.days and re.match(r"\s*\d\d?\.\d\d?\.\d{4}", text):
        order = "dmy"  # nobody who types points puts the month first
    return moment_of(written, [order] if order else [], zone)
