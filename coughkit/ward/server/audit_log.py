"""Who changed or exported what, and when. No entry is ever removed."""

import getpass
import re
from datetime import UTC, datetime
from typing import Any, NamedTuple

import sqlalchemy as sa

from coughkit.counting import periods
from coughkit.ward.server.tables import audit_log, stays

STAMP_FORM = "%Y-%m-%d %H:%M UTC"
STAMP = re.compile(r"\d{4}-\d\d-\d\d \d\d:\d\d UTC")


class Actor(NamedTuple):
    """Someone who acts, and the time at which they do."""

    name: str
    at_ms: int

    @staticmethod
    def at_the_command_line() -> "Actor":
        """This computer's user, now."""
        try:
            user = getpass.getuser()
        except (KeyError, OSError):  # a container's user may have no name
            user = "unknown"
        return Actor(f"{user} (command line)", periods.now_ms())


def record(
    connection: sa.Connection,
    by: Actor | None,
    action: str,
    bed: str | None = None,
    stay: int | None = None,
    detail: str = "",
    former_code: str | None = None,
) -> None:
    """In the transaction of the action itself, so that neither is stored without the other."""
    who, at_ms = by or Actor.at_the_command_line()
    values = {"at_ms": at_ms, "who": who, "action": action, "bed": bed, "stay": stay}
    connection.execute(audit_log.insert().values(**values, detail=detail, former_code=former_code))


def stamp(ms: int) -> str:
    """A time in an entry's detail. It is stored in UTC, and `detail_of` shows the ward's."""
    return periods.to_utc(ms).strftime(STAMP_FORM)


def detail_of(entry: sa.Row[Any], calendar: periods.Calendar) -> str:
    """An entry's detail as it is shown."""

    def on_the_wards_clock(match: re.Match[str]) -> str:
        moment = datetime.strptime(match[0], STAMP_FORM).replace(tzinfo=UTC)
        return moment.astimezone(calendar.zone).isoformat(" ", "minutes")

    if entry.former_code:
        return f"{entry.detail}, which was {entry.former_code}"
    return STAMP.sub(on_the_wards_clock, entry.detail) if entry.stay else entry.detail


def forget_codes(connection: sa.Connection, doomed: sa.ColumnElement[bool]) -> None:
    """Before stays are deleted: take out the codes that they had, and theirs from other stays."""
    were_theirs = audit_log.c.stay.in_(sa.select(stays.c.id).where(doomed))
    name_them = audit_log.c.former_code.in_(sa.select(stays.c.patient).where(doomed))
    connection.execute(audit_log.update().where(were_theirs | name_them).values(former_code=None))


def entries(connection: sa.Connection, most: int | None = None) -> list[sa.Row[Any]]:
    """The newest first. `patient` is None once their data is deleted."""
    query = sa.select(audit_log, stays.c.patient).outerjoin(stays, stays.c.id == audit_log.c.stay)
    return list(connection.execute(query.order_by(audit_log.c.id.desc()).limit(most)))
