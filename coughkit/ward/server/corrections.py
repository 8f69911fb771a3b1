"""Putting right an admission, a discharge or a patient's code. Each returns its effects."""

from typing import Any, NamedTuple

import sqlalchemy as sa

from coughkit.counting.periods import EARLIEST_MS
from coughkit.errors import CoughkitError
from coughkit.ward.server import beds
from coughkit.ward.server.audit_log import Actor, record, stamp
from coughkit.ward.server.counts import ALL_TIME
from coughkit.ward.server.effects import Effect
from coughkit.ward.server.names import spelled_as_in
from coughkit.ward.server.tables import stays
from coughkit.ward.server.timeline import (
    following,
    lock_beds,
    monitored_in,
    move_effect,
    refuse_overlap,
    span_of,
    stay_before,
    stays_in,
    stays_where,
    update_stay,
)

STILL_THERE = ALL_TIME.end_ms
"""As the end of a stay: the patient has not left."""


class Correction(NamedTuple):
    """What is None stays as it is. With `everywhere`, all the patient's stays get the `code`."""

    code: str | None = None
    since_ms: int | None = None
    until_ms: int | None = None
    everywhere: bool = False


def find_stay(connection: sa.Connection, bed: str, number: int | None) -> int:
    """The id of a bed's last stay, or of its stay with that number."""
    lock_beds(connection)
    device = beds.device_in(connection, bed)
    here = stays_in(connection, device.id)
    for stay in here:
        if number in (None, stay.id):
            return stay.id
    listed = ", ".join(f"{stay.id} ({stay.patient})" for stay in here) or "none"
    raise CoughkitError(f"Bed '{device.bed}' has no such stay. Its stays are: {listed}.")


def correct(
    connection: sa.Connection, stay_id: int, correction: Correction, by: Actor
) -> list[Effect]:
    """The times come first, so that a stay can be cut clear of another that it is to join."""
    effects = _correct_times(connection, stay_id, correction.since_ms, correction.until_ms, by)
    if correction.code is not None:
        effects += _correct_code(connection, stay_id, correction.code, correction.everywhere, by)
    return effects


def _correct_times(
    connection: sa.Connection, stay_id: int, since_ms: int | None, until_ms: int | None, by: Actor
) -> list[Effect]:
    """Set when a stay began, or ended, or both. None leaves that as it is."""
    stay = _stay(connection, stay_id)
    start_ms, end_ms = span_of(stay)
    with following(connection, stay.device_id, by.at_ms, by) as effects:
        if since_ms is not None and since_ms != start_ms:
            beds.refuse_impossible_start(since_ms, stay_before(connection, stay), by.at_ms)
            update_stay(connection, stay.id, start_ms=since_ms)
            _record_time(connection, by, stay, "admission", start_ms, since_ms)
            start_ms = since_ms
        if until_ms is not None and until_ms != end_ms:
            discharged_ms = None if until_ms == STILL_THERE else until_ms
            if discharged_ms is not None and not EARLIEST_MS <= discharged_ms <= by.at_ms:
                raise CoughkitError("A discharge must not be in the future, nor before 2000.")
            update_stay(connection, stay.id, discharged_ms=discharged_ms)
            _record_time(connection, by, stay, "discharge", end_ms, until_ms)
            end_ms = until_ms
        if end_ms < start_ms:
            raise CoughkitError("A stay cannot end before it begins.")
    if span_of(_stay(connection, stay_id)).end_ms < end_ms:
        raise CoughkitError(
            f"Patient '{stay.patient}' or bed '{stay.bed}' has a later admission, which ends this "
            "stay before then. Correct or undo that admission first."
        )
    return effects


def _correct_code(
    connection: sa.Connection, stay_id: int, text: str, everywhere: bool, by: Actor
) -> list[Effect]:
    """Give a stay another code or, `everywhere`, all the stays of its patient."""
    stay = _stay(connection, stay_id)
    theirs = stays_where(connection, stays.c.patient == stay.patient)
    chosen = theirs if everywhere else [stay]
    others = stays_where(connection, stays.c.id.not_in([each.id for each in chosen]))
    other_codes = {other.patient for other in others}
    code = spelled_as_in(other_codes, text)
    if code == stay.patient:
        return []
    effects = []
    for each in reversed(chosen):
        if code in other_codes:
            refuse_overlap(connection, each.id, code, span_of(each))
        # With no other stay under either code, it is the same patient by a new name.
        if other_codes & {code, stay.patient}:
            parts = monitored_in(connection, each.id, ALL_TIME)
            effects.append(move_effect(each.bed, stay.patient, code, parts))
        with following(connection, each.device_id, by.at_ms, by) as moves:
            update_stay(connection, each.id, patient=code)
            record(connection, by, "corrected", each.bed, each.id, "the code", stay.patient)
        effects += moves
    return effects


def rename(connection: sa.Connection, patient: str, new_code: str, by: Actor) -> list[Effect]:
    """Give all a patient's stays a new code."""
    code = beds.known_patient(connection, patient)
    if not (theirs := stays_where(connection, stays.c.patient == code)):
        raise CoughkitError(f"Patient '{code}' has no stay: their admission was undone.")
    return _correct_code(connection, theirs[0].id, new_code, True, by)


def undo_admission(connection: sa.Connection, stay_id: int, by: Actor) -> list[Effect]:
    """As if it had never been entered: whoever it displaced gets the bed and the counts back."""
    stay = _stay(connection, stay_id)
    with following(connection, stay.device_id, by.at_ms, by) as effects:
        update_stay(connection, stay.id, is_void=True, start_ms=0, end_ms=0)
        record(connection, by, "undid the admission", stay.bed, stay.id)
    what = f"This undoes the admission of patient '{stay.patient}' to bed '{stay.bed}'"
    return [Effect(what), *effects]


def undo_discharge(connection: sa.Connection, stay_id: int, by: Actor) -> list[Effect]:
    """The patient is in the bed again, and gets what was counted there meanwhile."""
    stay = _stay(connection, stay_id)
    if stay.end_ms is None:
        return []
    what = f"This undoes the discharge of patient '{stay.patient}' from bed '{stay.bed}'"
    return [Effect(what), *_correct_times(connection, stay_id, None, STILL_THERE, by)]


def undo_last(connection: sa.Connection, bed: str, by: Actor) -> list[Effect]:
    """Take back a bed's last admission or, if it is empty, its last discharge."""
    stay = _stay(connection, find_stay(connection, bed, None))
    undo = undo_admission if stay.end_ms is None else undo_discharge
    return undo(connection, stay.id, by)


def _stay(connection: sa.Connection, stay_id: int) -> sa.Row[Any]:
    lock_beds(connection)
    if matches := stays_where(connection, stays.c.id == stay_id):
        return matches[0]
    raise CoughkitError(f"There is no stay {stay_id}. It may have been deleted.")


def _record_time(
    connection: sa.Connection, by: Actor, stay: sa.Row[Any], what: str, old_ms: int, new_ms: int
) -> None:
    old, new = ("none" if ms in (0, STILL_THERE) else stamp(ms) for ms in (old_ms, new_ms))
    record(connection, by, "corrected", stay.bed, stay.id, f"the {what}, from {old} to {new}")
