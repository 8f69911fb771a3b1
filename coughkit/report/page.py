"""One self-contained HTML page. Every string is escaped; nothing is loaded from elsewhere."""

import base64
import functools
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jinja2

import coughkit
from coughkit.formats.estimate import Estimate
from coughkit.report.table_svg import table_svg
from coughkit.system.files import atomic, write_csv, write_text
from coughkit.system.severity import SHOWN_FIRST

UNDEFINED = "undefined"
APPROXIMATE = ")*"
REPORT_FILES = "report-files"
APPROXIMATE_NOTE = "* Approximate: this interval is not sure to hold the truth 95% of the time."


@dataclass(frozen=True)
class Figure:
    """An image with a caption, and perhaps a sound. `size` is 'small', 'half' or 'wide'.

    `data` is what it draws, for whoever wants to draw it again. `narrow` is shown on a phone.
    """

    image: bytes
    caption: str
    size: str = "half"
    audio: bytes | None = None
    data: "Table | None" = None
    narrow: bytes | None = None


@dataclass(frozen=True)
class Link:
    """It leads to another page of the same results, and may be a table's cell."""

    text: str
    href: str


@dataclass(frozen=True)
class Table:
    """Rows of text. The first `text_columns` are set to the left and the rest as numbers.

    With `as_cards`, each row is a card on a narrow screen, where a number could be cut off.
    """

    columns: Sequence[str]
    rows: Sequence[Sequence[Any]]
    caption: str = ""
    text_columns: int = 1
    as_cards: bool = False

    @property
    def notes(self) -> list[str]:
        """The caption, and what a star on an interval means if there is one."""
        notes = [self.caption] if self.caption else []
        if any(str(cell).endswith(APPROXIMATE) for row in self.rows for cell in row):
            notes.append(APPROXIMATE_NOTE)
        return notes


Block = str | Table | Figure | Sequence[Figure] | None
"""A paragraph, a table, a figure or a row of figures. An empty one is left out."""


@dataclass(frozen=True)
class Section:
    """A heading over its blocks, in order."""

    title: str
    blocks: Sequence[Block]
    folded: bool = False


@dataclass
class Page:
    """The result in `lead` sentences, then the `warnings`, then the sections.

    If the warnings are `ranked`, worst first, all but the first few are folded away.
    """

    title: str
    lead: Sequence[str]
    warnings: Sequence[str] = ()
    sections: list[Section] = field(default_factory=list)
    ranked: bool = False
    back: Link | None = None

    def write(self, path: Path) -> None:
        """Render to a file, atomically."""
        shown = SHOWN_FIRST if self.ranked else len(self.warnings)
        write_text(path, _template().render(page=self, shown=shown, version=coughkit.__version__))

    def write_with_files(self, folder: Path) -> None:
        """report.html, and in `REPORT_FILES` each figure and table as SVG and as CSV."""
        with atomic(folder / REPORT_FILES) as files:
            files.mkdir()
            for place, (title, exhibit) in enumerate(self._exhibits(), 1):
                _write_exhibit(files, place, title, exhibit)
        self.write(folder / "report.html")

    def _exhibits(self) -> Iterator[tuple[str, Table | Figure]]:
        """In the page's order, each with its section's title."""
        for section in self.sections:
            for block in section.blocks:
                if isinstance(block, Table | Figure):
                    yield section.title, block
                elif block and not isinstance(block, str):
                    yield from ((section.title, figure) for figure in block)


@functools.cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["data_uri"] = _data_uri
    source = (Path(__file__).parent / "templates" / "page.html").read_text("utf-8")
    return environment.from_string(source)


def _write_exhibit(folder: Path, place: int, title: str, exhibit: Table | Figure) -> None:
    """Under a name such as '03-task-copd-roc-curve'."""
    if isinstance(exhibit, Figure):
        heading, image, table = re.split(r"[.:,]", exhibit.caption)[0], exhibit.image, exhibit.data
    else:
        heading, table = exhibit.columns[0], exhibit
        image = table_svg(exhibit.columns, exhibit.rows, exhibit.text_columns)
    words = re.findall(r"[a-z\d]+", f"{title[:40]} {heading[:30]}".lower())
    name = "-".join([f"{place:02}", *dict.fromkeys(words)])
    (folder / f"{name}.svg").write_bytes(image)
    if table:
        rows = ([*map(_as_number, row)] for row in table.rows)
        write_csv(folder / f"{name}.csv", table.columns, rows)


def _as_number(cell: Any) -> Any:
    """A spreadsheet would take '-0.12' for a formula if it were written as text."""
    return float(cell) if isinstance(cell, str) and re.fullmatch(r"-\d+(\.\d+)?", cell) else cell


def number(value: float | None, digits: int = 3) -> str:
    """A number for a reader; one that is not defined says so."""
    return UNDEFINED if value is None or not math.isfinite(value) else f"{value:z,.{digits}f}"


def interval(estimate: Estimate | None, digits: int = 3, title: str = "") -> str:
    """'0.812 (0.790 to 0.835)', with a star if approximate. `title` opens the brackets."""
    if not estimate or number(estimate["value"]) == UNDEFINED:
        return UNDEFINED
    value = number(estimate["value"], digits)
    low, high = number(estimate["low"], digits), number(estimate["high"], digits)
    if low == UNDEFINED:
        return value
    return f"{value} ({title}{low} to {high}{APPROXIMATE if estimate.get('approximate') else ')'}"


def interval_in_words(estimate: Estimate, digits: int = 3) -> str:
    """For a sentence: '0.812 (95% CI 0.790 to 0.835)'."""
    title = "approximate 95% CI " if estimate.get("approximate") else "95% CI "
    return interval({**estimate, "approximate": False}, digits, title)


def _data_uri(content: bytes) -> str:
    kind = {b"\x89PNG": "image/png", b"RIFF": "audio/wav"}.get(content[:4], "image/svg+xml")
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"
