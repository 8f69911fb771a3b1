"""The review's web server: on loopback, and for one browser only.

The link holds a code that works once. The browser that uses it gets a secret, which it keeps for
this origin and sends as a header. A cookie would go to every other port of this computer too.
"""

import contextlib
import hmac
import json
import secrets
import socketserver
import threading
from collections.abc import Callable
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

from coughkit.errors import CoughkitError
from coughkit.reviewing.requests import Request
from coughkit.reviewing.session import Session

HOST, MAX_BODY_BYTES = "127.0.0.1", 4096
STATIC = Path(__file__).with_name("static")
PAGES = ("/", *(f"/{file.name}" for file in STATIC.iterdir() if file.suffix in (".css", ".js")))
ACTIONS = (
    *("overview", "open", "progress", "sound", "picture"),
    *("locate", "decide", "history", "undo"),
)
FINISH = "/api/finish"
KINDS = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
        "img-src blob: data:; frame-ancestors 'none'; base-uri 'none'; form-action 'none'"
    ),
    "Cache-Control": "no-store",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}
NOT_YOURS = (
    "This review belongs to the browser that first opened its link. To use this one, stop "
    "'coughkit review' with Ctrl-C and start it again: nothing is lost."
)


class ReviewServer(ThreadingHTTPServer):
    """`link` opens the page, once. `finished` is set when the reviewer says so."""

    def __init__(self, session: Session, port: int, finished: threading.Event) -> None:
        try:
            super().__init__((HOST, port), _Handler)
        except (OSError, OverflowError) as error:
            raise CoughkitError(f"Port {port} cannot be used ({error}). Choose another.") from None
        self.secret, self._codes = secrets.token_urlsafe(32), [secrets.token_urlsafe(24)]
        self.link = f"http://{HOST}:{self.server_address[1]}/#{self._codes[0]}"
        self._lock = threading.Lock()
        self.finished = finished
        self.actions: dict[str, Callable[[Request], Any]] = {
            **{f"/api/{name}": getattr(session, name) for name in ACTIONS},
            FINISH: lambda _: str(session.publish()),
        }

    def server_bind(self) -> None:
        """Without looking up this computer's name, as the standard one does."""
        socketserver.TCPServer.server_bind(self)

    def redeem(self, code: str) -> bool:
        """Whether it is the link's code, which then stops working."""
        with self._lock:
            return bool(self._codes and _same(code, self._codes[0]) and self._codes.pop())


class _Handler(BaseHTTPRequestHandler):
    server: ReviewServer
    timeout, disable_nagle_algorithm = 30, True

    def do_GET(self) -> None:
        if self._is_local():
            if self.path in PAGES:
                file = STATIC / (self.path[1:] or "index.html")
                self._send(200, file.read_bytes(), f"{KINDS[file.suffix]}; charset=utf-8")
            else:
                self._refuse(404, "There is no such page.")

    def do_POST(self) -> None:
        if not self._is_local() or (request := self._body()) is None:
            return
        given = self.headers.get("Authorization", "").removeprefix("Bearer ")
        is_known = _same(given, self.server.secret)
        if self.path == "/api/enter" and (is_known or self.server.redeem(str(request.get("code")))):
            self._answer({"secret": self.server.secret})
        elif not is_known:
            self._refuse(403, NOT_YOURS)
        elif action := self.server.actions.get(self.path):
            self._act(action, request)
        else:
            self._refuse(404, "There is no such action.")

    def log_message(self, format: str, *args: Any) -> None:
        """Requests are not worth a line each."""

    def _act(self, action: Callable[[Request], Any], request: Request) -> None:
        try:
            answer = action(request)
        except CoughkitError as error:
            self._refuse(422, str(error))
        except OSError as error:
            self._refuse(507, f"That was not saved or read: {error.strerror}. Is the disk full?")
        else:
            self._answer(answer)
            if self.path == FINISH:  # only now, so that the page hears that all is written
                self.server.finished.set()

    def _is_local(self) -> bool:
        """Another site may point its own name at this address. Any port will do, for a tunnel."""
        if self.headers.get("Host", "").rpartition(":")[0] in (HOST, "localhost"):
            return True
        self._refuse(403, NOT_YOURS)
        return False

    def _body(self) -> Request | None:
        with contextlib.suppress(ValueError, RecursionError):
            size = int(self.headers.get("Content-Length", ""))
            request = json.loads(self.rfile.read(size)) if 0 <= size <= MAX_BODY_BYTES else None
            if isinstance(request, dict):
                return request
        self._refuse(400, f"A request must be a JSON object of at most {MAX_BODY_BYTES} bytes.")
        return None

    def _answer(self, answer: Any) -> None:
        if isinstance(answer, bytes):
            self._send(200, answer, "audio/wav" if answer.startswith(b"RIFF") else "image/png")
        else:
            self._send(200, json.dumps(answer).encode(), "application/json")

    def _refuse(self, status: int, detail: str) -> None:
        self._send(status, json.dumps({"detail": detail}).encode(), "application/json")

    def _send(self, status: int, body: bytes, kind: str) -> None:
        headers = HEADERS | {"Content-Type": kind, "Content-Length": str(len(body))}
        with contextlib.suppress(ConnectionError):  # the page has moved on
            self.send_response(status)
            for name, value in headers.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body)


def _same(given: str, secret: str) -> bool:
    return hmac.compare_digest(given.encode(errors="replace"), secret.encode())
