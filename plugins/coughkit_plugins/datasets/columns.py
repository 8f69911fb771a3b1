"""What the columns of a user's table mean: who, and with which attributes."""

import re
from collections.abc import Sequence
from dataclasses import replace

from coughkit.data.annotations import SUBJECT_COLUMNS, subject_key
from coughkit.data.tables import Table
from coughkit.data.text import class_names, is_missing, key, parse_number
from coughkit.errors import CoughkitError

SEXES = {"m": "male", "man": "male", "f": "female", "w": "female", "woman": "female"}
CODES = re.compile(r"(.*_)?(site|centre|center|clinic|hospital|device|source|ward|batch|id|code)")
MOSTLY = 0.7


def subject_column(table: Table) -> str | None:
    """The one column that names people, if any; two that group them differently are refused."""
    candidates = [name for name in SUBJECT_COLUMNS if name in table.columns]
    people = {name: [subject_key(row[name]) for row in table.rows] for name in candidates}
    joint = len(set(zip(*people.values(), strict=True)))
    if any(len(set(ids)) != joint for ids in people.values()):
        raise CoughkitError(
            f"In {table.path}, {' or '.join(candidates)} could name the person. Choose with "
            "dataset.subject=COLUMN."
        )
    return next(iter(candidates), None)


def one_spelling(ids: Sequence[str | None], notes: list[str]) -> list[str | None]:
    """Ids that differ only in case or leading zeros become one: the safe side of a leak."""
    first: dict[str, str] = {}
    subjects = [written and first.setdefault(subject_key(written), written) for written in ids]
    if merged := {a: b for a, b in zip(ids, subjects, strict=True) if a != b}:
        pairs = ", ".join(f"'{a}' and '{b}'" for a, b in list(merged.items())[:3])
        notes.append(
            f"{len(merged)} subject id(s) differ from another only in case or leading zeros and "
            f"were kept together: {pairs}."
        )
    return subjects


def attribute_column(table: Table, column: str, notes: list[str]) -> Sequence[str | float | None]:
    """Numbers where most cells are numbers and the column is no code; otherwise categories."""
    cells = [row[column] for row in table.rows]
    if column in ("sex", "gender"):
        return [
            None if is_missing(cell) else SEXES.get(key(cell), cell.casefold()) for cell in cells
        ]
    classes = class_names(set(cells))
    filled = [row for row, cell in enumerate(cells) if not is_missing(cell)]
    odd = [row for row in filled if parse_number(cells[row]) is None]
    few = len({parse_number(cells[row]) for row in filled} - {None}) <= 2
    if few or CODES.fullmatch(column) or len(odd) > (1 - MOSTLY) * len(filled):
        return [classes[cell] for cell in cells]
    if odd:
        notes.append(
            f"{len(odd)} value(s) of '{column}' are not numbers and count as unknown, such as "
            f"'{cells[odd[0]]}' on line {table.lines[odd[0]]}."
        )
    numeric = [{column: "" if parse_number(cell) is None else cell} for cell in cells]
    return replace(table, rows=numeric).numbers(column)
