"""`coughkit serve`: the ward's server and dashboard."""

import errno
import ipaddress
import socket
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from coughkit.errors import CoughkitError
from coughkit.system.progress import log
from coughkit.ward import server
from coughkit.ward.interrupts import on_interrupt
from coughkit.ward.protocol import LOWEST_SCORE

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
    if threshold is not None and not LOWEST_SCORE <= threshold <= 1:
        raise CoughkitError(f"The threshold must be from {LOWEST_SCORE} to 1, not {threshold}.")
    if baseline_nights < 1:
        raise CoughkitError("--baseline-nights must be 1 or more.")
    if tls_key and not tls_cert:
        raise CoughkitError("--tls-key needs --tls-cert.")
    with _listen(host, port) as listener, closing(server.database.Database(database)) as opened:
        with opened.writing() as connection:
            calendar = server.ward.calendar_of(connection, timezone, night)
        ward = server.ward.Ward(opened, calendar, threshold, baseline_nights=baseline_nights)
        web_server = server.app.web_server(ward, tls_cert, tls_key)
        name = f"{opened.name} (new)" if opened.is_new else opened.name
        log.info("The database is %s, and times are shown in %s.", name, calendar.zone)
        _add_first_user(opened)
        address = _address(listener, secure=bool(tls_cert))
        if on_ready:
            on_ready(address)
        with on_interrupt(lambda: setattr(web_server, "should_exit", True)):
            web_server.run([listener])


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


def _add_first_user(database: "server.database.Database") -> None:
    with database.writing() as connection:
        if server.accounts.list_users(connection):
            return
        password = server.accounts.new_password()
        server.accounts.add_user(connection, FIRST_USER, password)
    print(f"Log in as {FIRST_USER} with this password, shown only now: {password}", flush=True)
