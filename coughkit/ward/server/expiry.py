"""Drops counts that have long had no patient. They may be of people who never joined the study."""

from typing import Any

import sqlalchemy as sa

from coughkit.counting.periods import DAY_MS, Span
from coughkit.system.progress import log
from coughkit.ward.server.audit_log import Actor, record
from coughkit.ward.server.counts import duration, lies_in
from coughkit.ward.server.database import cause_of
from coughkit.ward.server.tables import (
    candidates,
    devices,
    instruments,
    monitored,
    received,
    stays,
    withdrawn,
)
from coughkit.ward.server.timeline import ASIDE_DAYS, NOBODY, cut_out, lock_beds
from coughkit.ward.server.ward import Ward

CHECK_EVERY_S = 600


def drop_expired(ward: Ward) -> None:
    """Drop what was counted, or set aside by a correction, over `ASIDE_DAYS` ago."""
    by = Actor("the server", ward.now_ms())
    # By whole days, so that an empty bed adds one entry a day to the log.
    expired = Span(0, (by.at_ms // DAY_MS - ASIDE_DAYS) * DAY_MS)
    holders = sa.select(stays, devices.c.bed).join(devices).where(stays.c.patient == NOBODY)
    try:
        with ward.database.writing() as connection:
            lock_beds(connection)
            connection.execute(withdrawn.delete().where(withdrawn.c.at_ms < expired.end_ms))
            dropped_ms = sum(
                _drop(connection, holder, expired, by)
                for holder in connection.execute(holders).all()
            )
        if dropped_ms:
            ward.database.scrub()
    except sa.exc.DBAPIError as error:  # the server must go on, and will try again
        log.warning("Expired counts could not be dropped (%s).", cause_of(error))


def _drop(connection: sa.Connection, holder: sa.Row[Any], expired: Span, by: Actor) -> int:
    """Returns the monitored time that went, in milliseconds."""
    lately_withdrawn = connection.execute(
        sa.select(withdrawn.c.start_ms, withdrawn.c.end_ms).where(
            withdrawn.c.device_id == holder.device_id
        )
    )
    due = [expired]
    for kept in map(Span._make, lately_withdrawn):  # one by one, since they may overlap
        due = [rest for span in due for rest in span.without([kept])]
    dropped_ms = 0
    for span in due:
        parts = cut_out(connection, monitored, holder.id, span)
        dropped_ms += sum(part.length_ms for part, _ in parts)
        cut_out(connection, instruments, holder.id, span)
        doomed = (candidates.c.stay_id == holder.id) & lies_in(span)
        connection.execute(candidates.delete().where(doomed))
    if dropped_ms:
        # Or a replay could not bring that time back. A stay still counts each moment only once.
        connection.execute(received.delete().where(received.c.device_id == holder.device_id))
        detail = f"{duration(dropped_ms)} monitored, under no patient for {ASIDE_DAYS} days"
        record(connection, by, "dropped counts", holder.bed, detail=detail)
    return dropped_ms
