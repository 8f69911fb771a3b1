"""The cells of a publisher's table as labels and attributes."""

from collections.abc import Iterable, Mapping
from typing import TypeVar

from coughkit.contracts import NEGATIVE, POSITIVE
from coughkit.data.tables import Table
from coughkit.data.text import class_name, parse_number

T = TypeVar("T")
YES_NO = {POSITIVE: POSITIVE, NEGATIVE: NEGATIVE}
SEXES = {"female": "female", "male": "male", "other": None}


def known(**values: T | None) -> dict[str, T]:
    """Those that are not None."""
    return {name: value for name, value in values.items() if value is not None}


def coded(table: Table, column: str, meanings: Mapping[str, T | None]) -> list[T | None]:
    """A column through `meanings`, whose keys are spelt as `class_name` gives them.

    An empty cell is None. A value that the publisher does not use is refused, never dropped.
    """
    column = table.require(column)
    cells = table.cells(column)
    names = {cell: class_name(cell) for cell in dict.fromkeys(cells)}
    for cell, name in names.items():
        if name is not None and name not in meanings:
            raise table.error(
                cells.index(cell),
                f"'{cell}' in '{column}' is none of {', '.join(meanings)}. Correct it, or use the "
                "table as it was published.",
            )
    return [meanings.get(names[cell] or "") for cell in cells]


def answers(row: Mapping[str, str], columns: Iterable[str]) -> dict[str, str | float]:
    """Those of `columns` that the row fills in, with yes and no each spelt one way."""
    words = {POSITIVE: "yes", NEGATIVE: "no"}
    names = {column: class_name(row.get(column)) for column in columns}
    return {column: words.get(name, name) for column, name in names.items() if name}


def person(sex: str | None, age: str | None) -> dict[str, str | float]:
    """The attributes `sex` and `age`; an age is a number unless it is a band, such as 18-44."""
    years = parse_number(age or "")
    return known(sex=class_name(sex), age=class_name(age) if years is None else years)


def sex_label(cell: str | None) -> str | None:
    """'female' or 'male'; other answers are too few to learn."""
    return SEXES.get(class_name(cell) or "")


def rows_by(table: Table, column: str) -> dict[str, int]:
    """The index of each row by its id, for joining tables. An id may occur once."""
    column = table.require(column)
    rows: dict[str, int] = {}
    for row, cell in enumerate(table.cells(column)):
        if rows.setdefault(cell, row) != row:
            raise table.error(row, f"'{cell}' is in '{column}' twice. Use the table as published.")
    return rows
