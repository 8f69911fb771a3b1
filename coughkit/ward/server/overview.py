"""Every bed at a glance, in a few queries however many there are."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from coughkit.counting.periods import HOUR_MS, MINUTE_MS, ONE_DAY, Calendar, Span
from coughkit.ward.protocol import CLOCK_TOLERANCE_MS
from coughkit.ward.server.counts import Tally, duration, lies_in, patients_history
from coughkit.ward.server.names import natural_order
from coughkit.ward.server.tables import candidates, devices, instruments, monitored, stays
from coughkit.ward.server.ward import Ward

SILENT_MS = 12 * MINUTE_MS  # longer than a device may leave between reports
LOW_BATTERY_PERCENT = 20
LOW_DISK_BYTES = 500 << 20


@dataclass(frozen=True)
class Bed:
    """`device` is its row of `devices`, with the current `patient`, whose `tallies` these are."""

    device: sa.Row[Any]
    tallies: dict[str, Tally]
    alerts: list[str]


def recent_periods(calendar: Calendar, now_ms: int) -> dict[str, Span]:
    """'last_hour', 'last_night' (the last to have ended) and, during a night, 'tonight' so far."""
    day = calendar.latest_night(now_ms)
    night = calendar.night(day)
    spans = {"last_hour": Span(now_ms - HOUR_MS, now_ms), "last_night": night}
    if now_ms < night.end_ms:
        spans["last_night"] = calendar.night(day - ONE_DAY)
        spans["tonight"] = Span(night.start_ms, now_ms)
    return spans


def overview(ward: Ward, now_ms: int, device_id: int | None = None) -> list[Bed]:
    """All the beds in order, or just one."""
    periods = recent_periods(ward.calendar, now_ms)
    window = Span(min(periods.values()).start_ms, now_ms)
    is_current = stays.c.end_ms.is_(None)
    counts = [
        sa.select(sa.func.count())
        .where(candidates.c.stay_id == stays.c.id, lies_in(span), ward.is_cough)
        .scalar_subquery()
        .label(name)
        for name, span in periods.items()
    ]
    models = sa.select(sa.func.count(instruments.c.model.distinct()))
    models = models.where(instruments.c.stay_id == stays.c.id)
    stay = (stays.c.id.label("stay_id"), stays.c.patient, stays.c.start_ms)
    beds = sa.select(devices, *stay, *counts, models.scalar_subquery().label("models")).outerjoin(
        stays, (stays.c.device_id == devices.c.id) & is_current
    )
    current = sa.select(stays.c.id).where(is_current)
    if device_id is not None:
        beds = beds.where(devices.c.id == device_id)
        current = current.where(stays.c.device_id == device_id)
    recent = sa.select(monitored.c.stay_id, monitored.c.start_ms, monitored.c.end_ms).where(
        monitored.c.stay_id.in_(current), monitored.c.end_ms > window.start_ms
    )
    left_a_bed = sa.select(stays.c.patient).where(stays.c.end_ms > window.start_ms)
    spans_by_stay: dict[int, list[Span]] = defaultdict(list)
    with ward.database.reading() as connection:
        for stay_id, start_ms, end_ms in connection.execute(recent):
            spans_by_stay[stay_id].append(Span(start_ms, end_ms))
        rows = sorted(connection.execute(beds), key=lambda row: natural_order(row.bed))
        moved = {row.patient for row in rows} & set(connection.scalars(left_a_bed))
        histories = {code: patients_history(ward, connection, code, window) for code in moved}

    def bed(row: sa.Row[Any]) -> Bed:
        spans = spans_by_stay[row.stay_id]
        tallies = {key: Tally.of(span, spans, getattr(row, key)) for key, span in periods.items()}
        if history := histories.get(row.patient):
            tallies = {key: history.tally(span) for key, span in periods.items()}
        return Bed(row, tallies, [*_device_alerts(row, now_ms), *_audio_alerts(row, spans, now_ms)])

    return list(map(bed, rows))


def _device_alerts(device: sa.Row[Any], now_ms: int) -> Iterator[str]:
    if device.token_hash is None:
        yield "Token revoked"
    if device.seen_ms is None:
        if device.patient:
            yield "Never connected"
        return
    if now_ms - device.seen_ms > SILENT_MS:
        yield "Not reporting"
    if abs(error_ms := device.clock_error_ms) > CLOCK_TOLERANCE_MS:
        rounded_ms = round(abs(error_ms) / MINUTE_MS) * MINUTE_MS
        yield f"Clock wrong: {duration(rounded_ms)} {'ahead' if error_ms > 0 else 'behind'}"
    percent, free = device.battery_percent, device.free_disk_bytes
    if percent is not None and percent < LOW_BATTERY_PERCENT and not device.plugged_in:
        yield "Battery low"
    if free is not None and free < LOW_DISK_BYTES:
        yield "Disk nearly full"
    if device.models > 1:
        yield "Counter changed during this stay"


def _audio_alerts(device: sa.Row[Any], monitored_spans: list[Span], now_ms: int) -> Iterator[str]:
    if not monitored_spans:
        if device.patient and (device.seen_ms or 0) - device.start_ms > SILENT_MS:
            yield "No audio reported"
        return
    last_ms = max(monitored_spans).end_ms
    if last_ms > now_ms + 2 * CLOCK_TOLERANCE_MS:
        yield "Has counts dated in the future"
    elif (device.seen_ms or 0) - last_ms > SILENT_MS:
        yield "Not listening"
