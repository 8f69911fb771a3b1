"""A table as an SVG, for a slide or a poster."""

import html
import textwrap
from collections.abc import Sequence
from itertools import accumulate
from typing import Any

LETTER, LINE, MARGIN, WIDEST = 7.4, 18, 10, 60


def table_svg(columns: Sequence[str], rows: Sequence[Sequence[Any]], text_columns: int) -> bytes:
    """With a rule under the headings. The first `text_columns` are set to the left."""
    cells = [
        [textwrap.wrap("".join(filter(str.isprintable, str(c))), WIDEST) or [""] for c in row]
        for row in (columns, *rows)
    ]
    widths = [
        max(len(line) for cell in column for line in cell) * LETTER + 2 * MARGIN
        for column in zip(*cells, strict=True)
    ]
    lefts = [0, *accumulate(widths)]
    tops = [0, *accumulate(LINE * max(map(len, row)) + 6 for row in cells)]
    parts = [f'<path d="M0 {y}H{lefts[-1]:.0f}" stroke="black"/>' for y in (tops[1], tops[-1])]
    for top, row in zip(tops, cells, strict=False):
        for place, cell in enumerate(row):
            x, anchor = lefts[place] + MARGIN, "start"
            if place >= text_columns:
                x, anchor = lefts[place + 1] - MARGIN, "end"
            style = f'text-anchor="{anchor}" font-weight="{"normal" if top else "bold"}"'
            parts += [
                f'<text x="{x:.0f}" y="{top + LINE * k}" {style}>{html.escape(line)}</text>'
                for k, line in enumerate(cell, 1)
            ]
    size = f'width="{lefts[-1]:.0f}" height="{tops[-1] + 2}"'
    start = (
        f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif" font-size="12">'
    )
    return "\n".join([start, *parts, "</svg>"]).encode(errors="replace")
