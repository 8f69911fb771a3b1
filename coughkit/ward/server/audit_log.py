"""Who admitted, discharged, deleted or exported, and when. Entries are only ever added."""

import getpass
from typing import Any, NamedTuple

import sqlalchemy as sa

from coughkit.counting import periods
from coughkit.ward.server.tables import audit_log, stays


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
) -> None:
    """In the transaction of the action itself, so that neither is stored without the other."""
    who, at_ms = by or Actor.at_the_command_line()
    values = {"at_ms": at_ms, "who": who, "action": action, "bed": bed, "stay": stay}
    connection.execute(audit_log.insert().values(**values, detail=detail))


def entries(connection: sa.Connection, most: int | None = None) -> list[sa.Row[Any]]:
    """The newest first. `patient` is None once their data is deleted: the log holds no code."""
    query = sa.select(audit_log, stays.c.patient).outerjoin(stays, stays.c.id == audit_log.c.stay)
    return list(connection.execute(query.order_by(audit_log.c.id.desc()).limit(most)))
