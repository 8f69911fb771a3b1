"""The people who may see the dashboard. Passwords and login cookies are stored only as hashes."""

import hashlib
import hmac
import secrets
import unicodedata
from typing import NamedTuple

import sqlalchemy as sa

from coughkit.errors import CoughkitError
from coughkit.ward.server.audit_log import record
from coughkit.ward.server.names import clean_name, named
from coughkit.ward.server.tables import logins, users

LOGIN_MS = 24 * 3600 * 1000
MIN_PASSWORD, MAX_PASSWORD = 10, 256
SCRYPT_COST = (1 << 14, 8, 5)  # N, r and p: 16 MB, one of the settings that OWASP advises


class Viewer(NamedTuple):
    """Someone who is logged in. `form_key` goes in each form, and no other site can know it."""

    name: str
    may_edit: bool
    form_key: str


def secret_hash(secret: str) -> str:
    """For tokens and cookies, which are too random to guess and so need no slow hash."""
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def new_password() -> str:
    """Four groups of four characters, none of which looks like another."""
    letters = "abcdefghjkmnpqrstuvwxyz23456789"
    return "-".join("".join(secrets.choice(letters) for _ in range(4)) for _ in range(4))


def add_user(connection: sa.Connection, name: str, password: str, may_edit: bool = True) -> None:
    """Those who may edit can also admit, discharge and delete patients."""
    name = clean_name(name, "user")
    if name in list_users(connection):
        raise CoughkitError(
            f"There is already a user '{name}'. 'coughkit ward password' sets a new password."
        )
    values = {"name": name, "password_hash": _password_hash(password), "may_edit": may_edit}
    connection.execute(users.insert().values(values))
    record(connection, None, "added a user" if may_edit else "added a view-only user", detail=name)


def set_password(connection: sa.Connection, name: str, password: str) -> None:
    """Also logs the user out everywhere."""
    user = named(connection, users.c.name, name, "user")
    hashed = _password_hash(password)
    connection.execute(users.update().where(users.c.id == user.id).values(password_hash=hashed))
    connection.execute(logins.delete().where(logins.c.user_id == user.id))
    record(connection, None, "changed a password", detail=user.name)


def remove_user(connection: sa.Connection, name: str) -> None:
    """Their logins end at once."""
    user = named(connection, users.c.name, name, "user")
    connection.execute(users.delete().where(users.c.id == user.id))
    record(connection, None, "removed a user", detail=user.name)


def list_users(connection: sa.Connection) -> dict[str, bool]:
    """Each name, and whether that user may edit."""
    rows = connection.execute(sa.select(users.c.name, users.c.may_edit).order_by(users.c.name))
    return {row.name: row.may_edit for row in rows}


def check_password(connection: sa.Connection, name: str, password: str) -> int | None:
    """The user's id, if the password is theirs. An unknown name takes just as long."""
    try:
        user = named(connection, users.c.name, name, "user")
    except CoughkitError:
        _scrypt(password, "", SCRYPT_COST)
        return None
    _, *cost, salt, _ = user.password_hash.split("$")
    attempt = _scrypt(password, salt, tuple(map(int, cost)))
    return user.id if hmac.compare_digest(attempt, user.password_hash) else None


def log_in(connection: sa.Connection, user_id: int, now_ms: int) -> str:
    """A new login's cookie."""
    cookie = secrets.token_urlsafe(32)
    connection.execute(logins.delete().where(logins.c.expires_ms <= now_ms))
    connection.execute(
        logins.insert().values(
            cookie_hash=secret_hash(cookie), user_id=user_id, expires_ms=now_ms + LOGIN_MS
        )
    )
    return cookie


def log_out(connection: sa.Connection, cookie: str) -> None:
    """End one login."""
    connection.execute(logins.delete().where(logins.c.cookie_hash == secret_hash(cookie)))


def viewer_of(connection: sa.Connection, cookie: str, now_ms: int) -> Viewer | None:
    """Whose login this is, if it is still good."""
    user = connection.execute(
        sa.select(users.c.name, users.c.may_edit)
        .join(logins)
        .where(logins.c.cookie_hash == secret_hash(cookie), logins.c.expires_ms > now_ms)
    ).first()
    return Viewer(user.name, user.may_edit, secret_hash(f"form {cookie}")) if user else None


def _password_hash(password: str) -> str:
    if not MIN_PASSWORD <= len(password) <= MAX_PASSWORD:
        raise CoughkitError(f"A password needs {MIN_PASSWORD} to {MAX_PASSWORD} characters.")
    return _scrypt(password, secrets.token_hex(16), SCRYPT_COST)


def _scrypt(password: str, salt: str, cost: tuple[int, ...]) -> str:
    typed = unicodedata.normalize("NFKC", password).encode(errors="replace")
    n, r, p = cost
    key = hashlib.scrypt(typed, salt=salt.encode(), n=n, r=r, p=p)
    return f"scrypt${n}${r}${p}${salt}${key.hex()}"
