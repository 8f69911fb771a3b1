"""The web application, and how each kind of refusal is answered."""

import re
from importlib.metadata import entry_points
from pathlib import Path

import sqlalchemy as sa
import uvicorn
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse, RedirectResponse
from fastapi.staticfiles import StaticFiles
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException

import coughkit
from coughkit.errors import CoughkitError
from coughkit.system.progress import log
from coughkit.ward.protocol import Problem
from coughkit.ward.server import api, expiry, forms, pages
from coughkit.ward.server.database import cause_of
from coughkit.ward.server.limits import Gate, Limits
from coughkit.ward.server.submission import Answers
from coughkit.ward.server.ward import Ward

DESCRIPTION = (
    "A device sends 'Authorization: Bearer TOKEN'. To read, post 'name' and 'password' as a form "
    "to /login, and keep the cookie. Every refusal is JSON with a 'detail' sentence."
)


def web_server(
    ward: Ward, tls_cert: str | Path | None, tls_key: str | Path | None
) -> uvicorn.Server:
    """Ready to run, with its certificate loaded."""
    config = uvicorn.Config(
        create_app(ward),
        ssl_certfile=tls_cert,
        ssl_keyfile=tls_key,
        log_config=None,
        access_log=False,
        server_header=False,
        lifespan="off",
        ws="none",
        timeout_graceful_shutdown=5,
        # uvicorn calls this as it starts and then at intervals, whether or not requests come.
        callback_notify=lambda: run_in_threadpool(expiry.drop_expired, ward),
        timeout_notify=expiry.CHECK_EVERY_S,
    )
    try:
        config.load()
    except OSError as error:
        raise CoughkitError(
            f"--tls-cert and --tls-key must be a PEM certificate and its key ({error})."
        ) from None
    return uvicorn.Server(config)


def create_app(ward: Ward) -> FastAPI:
    """An ASGI application for one process, which holds its rate limits."""
    app = FastAPI(
        title="coughkit ward API",
        version=coughkit.__version__,
        description=DESCRIPTION,
        docs_url=None,
        redoc_url=None,
    )
    app.state.ward, app.state.limits, app.state.answers = ward, Limits(), Answers()
    for module in (api, pages, forms):
        app.include_router(module.router)
    app.mount("/static", StaticFiles(directory=Path(__file__).with_name("static")))
    _extend(app)
    app.add_middleware(Gate)
    for kind in (HTTPException, CoughkitError, RequestValidationError, sa.exc.OperationalError):
        app.add_exception_handler(kind, _refusal)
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


def _status_and_cause(error: Exception) -> tuple[int, str]:
    if isinstance(error, HTTPException):
        return error.status_code, error.detail
    if isinstance(error, RequestValidationError):
        faults = (f"{'.'.join(map(str, e['loc']))[:80]}: {e['msg']}" for e in error.errors()[:3])
        return 422, "; ".join(faults)
    if isinstance(error, sa.exc.OperationalError):
        log.warning("The database cannot be used (%s).", cause_of(error))
        return 503, "The database cannot be used just now. Nothing was changed."
    return 422, str(error)


def _referring_page(request: Request) -> str:
    """The bed's page that a request came from, if it did."""
    match = re.search(r"/beds/[0-9]+(?=$|\?)", request.headers.get("referer", ""))
    return match[0] if match else ""


async def _refusal(request: Request, error: Exception) -> Response:
    status, detail = _status_and_cause(error)
    detail, headers = detail.encode(errors="replace").decode(), getattr(error, "headers", None)
    if request.scope["path"].startswith("/api/"):
        return JSONResponse(Problem(detail=detail).model_dump(), status, headers)
    if status == 401:
        return RedirectResponse("/login", 303)
    answer = pages.page("problem", status, problem=detail, back=_referring_page(request))
    answer.headers.update(headers or {})
    return answer
