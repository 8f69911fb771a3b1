"""Stores a device's report: each part once, and with the patient who was in the bed then."""

from itertools import product
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

from coughkit.counting.periods import DAY_MS, EARLIEST_MS, Span, to_utc
from coughkit.errors import CoughkitError
from coughkit.ward.protocol import CLOCK_TOLERANCE_MS, Batch, Receipt, Report, Stay
from coughkit.ward.server.beds import stand_in
from coughkit.ward.server.tables import (
    UNKNOWN_MODEL,
    candidates,
    devices,
    instruments,
    monitored,
    received,
    stays,
)
from coughkit.ward.server.timeline import cover, holder_of, periods_of, stays_in

# A stream's times follow the clock, so its batches may fall short of each other, or overlap.
SEAM_MS, DRIFT_MS = 500, 1000


def store(connection: sa.Connection, device_id: int, report: Report, now_ms: int) -> Receipt:
    """All of the report or, with a `CoughkitError`, none of it."""
    error_ms = report.clock_ms - now_ms
    seen = {"seen_ms": now_ms, "clock_error_ms": error_ms, **report.status.model_dump()}
    # This comes first, since the lock on the row keeps out a second copy and a handover.
    update = devices.update().where(devices.c.id == device_id).values(seen)
    device = connection.execute(update.returning(devices)).one()
    bed_stays = stays_in(connection, device_id)
    current = next((stay for stay in bed_stays if stay.end_ms is None), None)
    receipt = Receipt(
        stored_ms=0,
        repeated_ms=0,
        overlapping_ms=0,
        unassigned_ms=0,
        clock_error_ms=error_ms,
        bed=device.bed,
        stay=_described(connection, current) if current else None,
    )
    for batch, period in product(report.batches, periods_of(bed_stays)):
        origin_ms = _origin_ms(batch, error_ms, now_ms)
        sent = Span(batch.from_ms, batch.to_ms)
        part = sent.within(Span(period.span.start_ms - origin_ms, period.span.end_ms - origin_ms))
        if not period.stay_id:
            receipt.unassigned_ms += part.length_ms
            # A deleted patient's late batches must not come back as an empty bed's.
            part = part.within(Span((device.erased_until_ms or 0) - origin_ms, sent.end_ms))
        if not part.length_ms:
            continue
        holder = holder_of(connection, device_id, period)
        known = cover(connection, received, part, 0, device_id=device_id, stream=batch.stream)
        fresh = part.without(known)
        fresh_ms = sum(span.length_ms for span in fresh)
        stored_ms = sum(_add(connection, holder, batch, origin_ms, span) for span in fresh)
        if period.stay_id:
            receipt.repeated_ms += part.length_ms - fresh_ms
            receipt.overlapping_ms += fresh_ms - stored_ms
            receipt.stored_ms += stored_ms
            if not (current and current.patient == period.patient):
                receipt.earlier_ms += part.length_ms
            if period.patient == stand_in(device.bed):
                receipt.unnamed_ms += part.length_ms
    return receipt


def _described(connection: sa.Connection, stay: sa.Row[Any]) -> Stay:
    last_model = (
        sa.select(instruments.c.model)
        .join(stays)
        .where(stays.c.patient == stay.patient)
        .order_by(instruments.c.end_ms.desc())
        .limit(1)
    )
    model = connection.scalar(last_model)
    return Stay(id=stay.id, start_ms=stay.start_ms, model=None if model == UNKNOWN_MODEL else model)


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
    earlier = cover(connection, monitored, sent, SEAM_MS, stay_id=stay_id)
    drift_ms = min(DRIFT_MS, sent.length_ms // 2)
    new = sent.without([span for span in earlier if span.within(sent).length_ms > drift_ms])
    instrument = {"model": batch.model or UNKNOWN_MODEL, "threshold": batch.threshold}
    shared, rows = {"stay_id": stay_id, "device_threshold": batch.threshold}, []
    for span in new:
        cover(connection, instruments, span, SEAM_MS, stay_id=stay_id, **instrument)
        for candidate in batch.candidates:
            at_ms = origin_ms + candidate.at_ms
            if span.start_ms <= at_ms < span.end_ms:
                rows.append({**shared, "at_ms": at_ms, "score": candidate.score})
    if rows:
        dialect = sqlite if connection.dialect.name == "sqlite" else postgresql
        connection.execute(dialect.insert(candidates).on_conflict_do_nothing(), rows)
    return sum(span.length_ms for span in new)
