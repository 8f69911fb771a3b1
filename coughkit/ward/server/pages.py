"""The dashboard's pages. Every value that goes into one is escaped."""

import hashlib
from datetime import date
from typing import Annotated, Any, NamedTuple

import jinja2
import sqlalchemy as sa
from fastapi import APIRouter, HTTPException, Path, Query, Request
from fastapi.responses import HTMLResponse

import coughkit
from coughkit.counting.periods import ONE_DAY
from coughkit.counting.rates import ENOUGH_S
from coughkit.ward.server import audit_log
from coughkit.ward.server.access import MAX_ID, LoggedIn, LogReader, TheWard
from coughkit.ward.server.accounts import Viewer
from coughkit.ward.server.charts import stay_charts
from coughkit.ward.server.counts import duration
from coughkit.ward.server.effects import MOMENT_FORM
from coughkit.ward.server.names import namesakes
from coughkit.ward.server.nights import course_of
from coughkit.ward.server.overview import overview, recent_periods
from coughkit.ward.server.tables import devices, stays
from coughkit.ward.server.timeline import ASIDE_DAYS, codes_in_use, stays_in, stays_where
from coughkit.ward.server.ward import Ward

router = APIRouter(include_in_schema=False)
RowId = Annotated[int, Path(ge=1, le=MAX_ID)]
NOT_FOUND = "There is no such bed or stay. It may have been deleted."
LOG_ENTRIES = 200


class SentForm(NamedTuple):
    """A form that was not carried out: where it was posted, what it held, and why not."""

    path: str
    fields: dict[str, str]
    problem: str


def digest_of_bed(connection: sa.Connection, device_id: int) -> str:
    """It changes with the bed's stays and its token, and so tells a stale form."""
    token_hash = connection.scalar(sa.select(devices.c.token_hash).where(devices.c.id == device_id))
    return hashlib.sha256(repr((token_hash, stays_in(connection, device_id))).encode()).hexdigest()


def address_of_bed(device_id: int, stay_id: int | None) -> str:
    """Of its page, which shows that stay or else whoever is there now."""
    return f"/beds/{device_id}?stay={stay_id}" if stay_id else f"/beds/{device_id}"


def stay_fields(ward: Ward, stay: sa.Row[Any]) -> dict[str, str]:
    """What the form that corrects a stay holds at first."""
    since, until = (
        ward.calendar.local(ms).strftime("%Y-%m-%dT%H:%M") if ms else ""
        for ms in (stay.start_ms, stay.end_ms)
    )
    return {"patient": stay.patient, "since": since, "until": until}


loaders: list[jinja2.BaseLoader] = [jinja2.PackageLoader("coughkit.ward.server")]
"""An extension adds its own."""
_templates = jinja2.Environment(
    loader=jinja2.ChoiceLoader(loaders),
    autoescape=True,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_templates.filters.update(duration=duration)
_templates.globals.update(
    version=coughkit.__version__,
    one_day=ONE_DAY,
    aside_days=ASIDE_DAYS,
    enough_ms=1000 * ENOUGH_S,
    moment_form=MOMENT_FORM,
    detail_of=audit_log.detail_of,
)


def page(template: str, status: int = 200, **values: Any) -> HTMLResponse:
    """Render templates/TEMPLATE.html."""
    return HTMLResponse(_templates.get_template(f"{template}.html").render(values), status)


@router.get("/")
def all_beds(viewer: LoggedIn, ward: TheWard) -> HTMLResponse:
    """The overview."""
    now_ms = ward.now_ms()
    periods = recent_periods(ward.calendar, now_ms)
    rows = overview(ward, now_ms)
    return page("overview", viewer=viewer, ward=ward, now_ms=now_ms, periods=periods, beds=rows)


@router.get("/beds/{device_id}")
def one_bed(
    request: Request,
    device_id: RowId,
    viewer: LoggedIn,
    stay: int | None = None,
    day: Annotated[date | None, Query(ge=date(2000, 1, 1), le=date(2999, 1, 1))] = None,
) -> HTMLResponse:
    """The patient who is in a bed now, or an earlier stay."""
    return bed_page(request, viewer, device_id, stay, day)


def bed_page(
    request: Request,
    viewer: Viewer,
    device_id: int,
    stay_id: int | None,
    day: date | None,
    sent: SentForm | None = None,
    status: int = 200,
) -> HTMLResponse:
    """`one_bed`, which may also show a form that was refused."""
    ward: Ward = request.app.state.ward
    now_ms = ward.now_ms()
    with ward.database.reading() as connection:
        seen = digest_of_bed(connection, device_id)  # first, so that it is no newer than the page
        here = {row.id: row for row in stays_in(connection, device_id)}
        current = next((row for row in here.values() if row.end_ms is None), None)
        shown = current if stay_id is None else here.get(stay_id)
        related = stays.c.device_id == device_id
        if shown:
            related = (related | (stays.c.patient == shown.patient)) & (stays.c.id != shown.id)
        others = stays_where(connection, related)
        codes = codes_in_use(connection)
    bed = next(iter(overview(ward, now_ms, device_id)), None)
    if bed is None or (stay_id is not None and shown is None):
        raise HTTPException(404, NOT_FOUND)
    return page(
        "bed",
        status,
        viewer=viewer,
        ward=ward,
        now_ms=now_ms,
        bed=bed,
        stay=shown,
        last=next(iter(here.values()), None),
        others=others,
        namesakes=namesakes(codes, shown.patient) if shown else [],
        seen=seen,
        sent=sent,
        stay_fields=stay_fields(ward, shown) if shown else None,
        address=address_of_bed(device_id, stay_id) if sent else "",
        day=day,
        charts=stay_charts(ward, shown, day, now_ms) if shown else None,
        course=course_of(ward, shown.patient) if shown else None,
        more_forms=request.app.state.bed_forms,
    )


@router.get("/log")
def log(viewer: LogReader, ward: TheWard) -> HTMLResponse:
    """The latest of the audit log."""
    with ward.database.reading() as connection:
        entries = audit_log.entries(connection, LOG_ENTRIES)
    return page("log", viewer=viewer, ward=ward, entries=entries, most=LOG_ENTRIES)


@router.get("/docs")
def api_reference(request: Request) -> HTMLResponse:
    """The OpenAPI document as a page. FastAPI's own would load scripts from the internet."""
    return page("api", api=request.app.openapi())
