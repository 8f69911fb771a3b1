"""Beds and their devices' tokens, and admitting, discharging and deleting patients."""

import secrets
from collections.abc import Iterator
from typing import Any

import sqlalchemy as sa

from coughkit.counting.periods import EARLIEST_MS, Span
from coughkit.errors import CoughkitError, suggest
from coughkit.ward.server.accounts import secret_hash
from coughkit.ward.server.audit_log import Actor, forget_codes, record, stamp
from coughkit.ward.server.effects import Effect
from coughkit.ward.server.names import (
    MAX_NAME,
    clean_name,
    named,
    namesakes,
    natural_order,
    spelled_as_in,
)
from coughkit.ward.server.tables import devices, received, stays
from coughkit.ward.server.timeline import (
    ASIDE_DAYS,
    NOBODY,
    codes_in_use,
    following,
    lock_beds,
    monitored_in,
    set_aside,
    span_of,
    stay_before,
    stays_in,
    stays_where,
    update_stay,
)


def add_device(connection: sa.Connection, bed: str, patient: str | None = None) -> str:
    """Add a bed, and return its token. The first patient gets all that is sent until the next."""
    bed = clean_name(bed, "bed")
    if connection.scalar(sa.select(devices.c.id).where(devices.c.bed == bed)):
        raise CoughkitError(
            f"Bed '{bed}' already has a device. 'coughkit ward new-token' gives it a new token."
        )
    lock_beds(connection)
    values = {"bed": bed, "token_prefix": secrets.token_hex(6)}
    device = connection.execute(devices.insert().values(values).returning(devices)).one()
    record(connection, None, "added a bed", bed)
    code = stand_in(bed) if patient is None else patient_code(connection, patient)
    _refuse_if_in_a_bed(connection, code)
    first = {"device_id": device.id, "patient": code, "start_ms": _last_left_ms(connection, code)}
    stay_id = connection.scalar(stays.insert().values(first).returning(stays.c.id))
    record(connection, None, "admitted", bed, stay_id)
    return _give_token(connection, device)


def new_token(connection: sa.Connection, bed: str, by: Actor | None = None) -> str:
    """A token for this bed's device. The one before it stops working."""
    device = device_in(connection, bed)
    record(connection, by, "replaced the token", device.bed)
    return _give_token(connection, device)


def revoke(connection: sa.Connection, bed: str) -> None:
    """The device can send nothing more; what it has sent stays."""
    device = device_in(connection, bed)
    _update_device(connection, device.id, token_hash=None)
    record(connection, None, "revoked the token", device.bed)


def remove_device(connection: sa.Connection, bed: str) -> None:
    """Take a bed off the dashboard, once it holds no patient's data."""
    device = device_in(connection, bed)
    if codes := [stay.patient for stay in stays_in(connection, device.id)]:
        raise CoughkitError(
            f"Bed '{device.bed}' still holds the data of {', '.join(dict.fromkeys(codes))}. Delete "
            "that first, or use 'coughkit ward revoke' to keep it."
        )
    forget_codes(connection, stays.c.device_id == device.id)
    connection.execute(devices.delete().where(devices.c.id == device.id))
    record(connection, None, "removed a bed", device.bed)


def device_of(connection: sa.Connection, token: str) -> int | None:
    """The id of the device that this token belongs to."""
    return connection.scalar(
        sa.select(devices.c.id).where(devices.c.token_hash == secret_hash(token))
    )


def list_devices(connection: sa.Connection) -> list[sa.Row[Any]]:
    """Every device, in the order of the beds."""
    return sorted(connection.execute(sa.select(devices)), key=lambda row: natural_order(row.bed))


def admit(
    connection: sa.Connection,
    bed: str,
    patient: str,
    now_ms: int,
    at_ms: int | None = None,
    by: Actor | None = None,
) -> list[Effect]:
    """Pass the bed to a patient now, or from the earlier `at_ms` with the counts since."""
    lock_beds(connection)
    device, code = device_in(connection, bed), patient_code(connection, patient)
    last = next(iter(stays_in(connection, device.id)), None)
    if last and (last.patient, last.end_ms) == (code, None) and at_ms in (None, last.start_ms):
        return []  # the same admission again
    _refuse_if_in_a_bed(connection, code)
    start_ms = now_ms if at_ms is None else at_ms
    refuse_impossible_start(start_ms, last, now_ms)
    since = "" if at_ms is None else f"since {stamp(at_ms)}"
    with following(connection, device.id, now_ms, by) as effects:
        if last and not (last.end_ms or device.seen_ms) and last.patient == stand_in(device.bed):
            stay_id, start_ms = last.id, at_ms or _last_left_ms(connection, code)
            update_stay(connection, stay_id, patient=code, start_ms=start_ms)
        else:
            values = {"device_id": device.id, "patient": code, "start_ms": start_ms}
            new = stays.insert().values(**values, entered_ms=now_ms)
            stay_id = connection.execute(new.returning(stays.c.id)).scalar_one()
            if last and start_ms < span_of(last).end_ms:
                record(connection, by, "discharged", device.bed, last.id, since)
        record(connection, by, "admitted", device.bed, stay_id, since)
    return effects


def refuse_impossible_start(start_ms: int, earlier: sa.Row[Any] | None, now_ms: int) -> None:
    """`earlier` is the stay before it in the bed."""
    if not EARLIEST_MS <= start_ms <= now_ms:
        raise CoughkitError("An admission must not be in the future, nor before 2000.")
    if earlier and start_ms < earlier.start_ms:
        raise CoughkitError(
            f"An admission must not be before the bed's previous one, of patient "
            f"'{earlier.patient}'. Check the time, or correct that stay (number {earlier.id})."
        )


def discharge(
    connection: sa.Connection, bed: str, now_ms: int, by: Actor | None = None
) -> list[Effect]:
    """Empty the bed. What its device sends is set aside, under no patient."""
    lock_beds(connection)
    device = device_in(connection, bed)
    stay = next((stay for stay in stays_in(connection, device.id) if stay.end_ms is None), None)
    if stay is None:
        raise CoughkitError(f"Bed '{device.bed}' is already empty.")
    with following(connection, device.id, now_ms, by) as effects:
        update_stay(connection, stay.id, discharged_ms=max(now_ms, stay.start_ms))
        record(connection, by, "discharged", device.bed, stay.id)
    return effects


def delete_patient(
    connection: sa.Connection, patient: str, by: Actor | None = None
) -> list[Effect]:
    """Delete every stay of a patient. A batch that arrives late finds no stay, and is dropped."""
    lock_beds(connection)
    by = by or Actor.at_the_command_line()
    code = known_patient(connection, patient)
    undone = stays.c.is_void & stays.c.patient.in_(namesakes(_all_codes(connection), code))
    is_theirs = (stays.c.patient == code) | undone
    effects: list[Effect] = []
    for stay in reversed(stays_where(connection, is_theirs)):
        effects += _before_deleting(connection, stay, by.at_ms)
        if earlier := stay_before(connection, stay):  # it must not run on into the gap
            update_stay(connection, earlier.id, discharged_ms=earlier.end_ms)
        erased_ms = max(
            device_in(connection, stay.bed).erased_until_ms or 0, stay.end_ms or by.at_ms
        )
        _update_device(connection, stay.device_id, erased_until_ms=erased_ms)
        record(connection, by, "deleted", stay.bed, stay.id)
    # These name their recordings. The beds' other patients still count each moment only once.
    their_beds = sa.select(stays.c.device_id).where(is_theirs)
    connection.execute(received.delete().where(received.c.device_id.in_(their_beds)))
    forget_codes(connection, is_theirs)
    connection.execute(stays.delete().where(is_theirs))
    return effects


def _before_deleting(connection: sa.Connection, stay: sa.Row[Any], now_ms: int) -> Iterator[Effect]:
    """Say what may be unexpected, and spare counts that may be the previous patient's."""
    earlier = stay_before(connection, stay)
    if stay.end_ms is None:
        what = f"Patient '{stay.patient}' is in bed '{stay.bed}' now, so this empties it"
        if earlier and earlier.discharged_ms is None:
            what += f". Undoing their admission instead would give it back to '{earlier.patient}'"
        yield Effect(what)
    if not (earlier and stay.entered_ms) or earlier.patient == stay.patient:
        return
    taken = Span(stay.start_ms, min(stay.entered_ms, earlier.discharged_ms or stay.entered_ms))
    if parts := monitored_in(connection, stay.id, taken):
        set_aside(connection, stay.device_id, stay.id, taken, now_ms)
        what = (
            f"The admission of '{stay.patient}' to bed '{stay.bed}' took counts from patient "
            f"'{earlier.patient}'. In case that was a mistake, they are set aside under no patient "
            f"for {ASIDE_DAYS} days; to give them back, correct the end of stay {earlier.id}"
        )
        yield Effect(what, parts)


def device_in(connection: sa.Connection, bed: str) -> sa.Row[Any]:
    """The device of a bed, by the bed's name."""
    return named(connection, devices.c.bed, bed, "bed")


def patient_code(connection: sa.Connection, text: str) -> str:
    """A typed code as it is stored: letter case makes no new patient."""
    return spelled_as_in(codes_in_use(connection), text)


def known_patient(connection: sa.Connection, text: str) -> str:
    """The same, of a patient who must have been admitted, if only by mistake."""
    codes = _all_codes(connection)
    if (code := spelled_as_in(codes, patient_code(connection, text))) not in codes:
        raise CoughkitError(f"There is no patient '{code}'. {suggest(code, codes)}")
    return code


def stand_in(bed: str) -> str:
    """The first patient's code when none is given. `admit` replaces it while nothing is sent."""
    return f"{bed[: MAX_NAME - 6]}-first"


def _all_codes(connection: sa.Connection) -> set[str]:
    return set(connection.scalars(sa.select(stays.c.patient))) - {NOBODY}


def _refuse_if_in_a_bed(connection: sa.Connection, code: str) -> None:
    if current := stays_where(connection, stays.c.patient == code, stays.c.end_ms.is_(None)):
        raise CoughkitError(
            f"Patient '{code}' is in bed '{current[0].bed}'. Discharge them from it first, or "
            "correct that stay."
        )


def _last_left_ms(connection: sa.Connection, code: str) -> int:
    """When a patient last left a bed, or 0. A bed's first stay reaches back that far."""
    last_end = sa.select(sa.func.max(stays.c.end_ms)).where(stays.c.patient == code)
    return connection.scalar(last_end) or 0


def _give_token(connection: sa.Connection, device: sa.Row[Any]) -> str:
    token = f"{device.token_prefix}.{secrets.token_urlsafe(32)}"
    _update_device(connection, device.id, token_hash=secret_hash(token))
    return token


def _update_device(connection: sa.Connection, device_id: int, **values: Any) -> None:
    connection.execute(devices.update().where(devices.c.id == device_id).values(values))
