"""Stores a device's report: each part once, and with the patient who was in the bed then."""

from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

from coughkit.counting.periods import DAY_MS, EARLIEST_MS, Span, to_utc
from coughkit.errors import CoughkitError
from coughkit.ward.protocol import CLOCK_TOLERANCE_MS, Batch, Receipt, Report
from coughkit.ward.server.beds import stays_in
from coughkit.ward.server.tables import (
    UNKNOWN_MODEL,
    candidates,
    devices,
    instruments,
    monitored,
    received,
)

# A stream's times follow the clock, so its batches may fall short of each other, or overlap.
SEAM_MS, DRIFT_MS = 500, 1000


def store(connection: sa.Connection, device_id: int, report: Report, now_ms: int) -> Receipt:
    """All of the report or, with a `CoughkitError`, none of it."""
    error_ms = report.clock_ms - now_ms
    seen = {"seen_ms": now_ms, "clock_error_ms": error_ms, **report.status.model_dump()}
    # This comes first, since the lock on the row keeps out a second copy and a handover.
    connection.execute(devices.update().where(devices.c.id == device_id).values(seen))
    bed_stays = stays_in(connection, device_id)
    receipt = Receipt(
        stored_ms=0, repeated_ms=0, overlapping_ms=0, unassigned_ms=0, clock_error_ms=error_ms
    )
    for batch in report.batches:
        origin_ms = _origin_ms(batch, error_ms, now_ms)
        sent = Span(batch.from_ms, batch.to_ms)
        receipt.unassigned_ms += sent.length_ms
        for stay in bed_stays:
            stay_end_ms = stay.end_ms - origin_ms if stay.end_ms else sent.end_ms
            part = sent.within(Span(stay.start_ms - origin_ms, stay_end_ms))
            if not part.length_ms:
                continue
            # Only time that has a patient is noted, so the rest may come again once it has one.
            known = _cover(connection, received, part, 0, device_id=device_id, stream=batch.stream)
            fresh = part.without(known)
            fresh_ms = sum(span.length_ms for span in fresh)
            stored_ms = sum(_add(connection, stay.id, batch, origin_ms, span) for span in fresh)
            receipt.unassigned_ms -= part.length_ms
            receipt.repeated_ms += part.length_ms - fresh_ms
            receipt.overlapping_ms += fresh_ms - stored_ms
            receipt.stored_ms += stored_ms
    return receipt


def _origin_ms(batch: Batch, error_ms: int, now_ms: int) -> int:
    """Takes out a wrong clock's error, or counts would fall in another hour or patient's stay."""
    is_wrong = batch.by_device_clock and abs(error_ms) > CLOCK_TOLERANCE_MS
    origin_ms = batch.origin_ms - (error_ms if is_wrong else 0)
    if not EARLIEST_MS <= origin_ms + batch.from_ms <= now_ms + DAY_MS:
        raise CoughkitError(
            f"A batch is dated {to_utc(origin_ms + batch.from_ms):%Y-%m-%d %H:%M} UTC, which is "
            "before 2000 or over a day ahead. Set the device's clock."
        )
    return origin_ms


def _add(connection: sa.Connection, stay_id: int, batch: Batch, origin_ms: int, part: Span) -> int:
    """Store a part of a stream where the stay was not yet monitored; returns how much that is.

    Two streams over the same time would put the coughs of two hours into one.
    """
    sent = Span(origin_ms + part.start_ms, origin_ms + part.end_ms)
    earlier = _cover(connection, monitored, sent, SEAM_MS, stay_id=stay_id)
    drift_ms = min(DRIFT_MS, sent.length_ms // 2)
    new = sent.without([span for span in earlier if span.within(sent).length_ms > drift_ms])
    instrument = {"model": batch.model or UNKNOWN_MODEL, "threshold": batch.threshold}
    shared, rows = {"stay_id": stay_id, "device_threshold": batch.threshold}, []
    for span in new:
        _cover(connection, instruments, span, SEAM_MS, stay_id=stay_id, **instrument)
        for candidate in batch.candidates:
            at_ms = origin_ms + candidate.at_ms
            if span.start_ms <= at_ms < span.end_ms:
                rows.append({**shared, "at_ms": at_ms, "score": candidate.score})
    if rows:
        dialect = sqlite if connection.dialect.name == "sqlite" else postgresql
        connection.execute(dialect.insert(candidates).on_conflict_do_nothing(), rows)
    return sum(span.length_ms for span in new)


def _cover(
    connection: sa.Connection, table: sa.Table, span: Span, seam_ms: int, **owner: Any
) -> list[Span]:
    """Join `span` to the owner's spans that it meets; returns those as they were, in order."""
    meets = sa.and_(
        *(table.c[name] == value for name, value in owner.items()),
        table.c.end_ms >= span.start_ms - seam_ms,
        table.c.start_ms <= span.end_ms + seam_ms,
    )
    taken = table.delete().where(meets).returning(table.c.start_ms, table.c.end_ms)
    earlier = sorted(map(Span._make, connection.execute(taken)))
    starts, ends = zip(span, *earlier, strict=True)
    connection.execute(table.insert(), {**owner, "start_ms": min(starts), "end_ms": max(ends)})
    return earlier
