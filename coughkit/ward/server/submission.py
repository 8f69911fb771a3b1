"""How a form that changes a bed is answered: when it is stale, sent twice, or has effects.

A page's form carries `seen`, a digest of the bed as the page showed it. A program's need not.
"""

import re
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Annotated, Any

import sqlalchemy as sa
from fastapi import Depends, HTTPException, Request, Response
from fastapi.responses import JSONResponse, RedirectResponse

from coughkit.errors import CoughkitError
from coughkit.system.progress import log
from coughkit.ward.server import pages
from coughkit.ward.server.access import Acting, LoggedIn, TheWard, from_this_site, may_edit
from coughkit.ward.server.accounts import Viewer
from coughkit.ward.server.audit_log import Actor
from coughkit.ward.server.effects import Effect, UnconfirmedError, carry_out
from coughkit.ward.server.tables import devices, stays
from coughkit.ward.server.timeline import STAYS_WITH_BEDS, lock_beds
from coughkit.ward.server.ward import Ward

MAX_ANSWERS = 200
STALE = (
    "Nothing was changed, because this bed has changed since that form was shown. This page shows "
    "it as it is now."
)
# These are given the row of the form's bed or stay.
Act = Callable[[sa.Connection, sa.Row[Any]], list[Effect]]
Answer = Callable[[sa.Row[Any]], Response]


class StaleError(CoughkitError):
    """The bed is no longer as the form's page showed it."""


class Answers:
    """One server's latest, each with the bed's id and the digest of the bed as it left it."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.latest: OrderedDict[Hashable, tuple[int, str, Response]] = OrderedDict()


@dataclass
class Submission:
    """A form that an editor has sent from this site."""

    request: Request
    ward: Ward
    viewer: Viewer
    by: Actor
    fields: dict[str, str]

    def time(self, name: str) -> int | None:
        """A field that holds a time on the ward's clock, or nothing."""
        return self.ward.calendar.read(self.fields[name]) if self.fields.get(name) else None

    def submit(self, act: Act, answer: Answer | None = None, *, released: bool = False) -> Response:
        """Carry it out, and go to the bed's page unless there is another `answer`.

        A program that posts to a `released` route is not asked to confirm, unless it asks to be.
        """
        answers = self.request.app.state.answers
        same_form = (self.request.url.path, *sorted(self.fields.items()))
        with answers.lock:
            if "seen" in self.fields and same_form in answers.latest:  # a double click, or a reload
                device_id, digest, response = answers.latest[same_form]
                with self.ward.database.reading() as connection:
                    if digest == pages.digest_of_bed(connection, device_id):
                        return response
            try:
                row, digest = self._confirmed(act, released)
            except CoughkitError as error:
                return self._refusal(error)
            response = answer(row) if answer else RedirectResponse(f"/beds/{row.device_id}", 303)
            answers.latest[same_form] = row.device_id, digest, response
            if len(answers.latest) > MAX_ANSWERS:
                answers.latest.popitem(last=False)
            return response

    @property
    def _is_from_a_page(self) -> bool:
        return "seen" in self.fields or self.request.headers.get("sec-fetch-mode") == "navigate"

    def _confirmed(self, act: Act, released: bool) -> tuple[sa.Row[Any], str]:
        try:
            return self._attempt(act, self.fields.get("confirm", ""))
        except UnconfirmedError as question:
            if self._is_from_a_page or "confirm" in self.fields or not released:
                raise
            log.warning(
                "%s moved counts, or emptied a bed. See the audit log.", self.request.url.path
            )
            return self._attempt(act, question.key)

    def _attempt(self, act: Act, key: str) -> tuple[sa.Row[Any], str]:
        with self.ward.database.writing() as connection:
            lock_beds(connection)
            row = self._row(connection)
            digest = pages.digest_of_bed(connection, row.device_id)
            if self._is_from_a_page and self.fields.get("seen") != digest:
                raise StaleError(STALE)
            carry_out(connection, lambda _: act(connection, row), self.ward.calendar, key)
            return row, pages.digest_of_bed(connection, row.device_id)

    def _row(self, connection: sa.Connection) -> sa.Row[Any]:
        """The stay that the address names, or the bed. Either has `device_id` and `bed`."""
        ids = self.request.path_params
        if "stay_id" in ids:
            query = STAYS_WITH_BEDS.where(stays.c.id == int(ids["stay_id"]))
        else:
            query = sa.select(devices.c.id.label("device_id"), devices.c.bed)
            query = query.where(devices.c.id == int(ids["device_id"]))
        if (row := connection.execute(query).first()) is None:
            if "stay_id" in ids and self._bed_shown:  # it was undone or deleted meanwhile
                raise StaleError(STALE)
            raise HTTPException(404, pages.NOT_FOUND)
        return row

    @property
    def _bed_shown(self) -> int | None:
        """The id of the bed on whose page the form was."""
        text = self.fields.get("bed_id", "")
        return int(text) if re.fullmatch("[0-9]{1,9}", text) else None

    def _refusal(self, error: CoughkitError) -> Response:
        """A question, or the bed's page with the form as it was filled in."""
        if isinstance(error, UnconfirmedError) and not self._is_from_a_page:
            return JSONResponse({"detail": str(error), "confirm": error.key}, 409)
        device_id, stay_id = self._bed_shown, None
        if not (device_id and isinstance(error, StaleError)):
            with self.ward.database.reading() as connection:
                row = self._row(connection)
            device_id = row.device_id
            stay_id = row.id if "stay_id" in self.request.path_params else None
        sent = pages.SentForm(self.request.url.path, self.fields, str(error))
        if isinstance(error, UnconfirmedError):
            back = pages.address_of_bed(device_id, stay_id)
            return pages.page(
                "confirm", 409, viewer=self.viewer, question=error, sent=sent, back=back
            )
        if isinstance(error, StaleError) or not self._is_from_a_page:  # it has no form to go in
            sent, stay_id = sent._replace(path="", fields={}), None
        status = 409 if isinstance(error, StaleError) else 422
        return pages.bed_page(self.request, self.viewer, device_id, stay_id, None, sent, status)


async def _submission(request: Request, ward: TheWard, viewer: LoggedIn, by: Acting) -> Submission:
    fields = {
        name: value for name, value in (await request.form()).items() if isinstance(value, str)
    }
    return Submission(request, ward, viewer, by, fields)


EDIT = [Depends(from_this_site), Depends(may_edit)]
"""The dependencies of a route that takes a `Sent` form."""
Sent = Annotated[Submission, Depends(_submission)]
