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

UNDEFINED = "undefined"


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


@dataclass(frozen=True)
class Section:
    """A heading over paragraphs (str), tables, figures and lists of figures, in order."""

    title: str
    blocks: Sequence["str | Table | Figure | Sequence[Figure]"]
    folded: bool = False


@dataclass
class Page:
    """The result in `lead` sentences, then the `warnings`, then the sections."""

    title: str
    lead: Sequence[str]
    warnings: Sequence[str] = ()
    sections: list[Section] = field(default_factory=list)

    def write(self, path: Path) -> None:
        """Render to a file, atomically."""
        environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
        environment.filters["data_uri"] = _data_uri
        source = (Path(__file__).parent / "templates" / "page.html").read_text("utf-8")
        write_text(
            path, environment.from_string(source).render(page=self, version=coughkit.__version__)
        )


def number(value: float | None, digits: int = 3) -> str:
    """A figure for a reader; one that is not defined says so."""
    return UNDEFINED if value is None or not math.isfinite(value) else f"{value:,.{digits}f}"


def interval(estimate: Mapping[str, Any] | None, digits: int = 3) -> str:
    """'0.812 (0.790 to 0.835)' from a value with its low and high."""
    if not estimate or number(estimate["value"]) == UNDEFINED:
        return UNDEFINED
    value, low, high = (number(estimate[part], digits) for part in ("value", "low", "high"))
    return value if low == UNDEFINED else f"{value} ({low} to {high})"


def _data_uri(content: bytes) -> str:
    kind = {b"\x89PNG": "image/png", b"RIFF": "audio/wav"}.get(content[:4], "image/svg+xml")
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"
