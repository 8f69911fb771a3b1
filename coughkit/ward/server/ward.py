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


def calendar_of(
    connection: sa.Connection, zone: str | None = None, night: str = "23-7"
) -> Calendar:
    """In the zone that the ward was last given, or else this computer's.

    A `zone` is remembered, so that a restart without it moves nobody's nights.
    """
    is_zone = settings.c.name == "timezone"
    if zone:
        connection.execute(settings.delete().where(is_zone))
        connection.execute(settings.insert().values(name="timezone", value=zone))
    kept = connection.scalar(sa.select(settings.c.value).where(is_zone))
    return Calendar.parse(kept or periods.system_zone(), night)
