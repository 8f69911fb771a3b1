"""The ward database as it is today. Every time is in milliseconds since 1970, in UTC.

A change here needs a new file in migrations/versions, and a new `database.WARD_FORMAT`.
"""

from typing import Any

import sqlalchemy as sa

metadata = sa.MetaData()
UNKNOWN_MODEL = "unknown"  # of a device that does not name its own


def _part_of(table: str, name: str, **options: bool) -> sa.Column[int]:
    key = sa.ForeignKey(f"{table}.id", ondelete="CASCADE")
    return sa.Column(name, sa.Integer, key, nullable=False, **options)  # type: ignore[arg-type]


def _spans(name: str, *key: sa.Column[Any]) -> sa.Table:
    """A table of spans of time, of which those that share a `key` never overlap."""
    end = sa.Column("end_ms", sa.BigInteger, primary_key=True)
    start = sa.Column("start_ms", sa.BigInteger, nullable=False)
    return sa.Table(name, metadata, *key, end, start, sqlite_with_rowid=False)


settings = sa.Table(
    "settings",
    metadata,
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("value", sa.Text, nullable=False),
)
users = sa.Table(
    "users",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    sa.Column("name", sa.Text, nullable=False, unique=True),
    sa.Column("password_hash", sa.Text, nullable=False),
    sa.Column("may_edit", sa.Boolean, nullable=False),
)
logins = sa.Table(
    "logins",
    metadata,
    sa.Column("cookie_hash", sa.Text, primary_key=True),
    _part_of("users", "user_id"),
    sa.Column("expires_ms", sa.BigInteger, nullable=False),
)
# A device is known by its bed. token_hash is null once revoked; the rest is its last report.
devices = sa.Table(
    "devices",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    sa.Column("bed", sa.Text, nullable=False, unique=True),
    sa.Column("token_prefix", sa.Text, nullable=False),
    sa.Column("token_hash", sa.Text, unique=True),
    sa.Column("seen_ms", sa.BigInteger),
    sa.Column("clock_error_ms", sa.BigInteger),
    sa.Column("battery_percent", sa.Double),
    sa.Column("plugged_in", sa.Boolean),
    sa.Column("free_disk_bytes", sa.BigInteger),
    # The end of the last stay that was deleted. Nothing earlier is set aside for an empty bed.
    sa.Column("erased_until_ms", sa.BigInteger),
    sqlite_autoincrement=True,
)
# One patient in one bed; end_ms is null while they are there. Ids are never used twice.
stays = sa.Table(
    "stays",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    _part_of("devices", "device_id", index=True),
    sa.Column("patient", sa.Text, nullable=False),
    sa.Column("start_ms", sa.BigInteger, nullable=False),
    sa.Column("end_ms", sa.BigInteger),
    # As it was entered. A later admission may end the stay sooner, and may then be taken back.
    sa.Column("discharged_ms", sa.BigInteger),
    # When the admission was entered, if that is known.
    sa.Column("entered_ms", sa.BigInteger),
    # No patient's stay: an admission that was undone, or the holder of an empty bed's counts.
    sa.Column("is_void", sa.Boolean, nullable=False, server_default=sa.false()),
    sqlite_autoincrement=True,
)
# What has arrived of each stream, from the stream's start. It is why resending is harmless.
received = _spans(
    "received",
    _part_of("devices", "device_id", primary_key=True),
    sa.Column("stream", sa.Text, primary_key=True),
)
# When a patient was listened to.
monitored = _spans("monitored", _part_of("stays", "stay_id", primary_key=True))
candidates = sa.Table(
    "candidates",
    metadata,
    _part_of("stays", "stay_id", primary_key=True),
    sa.Column("at_ms", sa.BigInteger, primary_key=True),
    sa.Column("score", sa.Double, nullable=False),
    sa.Column("device_threshold", sa.Double, nullable=False),
    sqlite_with_rowid=False,
)
# Which model counted a stay when, and with what threshold of the device's own.
instruments = _spans(
    "instruments",
    _part_of("stays", "stay_id", primary_key=True),
    sa.Column("model", sa.Text, primary_key=True),
    sa.Column("threshold", sa.Double, primary_key=True),
)
# A time whose counts a correction set aside, and when it did. They expire from then.
withdrawn = sa.Table(
    "withdrawn",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    _part_of("devices", "device_id"),
    sa.Column("start_ms", sa.BigInteger, nullable=False),
    sa.Column("end_ms", sa.BigInteger, nullable=False),
    sa.Column("at_ms", sa.BigInteger, nullable=False),
)
# It outlives the users, beds and stays that it names, so it has no foreign key.
audit_log = sa.Table(
    "audit_log",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    sa.Column("at_ms", sa.BigInteger, nullable=False),
    sa.Column("who", sa.Text, nullable=False),
    sa.Column("action", sa.Text, nullable=False),
    sa.Column("bed", sa.Text),
    sa.Column("stay", sa.Integer),
    sa.Column("detail", sa.Text, nullable=False),
    # Of a correction. It is apart from the detail so that a deletion can take it out.
    sa.Column("former_code", sa.Text),
    sqlite_autoincrement=True,
)
