"""One self-contained HTML page. Every string is escaped; nothing is loaded from elsewhere."""

import base64
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jinja2

import coughkit
from coughkit.files import write_text
from coughkit.harm import SHOWN_FIRST

UNDEFINED = "undefined"
APPROXIMATE = ")*"
APPROXIMATE_NOTE = "* Approximate: this interval is not sure to hold the truth 95% of the time."


@dataclass(frozen=True)
class Figure:
    """An image with a caption, and perhaps a sound. `size` is 'small', 'half' or 'wide'."""

    image: bytes
    caption: str
    size: str = "half"
    audio: bytes | None = None


@dataclass(frozen=True)
class Table:
    """Rows of text. The first `text_columns` are set to the left and the rest as numbers."""

    columns: Sequence[str]
    rows: Sequence[Sequence[Any]]
    caption: str = ""
    text_columns: int = 1

    @property
    def notes(self) -> list[str]:
        """The caption, and what a star on an interval means if there is one."""
        starred = any(str(cell).endswith(APPROXIMATE) for row in self.rows for cell in row)
        return [text for text in (self.caption, APPROXIMATE_NOTE * starred) if text]


@dataclass(frozen=True)
class Section:
    """A heading over paragraphs (str), tables, figures and lists of figures, in order."""

    title: str
    blocks: Sequence["str | Table | Figure | Sequence[Figure]"]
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

    def write(self, path: Path) -> None:
        """Render to a file, atomically."""
        environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
        environment.filters["data_uri"] = _data_uri
        source = (Path(__file__).parent / "templates" / "page.html").read_text("utf-8")
        shown = SHOWN_FIRST if self.ranked else len(self.warnings)
        template = environment.from_string(source)
        write_text(path, template.render(page=self, shown=shown, version=coughkit.__version__))


def number(value: float | None, digits: int = 3) -> str:
    """A figure for a reader; one that is not defined says so."""
    return UNDEFINED if value is None or not math.isfinite(value) else f"{value:,.{digits}f}"


def interval(estimate: Mapping[str, Any] | None, digits: int = 3, title: str = "") -> str:
    """'0.812 (0.790 to 0.835)', with a star if approximate. `title` opens the brackets."""
    if not estimate or number(estimate["value"]) == UNDEFINED:
        return UNDEFINED
    value, low, high = (number(estimate[part], digits) for part in ("value", "low", "high"))
    if low == UNDEFINED:
        return value
    return f"{value} ({title}{low} to {high}{APPROXIMATE if estimate.get('approximate') else ')'}"


def interval_in_words(estimate: Mapping[str, Any]) -> str:
    """For a sentence: '0.812 (95% CI 0.790 to 0.835)'."""
    title = "approximate " * bool(estimate.get("approximate")) + "95% CI "
    return interval({**estimate, "approximate": False}, title=title)


def _data_uri(content: bytes) -> str:
    kind = {b"\x89PNG": "image/png", b"RIFF": "audio/wav"}.get(content[:4], "image/svg+xml")
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"
