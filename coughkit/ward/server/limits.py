"""How large and how frequent requests may be, and the headers that every answer carries."""

import asyncio
import math
import threading
import time
from collections import OrderedDict
from collections.abc import Hashable

from fastapi import HTTPException
from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from coughkit.ward.protocol import MAX_BODY_BYTES, REPORTS_PATH, Problem

MAX_FORM_BYTES = 8192
BODY_WAIT_S = 30
MAX_KEYS = 20_000
HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; style-src-attr 'unsafe-inline'; "
        "connect-src 'self'; img-src data:; form-action 'self'; frame-ancestors 'none'; "
        "base-uri 'none'"
    ),
    "Cache-Control": "no-store",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class RateLimit:
    """For each key, `burst` requests at once and then `per_second`."""

    def __init__(self, what: str, burst: int, per_second: float) -> None:
        self._what, self._burst, self._per_second = what, burst, per_second
        self._spent: OrderedDict[Hashable, tuple[float, float]] = OrderedDict()
        self._lock = threading.Lock()

    def spend(self, key: Hashable, cost: float = 1) -> None:
        """Answers 429 when the key has too little left. A negative cost gives some back."""
        with self._lock:
            now = time.monotonic()
            spent, then = self._spent.get(key, (0.0, now))
            spent = max(spent - (now - then) * self._per_second, 0) + cost
            if spent > self._burst:
                wait_s = math.ceil((spent - self._burst) / self._per_second)
                message = f"Too many {self._what}. Try again in {wait_s} s."
                raise HTTPException(429, message, {"Retry-After": str(wait_s)})
            self._spent[key] = spent, now
            self._spent.move_to_end(key)
            if len(self._spent) > MAX_KEYS:
                self._spent.popitem(last=False)


class Limits:
    """One server's. Strangers and wrong logins count apart, so that they hold up nobody else."""

    def __init__(self) -> None:
        self.reports = RateLimit("reports from this device", 30, 2)
        self.views = RateLimit("requests from this login", 120, 10)
        self.strangers = RateLimit("requests without a valid token or login", 60, 1)
        self.logins_by_address = RateLimit("wrong logins from this address", 10, 1 / 10)
        self.logins_by_name = RateLimit("wrong logins with this name", 30, 1 / 5)


class Gate:
    """Refuses a body that is too large or too slow before anything parses it."""

    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        try:
            waiting = [await _whole_body(scope, receive)]
        except HTTPException as error:
            refusal = JSONResponse(Problem(detail=error.detail).model_dump(), error.status_code)
            return await refusal(scope, receive, send_with_headers)

        async def receive_again() -> Message:
            return waiting.pop() if waiting else await receive()

        return await self.app(scope, receive_again, send_with_headers)


async def _whole_body(scope: Scope, receive: Receive) -> Message:
    most = MAX_BODY_BYTES if scope["path"] == REPORTS_PATH else MAX_FORM_BYTES
    declared, body = int(Headers(scope=scope).get("content-length", 0)), bytearray()
    try:
        async with asyncio.timeout(BODY_WAIT_S):
            while max(declared, len(body)) <= most:
                message = await receive()
                if message["type"] != "http.request":
                    return message
                body += message.get("body", b"")
                if not message.get("more_body") and len(body) <= most:
                    return {"type": "http.request", "body": bytes(body)}
    except TimeoutError:
        raise HTTPException(408, f"The request did not arrive within {BODY_WAIT_S} s.") from None
    raise HTTPException(413, f"The request is too large; the limit is {most} bytes.")
