"""The web application, and how each kind of refusal is answered."""

from collections.abc import Mapping
from importlib.metadata import entry_points
from pathlib import Path

import sqlalchemy as sa
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse, RedirectResponse
from fastapi.staticfiles import StaticFiles
from starlette.exceptions import HTTPException

import coughkit
from coughkit.errors import CoughkitError
from coughkit.system.progress import log
from coughkit.ward.protocol import Problem
from coughkit.ward.server import api, forms, pages
from coughkit.ward.server.database import cause_of
from coughkit.ward.server.limits import Gate, Limits
from coughkit.ward.server.ward import Ward

DESCRIPTION = (
    "A device sends 'Authorization: Bearer TOKEN'. To read, post 'name' and 'password' as a form "
    "to /login, and keep the cookie. Every refusal is JSON with a 'detail' sentence."
)


def create_app(ward: Ward) -> FastAPI:
    """An ASGI application for one process, which holds its rate limits."""
    app = FastAPI(
        title="coughkit ward API",
        version=coughkit.__version__,
        description=DESCRIPTION,
        docs_url=None,
        redoc_url=None,
    )
    app.state.ward, app.state.limits = ward, Limits()
    for module in (api, pages, forms):
        app.include_router(module.router)
    app.mount("/static", StaticFiles(directory=Path(__file__).with_name("static")))
    _extend(app)
    app.add_middleware(Gate)

    @app.exception_handler(HTTPException)
    async def refused(request: Request, error: HTTPException) -> Response:
        return _refusal(request, error.status_code, error.detail, error.headers)

    @app.exception_handler(CoughkitError)
    async def mistaken(request: Request, error: CoughkitError) -> Response:
        return _refusal(request, 422, str(error))

    @app.exception_handler(RequestValidationError)
    async def malformed(request: Request, error: RequestValidationError) -> Response:
        faults = (f"{'.'.join(map(str, e['loc']))[:80]}: {e['msg']}" for e in error.errors()[:3])
        return _refusal(request, 422, "; ".join(faults))

    @app.exception_handler(sa.exc.OperationalError)
    async def unavailable(request: Request, error: sa.exc.OperationalError) -> Response:
        log.warning("The database cannot be used (%s).", cause_of(error))
        return _refusal(request, 503, "The database cannot be used just now. Nothing was changed.")

    return app


def _extend(app: FastAPI) -> None:
    """Let other distributions add pages, as coughkit-phone does. This is not yet public.

    One may add routes, and templates' names to `app.state.bed_forms` for a bed's page to include.
    """
    app.state.bed_forms = []
    for entry in entry_points(group="coughkit.ward"):
        try:
            entry.load()(app)
        except Exception as error:  # a broken one must not stop the ward
            log.warning("The ward's extension '%s' is left out: %s", entry.name, error)


def _refusal(
    request: Request, status: int, detail: str, headers: Mapping[str, str] | None = None
) -> Response:
    detail = detail.encode(errors="replace").decode()
    if request.scope["path"].startswith("/api/"):
        return JSONResponse(Problem(detail=detail).model_dump(), status, headers)
    if status == 401:
        return RedirectResponse("/login", 303)
    answer = pages.page("problem", status, problem=detail)
    answer.headers.update(headers or {})
    return answer
