"""What the ward's server gains: the page at /phone/, and a QR code on each bed's page."""

import functools
import hashlib
import json
import mimetypes
import os
from typing import Any

import jinja2
import segno
import sqlalchemy as sa
from fastapi import APIRouter, FastAPI, HTTPException, Request, Response

from coughkit.inference.saved import SHIPPED, SHIPPED_NAMES
from coughkit.ward.server import pages
from coughkit.ward.server.effects import Effect
from coughkit.ward.server.submission import EDIT, Sent
from coughkit_phone.pairing import PATH, obstacle, pair
from coughkit_phone.site import INDEX, describe, site_files

# The page's own policy is in its HTML, where it also holds on any other host.
HEADERS = {"Content-Security-Policy": "frame-ancestors 'none'", "Cache-Control": "no-cache"}
router = APIRouter(include_in_schema=False)
pages.loaders.append(jinja2.PackageLoader("coughkit_phone"))


def extend(app: FastAPI) -> None:
    """The entry point. COUGHKIT_PHONE_MODEL chooses the counter."""
    app.state.phone_files = _tagged(os.environ.get("COUGHKIT_PHONE_MODEL") or SHIPPED)
    app.include_router(router)
    app.state.bed_forms.append("pair_form.html")


@functools.cache
def _tagged(model: str) -> dict[str, tuple[bytes, str]]:
    files = site_files(model)
    for name in SHIPPED_NAMES:  # for a patient who has been counted with an older one
        files[f"{name}.json"] = json.dumps(describe(name)).encode()
    return {
        name: (content, f'"{hashlib.sha256(content).hexdigest()[:32]}"')
        for name, content in files.items()
    }


@router.get(PATH)
@router.get(PATH + "{name}")
def page_file(request: Request, name: str = INDEX) -> Response:
    """It holds no data, and so needs no login."""
    if name not in request.app.state.phone_files:
        raise HTTPException(404, "There is no such file.")
    content, tag = request.app.state.phone_files[name]
    headers = HEADERS | {"ETag": tag}
    if request.headers.get("if-none-match") == tag:
        return Response(status_code=304, headers=headers)
    kind = "text/javascript" if name.endswith(".js") else mimetypes.guess_type(name)[0]
    return Response(content, headers=headers, media_type=kind)


@router.post("/beds/{device_id}/pair", dependencies=EDIT)
def pair_phone(device_id: pages.RowId, form: Sent) -> Response:
    """Show the QR code. A reload of this page shows the same one, and makes no new token."""
    link = ""

    def act(connection: sa.Connection, bed: sa.Row[Any]) -> list[Effect]:
        nonlocal link
        link = pair(connection, bed.bed, str(form.request.base_url), form.by)
        return []

    def answer(bed: sa.Row[Any]) -> Response:
        code = segno.make(link).png_data_uri(scale=6)
        values = {"bed": bed.bed, "device_id": device_id, "link": link, "problem": obstacle(link)}
        return pages.page("pair", 200, viewer=form.viewer, code=code, **values)

    return form.submit(act, answer)
