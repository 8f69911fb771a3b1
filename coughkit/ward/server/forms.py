"""The dashboard's forms: logging in and out, and the changes to a bed's stays."""

from typing import Annotated, Any

import sqlalchemy as sa
from fastapi import APIRouter, Depends, Form, Request, Response
from fastapi.responses import RedirectResponse

from coughkit.errors import CoughkitError
from coughkit.ward.server import accounts, beds, corrections
from coughkit.ward.server.access import (
    COOKIE,
    Submitter,
    TheWard,
    address_of,
    from_this_site,
    limits_of,
)
from coughkit.ward.server.effects import Effect
from coughkit.ward.server.names import MAX_NAME
from coughkit.ward.server.pages import RowId, address_of_bed, page, stay_fields
from coughkit.ward.server.submission import EDIT, Sent

router = APIRouter(include_in_schema=False)
Field = Annotated[str, Form()]
SAME_SITE = [Depends(from_this_site)]


@router.get("/login")
def login_page() -> Response:
    """The form."""
    return page("login")


@router.post("/login", dependencies=SAME_SITE)
def log_in(request: Request, ward: TheWard, name: Field = "", password: Field = "") -> Response:
    """An attempt is charged before it is checked, so that many at once gain nothing."""
    limits = limits_of(request)
    charges = (
        (limits.logins_by_address, address_of(request)),
        (limits.logins_by_name, "".join(name.split())[:MAX_NAME]),
    )
    for limit, key in charges:
        limit.spend(key)
    with ward.database.reading() as connection:
        user_id = accounts.check_password(connection, name, password)
    if user_id is None:
        return page("login", 401, name=name, problem="The name or the password is wrong.")
    for limit, key in charges:
        limit.spend(key, -1)
    with ward.database.writing() as connection:
        cookie = accounts.log_in(connection, user_id, ward.now_ms())
    answer = RedirectResponse("/", 303)
    answer.set_cookie(COOKIE, cookie, httponly=True, secure=request.url.scheme == "https")
    return answer


@router.post("/logout", dependencies=SAME_SITE)
def log_out(request: Request, ward: TheWard, _: Submitter) -> Response:
    """End this login."""
    with ward.database.writing() as connection:
        accounts.log_out(connection, request.cookies[COOKIE])
    answer = RedirectResponse("/login", 303)
    answer.delete_cookie(COOKIE)
    return answer


@router.post("/beds/{device_id}/admit", dependencies=EDIT)
def admit(device_id: RowId, form: Sent, patient: Field = "") -> Response:
    """Pass the bed to a new patient."""

    def act(connection: sa.Connection, bed: sa.Row[Any]) -> list[Effect]:
        return beds.admit(connection, bed.bed, patient, form.by.at_ms, form.time("since"), form.by)

    return form.submit(act, released=True)


@router.post("/stays/{stay_id}/discharge", dependencies=EDIT)
def discharge(stay_id: RowId, form: Sent) -> Response:
    """It names the stay, so that it cannot discharge the next patient."""

    def act(connection: sa.Connection, stay: sa.Row[Any]) -> list[Effect]:
        if stay.end_ms is None:
            return beds.discharge(connection, stay.bed, form.by.at_ms, form.by)
        if stay.end_ms == stay.discharged_ms:
            return []  # the same discharge again
        raise CoughkitError(f"Patient '{stay.patient}' has already left this bed.")

    return form.submit(act, released=True)


@router.post("/stays/{stay_id}/delete", dependencies=EDIT)
def delete(stay_id: RowId, form: Sent, patient: Field = "") -> Response:
    """Delete all of a patient's data, once their code has been typed."""

    def act(connection: sa.Connection, stay: sa.Row[Any]) -> list[Effect]:
        if beds.patient_code(connection, patient) != stay.patient:
            raise CoughkitError("That is not this patient's code, so nothing was deleted.")
        return beds.delete_patient(connection, stay.patient, form.by)

    response = form.submit(act, released=True)
    form.ward.database.scrub()
    return response


@router.post("/stays/{stay_id}/correct", dependencies=EDIT)
def correct(stay_id: RowId, form: Sent) -> Response:
    """A field that is left out, or left as it was shown, changes nothing."""

    def act(connection: sa.Connection, stay: sa.Row[Any]) -> list[Effect]:
        shown = stay_fields(form.ward, stay)  # its times are to the minute
        edited = {name for name in shown if form.fields.get(name, shown[name]) != shown[name]}
        correction = corrections.Correction(
            code=form.fields["patient"] if "patient" in edited else None,
            since_ms=form.time("since") if "since" in edited else None,
            everywhere=bool(form.fields.get("everywhere")),
        )
        if "until" in edited:
            until_ms = form.time("until") if form.fields["until"] else corrections.STILL_THERE
            correction = correction._replace(until_ms=until_ms)
        return corrections.correct(connection, stay.id, correction, form.by)

    return form.submit(
        act, lambda stay: RedirectResponse(address_of_bed(stay.device_id, stay.id), 303)
    )


@router.post("/stays/{stay_id}/undo-admission", dependencies=EDIT)
def undo_admission(stay_id: RowId, form: Sent) -> Response:
    """Take back an admission."""
    return form.submit(
        lambda connection, _: corrections.undo_admission(connection, stay_id, form.by)
    )


@router.post("/stays/{stay_id}/undo-discharge", dependencies=EDIT)
def undo_discharge(stay_id: RowId, form: Sent) -> Response:
    """Take back a discharge."""
    return form.submit(
        lambda connection, _: corrections.undo_discharge(connection, stay_id, form.by)
    )
