"""Devices and their tokens, and which patient was in each bed when."""

import secrets
from typing import Any

import sqlalchemy as sa

from coughkit.counting.periods import EARLIEST_MS, to_utc
from coughkit.errors import CoughkitError
from coughkit.ward.server.accounts import secret_hash
from coughkit.ward.server.audit_log import Actor, record
from coughkit.ward.server.names import MAX_NAME, clean_name, named, natural_order
from coughkit.ward.server.tables import candidates, devices, instruments, monitored, received, stays

STAYS_WITH_BEDS = sa.select(stays, devices.c.bed).join(devices)


def add_device(connection: sa.Connection, bed: str, patient: str | None = None) -> str:
    """Add a bed, and return its token. The first patient gets all that is sent until the next."""
    bed = clean_name(bed, "bed")
    if connection.scalar(sa.select(devices.c.id).where(devices.c.bed == bed)):
        raise CoughkitError(
            f"Bed '{bed}' already has a device. 'coughkit ward new-token' gives it a new token."
        )
    values = {"bed": bed, "token_prefix": secrets.token_hex(6)}
    device_id = connection.scalar(devices.insert().values(values).returning(devices.c.id))
    code = _free_patient(connection, _stand_in(bed) if patient is None else patient)
    first = stays.insert().values(device_id=device_id, patient=code, start_ms=0)
    record(connection, None, "admitted", bed, connection.scalar(first.returning(stays.c.id)))
    return new_token(connection, bed)


def new_token(connection: sa.Connection, bed: str) -> str:
    """A token for this bed's device. The one before it stops working."""
    device = _device(connection, bed)
    token = f"{device.token_prefix}.{secrets.token_urlsafe(32)}"
    _set(connection, devices, device, token_hash=secret_hash(token))
    return token


def revoke(connection: sa.Connection, bed: str) -> None:
    """The device can send nothing more; what it has sent stays."""
    _set(connection, devices, _device(connection, bed), token_hash=None)


def remove_device(connection: sa.Connection, bed: str) -> None:
    """Take a bed off the dashboard, once it holds no patient's data."""
    device = _device(connection, bed)
    if codes := [stay.patient for stay in stays_in(connection, device.id)]:
        raise CoughkitError(
            f"Bed '{device.bed}' still holds the data of {', '.join(dict.fromkeys(codes))}. Delete "
            "that first, or use 'coughkit ward revoke' to keep it."
        )
    connection.execute(devices.delete().where(devices.c.id == device.id))


def device_of(connection: sa.Connection, token: str) -> int | None:
    """The id of the device that this token belongs to."""
    return connection.scalar(
        sa.select(devices.c.id).where(devices.c.token_hash == secret_hash(token))
    )


def list_devices(connection: sa.Connection) -> list[sa.Row[Any]]:
    """Every device, in the order of the beds."""
    return sorted(connection.execute(sa.select(devices)), key=lambda row: natural_order(row.bed))


def stays_in(connection: sa.Connection, device_id: int) -> list[sa.Row[Any]]:
    """A bed's stays, the newest first."""
    query = sa.select(stays).where(stays.c.device_id == device_id).order_by(stays.c.id.desc())
    return list(connection.execute(query))


def admit(
    connection: sa.Connection,
    bed: str,
    patient: str,
    now_ms: int,
    at_ms: int | None = None,
    by: Actor | None = None,
) -> None:
    """Pass the bed to a patient now, or from the earlier `at_ms` with the counts since."""
    device, code = _device(connection, bed), _free_patient(connection, patient)
    last = next(iter(stays_in(connection, device.id)), None)
    start_ms = now_ms if at_ms is None else at_ms
    if not max(EARLIEST_MS, last.start_ms if last else 0) <= start_ms <= now_ms:
        raise CoughkitError(
            "The time must not be in the future, nor before the bed's last admission."
        )
    since = "" if at_ms is None else f"since {to_utc(at_ms):%Y-%m-%d %H:%M} UTC"
    if last and not (last.end_ms or device.seen_ms) and last.patient == _stand_in(device.bed):
        _set(connection, stays, last, patient=code, start_ms=at_ms or 0)
        record(connection, by, "admitted", device.bed, last.id, since)
        return
    values = {"device_id": device.id, "patient": code, "start_ms": start_ms}
    stay_id = connection.execute(stays.insert().values(values).returning(stays.c.id)).scalar_one()
    if last and (last.end_ms is None or start_ms < last.end_ms):
        _set(connection, stays, last, end_ms=start_ms)
        if at_ms is not None:
            _hand_over(connection, last.id, stay_id, at_ms)
        record(connection, by, "discharged", device.bed, last.id, since)
    record(connection, by, "admitted", device.bed, stay_id, since)


def discharge(connection: sa.Connection, bed: str, now_ms: int, by: Actor | None = None) -> None:
    """Empty the bed. What its device sends is dropped until someone is admitted."""
    device = _device(connection, bed)
    stay = next((stay for stay in stays_in(connection, device.id) if stay.end_ms is None), None)
    if stay is None:
        raise CoughkitError(f"Bed '{device.bed}' is already empty.")
    _set(connection, stays, stay, end_ms=max(now_ms, stay.start_ms))
    record(connection, by, "discharged", device.bed, stay.id)


def delete_patient(connection: sa.Connection, patient: str, by: Actor | None = None) -> None:
    """Delete every stay of a patient. A batch that arrives late finds no stay, and is dropped."""
    is_theirs = stays.c.patient == clean_name(patient, "patient")
    their_beds = sa.select(stays.c.device_id).where(is_theirs)
    # Waits for any report that is being stored for those beds.
    connection.execute(
        sa.select(devices).where(devices.c.id.in_(their_beds)).order_by("id").with_for_update()
    )
    named(connection, stays.c.patient, patient, "patient")
    for stay in connection.execute(STAYS_WITH_BEDS.where(is_theirs)).all():
        record(connection, by, "deleted", stay.bed, stay.id)
    # These name their recordings. The beds' other patients still count each moment only once.
    connection.execute(received.delete().where(received.c.device_id.in_(their_beds)))
    connection.execute(stays.delete().where(is_theirs))


def _hand_over(connection: sa.Connection, earlier: int, later: int, at_ms: int) -> None:
    for table in (monitored, instruments):
        after = (table.c.stay_id == earlier) & (table.c.end_ms > at_ms)
        across = after & (table.c.start_ms < at_ms)
        cut = connection.execute(sa.select(table).where(across)).mappings().all()
        connection.execute(table.update().where(across).values(start_ms=at_ms))
        connection.execute(table.update().where(after).values(stay_id=later))
        for row in cut:
            connection.execute(table.insert().values({**row, "end_ms": at_ms}))
    is_later = (candidates.c.stay_id == earlier) & (candidates.c.at_ms >= at_ms)
    connection.execute(candidates.update().where(is_later).values(stay_id=later))


def _stand_in(bed: str) -> str:
    """The first patient's code when none is given. `admit` replaces it while nothing is sent."""
    return f"{bed[: MAX_NAME - 6]}-first"


def _free_patient(connection: sa.Connection, patient: str) -> str:
    code = clean_name(patient, "patient")
    bed = connection.scalar(
        sa.select(devices.c.bed)
        .join(stays)
        .where(stays.c.patient == code, stays.c.end_ms.is_(None))
    )
    if bed:
        raise CoughkitError(f"Patient '{code}' is in bed '{bed}'. Discharge them from it first.")
    return code


def _device(connection: sa.Connection, bed: str) -> sa.Row[Any]:
    return named(connection, devices.c.bed, bed, "bed")


def _set(connection: sa.Connection, table: sa.Table, row: sa.Row[Any], **values: Any) -> None:
    connection.execute(table.update().where(table.c.id == row.id).values(values))
