"""What the columns of a user's table mean: who, and with which attributes."""

import contextlib
import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from datetime import date
from pathlib import PurePath

from coughkit.data.annotations import SUBJECT_COLUMNS, subject_key
from coughkit.data.people import id_in_path
from coughkit.data.tables import Table
from coughkit.data.text import WITH_UNIT, class_names, is_missing, key, parse_number
from coughkit.errors import CoughkitError

SEXES = {"m": "male", "man": "male", "f": "female", "w": "female", "woman": "female"}
CODES = re.compile(r"(.*_)?(site|centre|center|clinic|hospital|device|source|ward|batch|id|code)")
MOSTLY, MANY = 0.7, 8
SAME_UNITS = {
    "years": (
        "y",
        "yr",
        "yrs",
        "year",
        "yo",
        "y_o",
        "years_old",
        "year_old",
        "jahre",
        "ans",
        "años",
    ),
    "l": ("litre", "litres", "liter", "liters"),
}
DATE = re.compile(r"(\d{1,4})([./-])(\d{1,2})\2(\d{1,4})([ T,].*)?")


def subject_column(table: Table, others: Collection[str]) -> str | None:
    """The column, outside `others`, that plainly names people. Two that disagree are refused."""
    candidates = [name for name in SUBJECT_COLUMNS if name in table.columns and name not in others]
    people = {name: [subject_key(row[name]) for row in table.rows] for name in candidates}
    joint = len(set(zip(*people.values(), strict=True)))
    if any(len(set(ids)) != joint for ids in people.values()):
        raise CoughkitError(
            f"In {table.path}, {' or '.join(candidates)} could name the person. Choose with "
            "dataset.subject=COLUMN."
        )
    return next(iter(candidates), None)


def subject_pattern(pattern: str | None, subject: str | None) -> re.Pattern[str] | None:
    """The setting of that name, compiled. The setting `subject` is its rival."""
    if pattern and subject:
        raise CoughkitError("Give dataset.subject or dataset.subject_pattern, and not both.")
    try:
        return re.compile(pattern) if pattern else None
    except re.error as error:
        raise CoughkitError(
            f"dataset.subject_pattern is not a regular expression: {error}."
        ) from None


def ids_in_paths(pattern: re.Pattern[str], paths: Sequence[PurePath]) -> list[str | None]:
    """The person in each path, which is from the data's folder."""
    ids = [id_in_path(pattern, path) for path in paths]
    if None in ids:
        raise CoughkitError(
            f"{paths[ids.index(None)]} does not match dataset.subject_pattern. Rename it, or widen "
            "the pattern."
        )
    return ids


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
    """Numbers where most cells are numbers and the column is no code; dates; or else categories."""
    cells = [row[column] for row in table.rows]
    if column in ("sex", "gender"):
        return [
            None if is_missing(cell) else SEXES.get(key(cell), cell.casefold()) for cell in cells
        ]
    classes = class_names(set(cells))
    categories = [classes[cell] for cell in cells]
    filled = [row for row, cell in enumerate(cells) if not is_missing(cell)]
    if dates := _dates(column, {cells[row] for row in filled}, notes):
        return [dates.get(cell) for cell in cells]
    if CODES.fullmatch(column):
        return categories
    bare = _without_unit(cells)
    odd = [row for row in filled if parse_number(bare[row]) is None]
    if len(odd) > (1 - MOSTLY) * len(filled):
        if len({cells[row] for row in filled if re.match(r"[-<>≤≥~]?\s*\d", cells[row])}) > MANY:
            notes.append(
                f"'{column}' looks numeric but was read as {len(set(categories) - {None})} "
                f"categories, because of values such as '{cells[odd[0]]}' on line "
                f"{table.lines[odd[0]]}. That hides any link with the label: write plain numbers, "
                "all in one unit."
            )
        return categories
    if len({parse_number(bare[row]) for row in filled} - {None}) <= 2:
        return categories
    if odd:
        notes.append(
            f"{len(odd)} value(s) of '{column}' are not numbers and count as unknown, such as "
            f"'{cells[odd[0]]}' on line {table.lines[odd[0]]}. Correct them if they matter."
        )
    numeric = [{column: "" if parse_number(cell) is None else cell} for cell in bare]
    return replace(table, rows=numeric).numbers(column)


def _without_unit(cells: Sequence[str]) -> list[str]:
    """'61 years' as '61', for the column's commonest unit. Cells in any other stay as they are."""
    spelt = {other: unit for unit, others in SAME_UNITS.items() for other in others}
    matches = [WITH_UNIT.fullmatch(cell) for cell in cells]
    units = [
        spelt.get(key(m[2]), key(m[2]) or m[2]).removesuffix("s")
        if m and parse_number(m[1]) is not None and parse_number(m[0]) is None
        else None
        for m in matches
    ]
    commonest = Counter(filter(None, units)).most_common(1)
    return [
        match[1] if match and commonest and unit == commonest[0][0] else cell
        for cell, match, unit in zip(cells, matches, units, strict=True)
    ]


def _dates(column: str, cells: set[str], notes: list[str]) -> Mapping[str, str]:
    """Each cell as 2026-03-01, if all are dates whose day and month can be told apart."""
    matches = {cell: DATE.fullmatch(cell) for cell in cells}
    parts = {cell: (m[1], m[3], m[4]) for cell, m in matches.items() if m}
    readings = []
    for order in ((0, 1, 2), (2, 1, 0), (2, 0, 1)) if parts and len(parts) == len(cells) else ():
        with contextlib.suppress(ValueError):
            reading = {cell: _iso(*(own[i] for i in order)) for cell, own in parts.items()}
            readings += [reading] * (reading not in readings)
    if len(readings) > 1:
        notes.append(
            f"The dates in '{column}', such as {min(cells)}, could have the day or the month "
            "first, so they were read as categories. Write them as 2026-03-01 to test for a drift "
            "in time."
        )
    return readings[0] if len(readings) == 1 else {}


def _iso(year: str, month: str, day: str) -> str:
    if len(year) not in (2, 4) or len(day) > 2:
        raise ValueError("not a date")
    return date(int(year) + 2000 * (len(year) == 2), int(month), int(day)).isoformat()
