"""The dashboard's forms: logging in and out, and admitting, discharging and deleting."""

from typing import Annotated, Any

import sqlalchemy as sa
from fastapi import APIRouter, Depends, Form, HTTPException, Request, Response
from fastapi.responses import RedirectResponse

from coughkit.errors import CoughkitError
from coughkit.ward.server import accounts, beds
from coughkit.ward.server.access import (
    COOKIE,
    Acting,
    Submitter,
    TheWard,
    address_of,
    from_this_site,
    limits_of,
    may_edit,
)
from coughkit.ward.server.names import MAX_NAME, clean_name
from coughkit.ward.server.pages import NOT_FOUND, RowId, page
from coughkit.ward.server.tables import devices

router = APIRouter(include_in_schema=False)
Field = Annotated[str, Form()]
SAME_SITE = [Depends(from_this_site)]
EDIT = [*SAME_SITE, Depends(may_edit)]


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
def admit(
    device_id: RowId, ward: TheWard, by: Acting, patient: Field = "", since: Field = ""
) -> Response:
    """Pass the bed to a new patient."""
    at_ms = ward.calendar.read(since) if since else None
    with ward.database.writing() as connection:
        beds.admit(connection, bed_of(connection, device_id), patient, by.at_ms, at_ms, by)
    return RedirectResponse(f"/beds/{device_id}", 303)


@router.post("/stays/{stay_id}/discharge", dependencies=EDIT)
def discharge(stay_id: RowId, ward: TheWard, by: Acting) -> Response:
    """It names the stay, so that a page left open cannot discharge the next patient."""
    with ward.database.writing() as connection:
        stay = _row(connection, beds.STAYS_WITH_BEDS, stay_id)
        if stay.end_ms is not None:
            raise CoughkitError(f"Patient '{stay.patient}' has already left this bed.")
        beds.discharge(connection, stay.bed, by.at_ms, by)
    return RedirectResponse(f"/beds/{stay.device_id}", 303)


@router.post("/stays/{stay_id}/delete", dependencies=EDIT)
def delete(stay_id: RowId, ward: TheWard, by: Acting, patient: Field = "") -> Response:
    """Delete all of a patient's data, once their code has been typed."""
    with ward.database.writing() as connection:
        stay = _row(connection, beds.STAYS_WITH_BEDS, stay_id)
        if clean_name(patient, "patient") != stay.patient:
            raise CoughkitError("That is not this patient's code, so nothing was deleted.")
        beds.delete_patient(connection, stay.patient, by)
    ward.database.scrub()
    return RedirectResponse(f"/beds/{stay.device_id}", 303)


def bed_of(connection: sa.Connection, device_id: int) -> str:
    """The name of a device's bed, or a 404."""
    return _row(connection, sa.select(devices), device_id).bed


def _row(connection: sa.Connection, query: sa.Select[Any], row_id: int) -> sa.Row[Any]:
    row = connection.execute(query.where(query.selected_columns.id == row_id)).first()
    if row is None:
        raise HTTPException(404, NOT_FOUND)
    return row
