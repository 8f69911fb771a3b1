"""The first ward database. Released formats never change: add a new file instead."""

from alembic import op
from sqlalchemy import BigInteger, Boolean, Column, Double, ForeignKey, Integer, Text

revision = "1"
down_revision = None


def _required(**kinds: type) -> list[Column]:
    return [Column(name, kind, nullable=False) for name, kind in kinds.items()]


def _key(**kinds: type) -> list[Column]:
    return [Column(name, kind, primary_key=True) for name, kind in kinds.items()]


def _owner(name: str, key: bool) -> Column:
    owner = ForeignKey(f"{name}s.id", ondelete="CASCADE")
    return Column(f"{name}_id", Integer, owner, nullable=False, primary_key=key)


def upgrade() -> None:
    """Make the tables."""
    _accounts()
    _beds()
    _counts()


def _accounts() -> None:
    op.create_table("settings", *_key(name=Text), *_required(value=Text))
    op.create_table(
        "users",
        *_key(id=Integer),
        Column("name", Text, nullable=False, unique=True),
        *_required(password_hash=Text, may_edit=Boolean),
    )
    op.create_table(
        "logins", *_key(cookie_hash=Text), _owner("user", False), *_required(expires_ms=BigInteger)
    )


def _beds() -> None:
    op.create_table(
        "devices",
        *_key(id=Integer),
        Column("bed", Text, nullable=False, unique=True),
        *_required(token_prefix=Text),
        Column("token_hash", Text, unique=True),
        Column("seen_ms", BigInteger),
        Column("clock_error_ms", BigInteger),
        Column("battery_percent", Double),
        Column("plugged_in", Boolean),
        Column("free_disk_bytes", BigInteger),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "stays",
        *_key(id=Integer),
        _owner("device", False),
        *_required(patient=Text, start_ms=BigInteger),
        Column("end_ms", BigInteger),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_stays_device_id", "stays", ["device_id"])


def _counts() -> None:
    for name, owner, key, rest in (
        (
            "received",
            "device",
            _key(stream=Text, end_ms=BigInteger),
            _required(start_ms=BigInteger),
        ),
        ("monitored", "stay", _key(end_ms=BigInteger), _required(start_ms=BigInteger)),
        (
            "candidates",
            "stay",
            _key(at_ms=BigInteger),
            _required(score=Double, device_threshold=Double),
        ),
    ):
        op.create_table(name, _owner(owner, True), *key, *rest, sqlite_with_rowid=False)
