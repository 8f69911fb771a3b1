"""The routes for programs: devices' reports, the overview as JSON, and CSV."""

from collections.abc import Callable, Iterator
from datetime import datetime
from typing import Annotated, Any

from fastapi import APIRouter, HTTPException, Query, Request, Response
from fastapi.responses import StreamingResponse

from coughkit.counting.periods import to_utc
from coughkit.ward.protocol import REPORTS_PATH, Body, Problem, Receipt, Report, Status
from coughkit.ward.server import audit_log, export, ingest
from coughkit.ward.server.access import (
    MAX_ID,
    Acting,
    DeviceId,
    LoggedIn,
    LogReader,
    TheWard,
    limits_of,
)
from coughkit.ward.server.counts import Tally
from coughkit.ward.server.overview import Bed, overview

WARD_EXPORT_COST = 30  # as many ordinary requests
Responses = dict[int | str, dict[str, Any]]
CSV: Responses = {200: {"content": {"text/csv": {}}}}


class Count(Body):
    """The coughs in a period."""

    start: datetime
    end: datetime
    monitored_s: float
    coughs: int | None
    """Null if none of the period was monitored."""
    coughs_per_hour: float | None
    """Over the monitored time."""


class BedSummary(Body):
    """A bed, and the counts of the patient who is in it now."""

    bed: str
    patient: str | None
    """Null if the bed is empty."""
    stay: int | None
    """The id of this patient's stay, for the CSV exports."""
    last_hour: Count
    last_night: Count
    """The last night to have ended."""
    tonight: Count | None = None
    """The night so far; null by day."""
    last_seen: datetime | None
    status: Status
    clock_error_ms: int | None
    """How far the device's clock was ahead of the server's."""
    alerts: list[str]
    """For people to read; the wording may change."""


def _refusals(causes: dict[int, str]) -> Responses:
    return {status: {"model": Problem, "description": why} for status, why in causes.items()}


REFUSALS = {
    401: "No valid token or login.",
    422: "Malformed; the detail names the field.",
    429: "Too frequent; see Retry-After.",
}
router = APIRouter(responses=_refusals(REFUSALS))
StayId = Annotated[int | None, Query(ge=1, le=MAX_ID, description="One stay; all by default.")]


@router.post(REPORTS_PATH, responses=_refusals({413: "Larger than 1 MiB."}))
def report(report: Report, device_id: DeviceId, ward: TheWard) -> Receipt:
    """Store batches for the device that owns the token. Sending any of them again is harmless."""
    now_ms = ward.now_ms()  # before waiting for the database, which would look like a slow clock
    with ward.database.writing() as connection:
        return ingest.store(connection, device_id, report, now_ms)


@router.get("/api/v1/beds")
def beds(_: LoggedIn, ward: TheWard) -> list[BedSummary]:
    """Every bed, as on the dashboard's first page. Times are in UTC."""
    return [_summary(bed) for bed in overview(ward, ward.now_ms())]


def _csv_route(name: str, write: Callable[..., Iterator[str]]) -> None:
    @router.get(
        f"/api/v1/{name}.csv",
        name=name,
        description=write.__doc__,
        response_class=StreamingResponse,
        responses=CSV,
    )
    def download(
        request: Request, viewer: LoggedIn, by: Acting, ward: TheWard, stay: StayId = None
    ) -> Any:
        if stay is None:
            limits_of(request).views.spend(viewer.form_key, WARD_EXPORT_COST)
        chosen = export.stays_to_export(ward, stay)
        if stay and not chosen:
            raise HTTPException(404, f"There is no stay {stay}.")
        with ward.database.writing() as connection:
            bed = chosen[0].bed if stay else None
            audit_log.record(connection, by, "exported", bed, stay, f"{name}.csv")
        file = f"{name}-stay-{stay}.csv" if stay else f"{name}.csv"
        headers = {"Content-Disposition": f'attachment; filename="{file}"'}
        return StreamingResponse(write(ward, chosen), headers=headers, media_type="text/csv")


_csv_route("hourly", export.hourly_csv)
_csv_route("coughs", export.coughs_csv)
_csv_route("nights", export.nights_csv)


@router.get(
    "/api/v1/log.csv", response_class=Response, responses=CSV | _refusals({403: "View only."})
)
def log(_: LogReader, by: Acting, ward: TheWard) -> Response:
    """Who changed or exported what, and when."""
    with ward.database.writing() as connection:
        audit_log.record(connection, by, "exported", detail="log.csv")
        text = export.log_csv(ward.calendar, audit_log.entries(connection))
    headers = {"Content-Disposition": 'attachment; filename="log.csv"'}
    return Response(text, headers=headers, media_type="text/csv")


def _summary(bed: Bed) -> BedSummary:
    device = bed.device
    return BedSummary(
        bed=device.bed,
        patient=device.patient,
        stay=device.stay_id,
        **{name: _count(tally) for name, tally in bed.tallies.items()},
        last_seen=to_utc(device.seen_ms) if device.seen_ms else None,
        status=Status(**{name: getattr(device, name) for name in Status.model_fields}),
        clock_error_ms=device.clock_error_ms,
        alerts=bed.alerts,
    )


def _count(tally: Tally) -> Count:
    return Count(
        start=to_utc(tally.span.start_ms),
        end=to_utc(tally.span.end_ms),
        monitored_s=tally.monitored_ms / 1000,
        coughs=tally.coughs,
        coughs_per_hour=tally.per_hour,
    )
