"""The pictures of a count. Drawn directly: matplotlib loads more slowly than an hour counts."""

import html
import math
from collections.abc import Callable, Sequence

import numpy as np

from coughkit.contracts import Array
from coughkit.counting.recording import FileCount
from coughkit.report.page import Figure

DESK_WIDTH, PHONE_WIDTH, LEFT, RIGHT = 900, 340, 36, 28
BLUE, PALE, GREY, UNMONITORED = "#1f6fb2", "#a9cbe8", "#55626f", "#dde1e5"


def responsive(draw: Callable[[int], bytes], caption: str) -> Figure:
    """Drawn at two widths, since a desk's picture shrunk to a phone cannot be read."""
    return Figure(draw(DESK_WIDTH), caption, "wide", narrow=draw(PHONE_WIDTH))


def bars(
    labels: Sequence[str], counts: Sequence[int], coverage: Sequence[float], width: int
) -> bytes:
    """An SVG bar for each hour; a partial hour is pale and says how much was monitored."""
    slot, top = (width - LEFT - RIGHT) / max(len(counts), 6), max(*counts, 1)
    roomy, every = slot > 45, math.ceil(50 / slot)
    parts = [line(LEFT, 190, width - RIGHT, 190)]
    if not roomy:
        parts += [text(LEFT - 20, 34, top), text(LEFT - 20, 194, 0)]
    for index, (label, count, share) in enumerate(zip(labels, counts, coverage, strict=True)):
        middle, height, whole = LEFT + slot * (index + 0.5), 160 * count / top, share > 0.9995
        parts.append(
            f'<rect x="{middle - 0.4 * slot:.1f}" y="{190 - height:.1f}" width="{0.8 * slot:.1f}" '
            f'height="{height:.1f}" fill="{BLUE if whole else PALE}"/>'
        )
        if roomy:
            parts.append(text(middle, 184 - height, count if share else "no data"))
        if index % every == 0:
            parts.append(text(middle, 208, label))
        if roomy and share and not whole:
            length = f"{share * 60:.0f} min" if share * 60 >= 2 else f"{share * 3600:.0f} s"
            parts.append(text(middle, 224, length))
    return svg(parts, 232, width)


def timeline(counted: FileCount, ticks: Sequence[tuple[float, str]], width: int) -> bytes:
    """An SVG stroke for each cough, as tall as its score, with unmonitored time in grey."""
    scale = (width - LEFT - RIGHT) / counted.seconds
    tallest = dict(sorted((round(LEFT + e.start_s * scale), e.score or 0) for e in counted.events))
    parts = [
        f'<rect x="{LEFT + start * scale:.1f}" y="15" width="{(end - start) * scale:.1f}" '
        f'height="75" fill="{UNMONITORED}"/>'
        for start, end in counted.unheard
    ]
    parts += [line(x, 90, x, 90 - 75 * score, BLUE) for x, score in tallest.items()]
    parts += [line(LEFT, 90, width - RIGHT, 90), text(LEFT - 20, 20, 1), text(LEFT - 20, 94, 0)]
    for time, label in ticks[:: math.ceil(70 * len(ticks) / (width - LEFT - RIGHT)) or 1]:
        x = LEFT + time * scale
        parts += [line(x, 90, x, 95), text(x, 110, label)]
    return svg(parts, 118, width)


def wav_bytes(clip: Array, sample_rate: int) -> bytes:
    """A 16-bit WAV, raised to an audible level."""
    from coughkit.audio.encoding import encode_wav  # most counts need no libsndfile

    # Mere hiss must not be made as loud as a cough.
    gain = 20000 / max(np.abs(clip).max(), 12 * clip.std(), 1e-3)
    return encode_wav(np.trunc(clip * gain) / 2**15, sample_rate)


def svg(parts: Sequence[str], height: int, width: int) -> bytes:
    """A picture of these elements."""
    style = f'font-family="sans-serif" font-size="13" text-anchor="middle" fill="{GREY}"'
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {height}" '
        f"{style}>{''.join(parts)}</svg>"
    ).encode()


def line(x1: float, y1: float, x2: float, y2: float, colour: str = GREY) -> str:
    """An SVG element."""
    return f'<path d="M{x1:.1f} {y1:.1f}L{x2:.1f} {y2:.1f}" stroke="{colour}"/>'


def text(x: float, y: float, content: object) -> str:
    """An SVG element, centred on x."""
    return f'<text x="{x:.1f}" y="{y:.1f}">{html.escape(str(content))}</text>'
