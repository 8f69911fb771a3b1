"""Who is asking, and whether they may. Routes name these as the types of their arguments."""

import hmac
from typing import Annotated

from fastapi import Depends, Form, HTTPException, Request
from fastapi.security import APIKeyCookie, HTTPAuthorizationCredentials, HTTPBearer

from coughkit.ward.server import accounts, beds
from coughkit.ward.server.accounts import Viewer
from coughkit.ward.server.audit_log import Actor
from coughkit.ward.server.limits import Limits
from coughkit.ward.server.ward import Ward

COOKIE = "coughkit_login"
MAX_ID = (1 << 31) - 1

_bearer = HTTPBearer(scheme_name="device token", auto_error=False)
_cookie = APIKeyCookie(name=COOKIE, scheme_name="login", auto_error=False)


def limits_of(request: Request) -> Limits:
    """This server's."""
    return request.app.state.limits


def address_of(request: Request) -> str:
    """The client's, or the one that a proxy on this machine has passed on."""
    return request.client.host if request.client else ""


async def _ward(request: Request) -> Ward:
    return request.app.state.ward


TheWard = Annotated[Ward, Depends(_ward)]


def _device(
    request: Request,
    ward: TheWard,
    bearer: Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)],
) -> int:
    with ward.database.reading() as connection:
        device_id = beds.device_of(connection, bearer.credentials) if bearer else None
    if device_id is None:
        limits_of(request).strangers.spend(address_of(request))
        message = "The device's token is missing, wrong or revoked."
        raise HTTPException(401, message, {"WWW-Authenticate": "Bearer"})
    limits_of(request).reports.spend(device_id)
    return device_id


def _viewer(
    request: Request, ward: TheWard, cookie: Annotated[str | None, Depends(_cookie)]
) -> Viewer:
    with ward.database.reading() as connection:
        viewer = accounts.viewer_of(connection, cookie, ward.now_ms()) if cookie else None
    if viewer is None:
        limits_of(request).strangers.spend(address_of(request))
        raise HTTPException(401, "Log in first, at /login.")
    limits_of(request).views.spend(viewer.form_key)
    return viewer


DeviceId = Annotated[int, Depends(_device)]
LoggedIn = Annotated[Viewer, Depends(_viewer)]


async def _actor(viewer: LoggedIn, ward: TheWard) -> Actor:
    return Actor(viewer.name, ward.now_ms())


async def _editor(viewer: LoggedIn) -> Viewer:
    if not viewer.may_edit:
        raise HTTPException(403, "Your login can view the ward, but not its audit log.")
    return viewer


Acting = Annotated[Actor, Depends(_actor)]
LogReader = Annotated[Viewer, Depends(_editor)]


async def from_this_site(request: Request) -> None:
    """Refuses a form that a browser says another site has sent."""
    site, origin = request.headers.get("sec-fetch-site"), request.headers.get("origin")
    if site:
        is_same_site = site in ("same-origin", "none")
    else:  # browsers say that only over https and on loopback
        is_same_site = origin is None or origin.partition("://")[2] == request.headers.get("host")
    if not is_same_site:
        raise HTTPException(403, "This form was sent by another site.")


async def _submitter(viewer: LoggedIn, form_key: Annotated[str, Form()] = "") -> Viewer:
    if not hmac.compare_digest(form_key.encode(errors="replace"), viewer.form_key.encode()):
        raise HTTPException(403, "This form is out of date. Reload the page and try again.")
    return viewer


Submitter = Annotated[Viewer, Depends(_submitter)]


async def may_edit(viewer: Submitter) -> None:
    """Refuses a user who may only look."""
    if not viewer.may_edit:
        raise HTTPException(403, "Your login can view the ward, but not change it.")
