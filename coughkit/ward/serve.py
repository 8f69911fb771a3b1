"""`coughkit serve`: the ward's server and dashboard."""

import errno
import ipaddress
import socket
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

from coughkit.errors import CoughkitError
from coughkit.system.extras import needs_extra
from coughkit.system.progress import log
from coughkit.ward.interrupts import on_interrupt
from coughkit.ward.protocol import LOWEST_SCORE

if TYPE_CHECKING:
    from fastapi import FastAPI
    from uvicorn import Server

    from coughkit.ward.server.database import Database

FIRST_USER = "admin"


def serve(
    database: str | Path | None = None,
    *,
    host: str = "127.0.0.1",
    port: int = 8000,
    timezone: str | None = None,
    night: str = "23-7",
    threshold: float | None = None,
    tls_cert: str | Path | None = None,
    tls_key: str | Path | None = None,
    on_ready: Callable[[str], None] | None = None,
    baseline_nights: int = 1,
) -> None:
    """Serve until Ctrl-C. A ward with no users gets one, whose password is printed once.

    database: a SQLite file or a postgresql:// URL. `timezone` is remembered in it. `threshold`
    replaces each device's own, for past counts too. Port 0 takes any free one; `on_ready` is
    called with the address. A patient's first `baseline_nights` are the baseline of their trend.
    """
    with needs_extra():
        from coughkit.counting.periods import Calendar
        from coughkit.ward.server.app import create_app
        from coughkit.ward.server.database import Database
        from coughkit.ward.server.ward import Ward, keep_zone, zone_of
    if threshold is not None and not LOWEST_SCORE <= threshold <= 1:
        raise CoughkitError(f"The threshold must be from {LOWEST_SCORE} to 1, not {threshold}.")
    if baseline_nights < 1:
        raise CoughkitError("--baseline-nights must be 1 or more.")
    if tls_key and not tls_cert:
        raise CoughkitError("--tls-key needs --tls-cert.")
    with _listen(host, port) as listener, closing(Database(database)) as opened:
        with opened.writing() as connection:
            calendar = Calendar.parse(timezone or zone_of(connection), night)
            if timezone:
                keep_zone(connection, timezone)
        ward = Ward(opened, calendar, threshold, baseline_nights=baseline_nights)
        server = _server(create_app(ward), tls_cert, tls_key)
        name = f"{opened.name} (new)" if opened.is_new else opened.name
        log.info("The database is %s, and times are shown in %s.", name, calendar.zone)
        _add_first_user(opened)
        address = _address(listener, secure=bool(tls_cert))
        if on_ready:
            on_ready(address)
        with on_interrupt(lambda: setattr(server, "should_exit", True)):
            server.run([listener])


def _server(app: "FastAPI", tls_cert: str | Path | None, tls_key: str | Path | None) -> "Server":
    with needs_extra():
        import uvicorn
    config = uvicorn.Config(
        app,
        ssl_certfile=tls_cert,
        ssl_keyfile=tls_key,
        log_config=None,
        access_log=False,
        server_header=False,
        lifespan="off",
        ws="none",
        timeout_graceful_shutdown=5,
    )
    try:
        config.load()
    except OSError as error:
        raise CoughkitError(
            f"--tls-cert and --tls-key must be a PEM certificate and its key ({error})."
        ) from None
    return uvicorn.Server(config)


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family, backlog=1024)
    except (OSError, OverflowError, TypeError) as error:
        if isinstance(error, OSError) and error.errno == errno.EADDRINUSE:
            raise CoughkitError(
                f"Port {port} is in use, perhaps by a ward server that is already running. Stop "
                "that, or choose another --port."
            ) from None
        raise CoughkitError(
            f"Cannot listen on {host}, port {port} ({error}). Choose another --port or --host."
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or each answer waits 40 ms
    return listener


def _address(listener: socket.socket, secure: bool) -> str:
    host, port = listener.getsockname()[:2]
    address = ipaddress.ip_address(host)
    if not (secure or address.is_loopback):
        log.warning(
            "Passwords, tokens and counts will cross the network unencrypted. Add --tls-cert and "
            "--tls-key."
        )
    if address.is_unspecified:
        host = socket.gethostname()
    return f"{'https' if secure else 'http'}://{f'[{host}]' if ':' in host else host}:{port}"


def _add_first_user(database: "Database") -> None:
    from coughkit.ward.server import accounts

    with database.writing() as connection:
        if accounts.list_users(connection):
            return
        password = accounts.new_password()
        accounts.add_user(connection, FIRST_USER, password)
    print(f"Log in as {FIRST_USER} with this password, shown only now: {password}", flush=True)
