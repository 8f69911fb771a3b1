"""The dashboard's pages. Every value that goes into one is escaped."""

from datetime import date
from typing import Annotated, Any

import jinja2
from fastapi import APIRouter, HTTPException, Path, Query, Request
from fastapi.responses import HTMLResponse

import coughkit
from coughkit.counting.periods import ONE_DAY
from coughkit.counting.rates import ENOUGH_S
from coughkit.ward.server import audit_log, beds
from coughkit.ward.server.access import MAX_ID, LoggedIn, LogReader, TheWard
from coughkit.ward.server.charts import stay_charts
from coughkit.ward.server.nights import course_of
from coughkit.ward.server.overview import duration, overview, recent_periods
from coughkit.ward.server.tables import stays

router = APIRouter(include_in_schema=False)
RowId = Annotated[int, Path(ge=1, le=MAX_ID)]
NOT_FOUND = "There is no such bed or stay. It may have been deleted."
LOG_ENTRIES = 200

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
_templates.globals.update(version=coughkit.__version__, one_day=ONE_DAY, enough_ms=1000 * ENOUGH_S)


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
    ward: TheWard,
    stay: int | None = None,
    day: Annotated[date | None, Query(ge=date(2000, 1, 1), le=date(2999, 1, 1))] = None,
) -> HTMLResponse:
    """The patient who is in a bed now, or an earlier stay."""
    now_ms = ward.now_ms()
    bed = next(iter(overview(ward, now_ms, device_id)), None)
    with ward.database.reading() as connection:
        here = {row.id: row for row in beds.stays_in(connection, device_id)}
        if bed is None or (stay is not None and stay not in here):
            raise HTTPException(404, NOT_FOUND)
        shown = here.get(stay or bed.device.stay_id)
        related = stays.c.device_id == device_id
        if shown:
            related = (related | (stays.c.patient == shown.patient)) & (stays.c.id != shown.id)
        others = connection.execute(
            beds.STAYS_WITH_BEDS.where(related).order_by(stays.c.id.desc())
        ).all()
    return page(
        "bed",
        viewer=viewer,
        ward=ward,
        now_ms=now_ms,
        bed=bed,
        stay=shown,
        others=others,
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
