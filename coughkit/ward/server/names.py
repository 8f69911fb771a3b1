"""Names of beds, patients and users, as people type them."""

import re
import unicodedata
from collections.abc import Collection
from typing import Any

import sqlalchemy as sa

from coughkit.errors import CoughkitError, suggest

MAX_NAME = 64
# These come along with pasted text, and would make two patients of one code.
INVISIBLE = re.compile(r"[\u00ad\u200b\u200e\u200f\u202a-\u202e\u2060\u2066-\u2069\ufeff]")


def clean_name(text: str, what: str) -> str:
    """Any printable text, with its spaces and accents written one way."""
    name = " ".join(unicodedata.normalize("NFC", INVISIBLE.sub("", text)).split())
    if not 0 < len(name) <= MAX_NAME or any(unicodedata.category(c) in ("Cc", "Cs") for c in name):
        raise CoughkitError(f"A {what} needs a name of 1 to {MAX_NAME} printable characters.")
    return name


def named(connection: sa.Connection, column: sa.Column[str], text: str, what: str) -> sa.Row[Any]:
    """The row with this name, locked against other writers until the transaction ends."""
    name = clean_name(text, what)
    row = connection.execute(
        sa.select(column.table).where(column == name).with_for_update()
    ).first()
    if row is None:
        offer = suggest(name, set(connection.scalars(sa.select(column))))
        raise CoughkitError(f"There is no {what} '{name}'. {offer}")
    return row


def namesakes(codes: Collection[str], code: str) -> list[str]:
    """Those that differ from `code` only in letter case."""
    return sorted(other for other in codes if other != code and other.casefold() == code.casefold())


def spelled_as_in(codes: Collection[str], text: str) -> str:
    """A patient's code, in the letter case that it has among `codes` if it is one of them.

    An older database may hold codes that differ only in case. Each stays a patient of its own.
    """
    code = clean_name(text, "patient")
    alike = namesakes(codes, code)
    if code in codes or not alike:
        return code
    if len(alike) > 1:
        raise CoughkitError(
            f"'{code}' could be {' or '.join(map(repr, alike))}. Type one of those exactly. If "
            "they are one patient, correct one's code to the other's."
        )
    return alike[0]


def natural_order(name: str) -> list[Any]:
    """A sort key that puts bed 2 before bed 10."""
    parts = re.split(r"([0-9]+)", name.casefold())
    return [int(part) if i % 2 else part for i, part in enumerate(parts)]
