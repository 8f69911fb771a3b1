"""A ward: its database, and how its candidates become counts."""

from collections.abc import Callable
from dataclasses import dataclass

import sqlalchemy as sa

from coughkit.counting import periods
from coughkit.counting.periods import Calendar
from coughkit.ward.server.database import Database
from coughkit.ward.server.tables import candidates, settings


@dataclass
class Ward:
    """`threshold` applies to all that was ever sent; None takes each device's own."""

    database: Database
    calendar: Calendar
    threshold: float | None = None
    now_ms: Callable[[], int] = periods.now_ms
    baseline_nights: int = 1

    @property
    def is_cough(self) -> sa.ColumnElement[bool]:
        """Which candidates count."""
        return candidates.c.score >= (self.threshold or candidates.c.device_threshold)


def zone_of(connection: sa.Connection) -> str:
    """The zone that the ward was last given, or else this computer's."""
    kept = connection.scalar(sa.select(settings.c.value).where(settings.c.name == "timezone"))
    return kept or periods.system_zone()


def keep_zone(connection: sa.Connection, zone: str) -> None:
    """Remember the zone, so that a restart without it moves nobody's nights."""
    connection.execute(settings.delete().where(settings.c.name == "timezone"))
    connection.execute(settings.insert().values(name="timezone", value=zone))
