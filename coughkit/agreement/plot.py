"""A small plot with axes, as SVG. matplotlib would add a quarter to the size of coughkit-lite."""

import math
from collections.abc import Collection, Iterable, Sequence

from coughkit.counting.charts import BLUE, line, svg, text
from coughkit.report.page import Figure

WIDTH, LEFT, RIGHT, TOP, BOTTOM = 400, 62, 14, 12, 46
Point = Sequence[float]


class Plot:
    """Its axes take in every one of `xs` and `ys`. What is drawn is given in their units."""

    def __init__(self, xs: Collection[float], ys: Collection[float], height: int = 320) -> None:
        self.x_range, self.y_range, self.height = _padded(xs), _padded(ys), height
        self._parts: list[str] = []

    def dot(self, point: Point, radius: float = 2.5, colour: str = BLUE) -> None:
        """`radius` is in pixels."""
        x, y = self._place(point)
        self._parts.append(
            f'<circle cx="{x:.1f}" cy="{y:.1f}" r="{radius:.1f}" fill="{colour}" opacity=".6"/>'
        )

    def path(self, points: Iterable[Point], colour: str = BLUE, dashes: str = "none") -> None:
        """A line through them."""
        places = " ".join(f"{x:.1f},{y:.1f}" for x, y in map(self._place, points))
        style = f'fill="none" stroke="{colour}" stroke-width="1.4" stroke-dasharray="{dashes}"'
        self._parts.append(f'<polyline points="{places}" {style}/>')

    def box(self, corner: Point, opposite: Point, colour: str = BLUE, opacity: float = 1) -> None:
        """A filled rectangle."""
        (x1, y1), (x2, y2) = self._place(corner), self._place(opposite)
        self._parts.append(
            f'<rect x="{min(x1, x2):.1f}" y="{min(y1, y2):.1f}" width="{abs(x2 - x1):.1f}" '
            f'height="{abs(y2 - y1):.1f}" fill="{colour}" opacity="{opacity}"/>'
        )

    def figure(self, caption: str, x_title: str, y_title: str) -> Figure:
        """With its axes."""
        base, middle = self.height - BOTTOM, (TOP + self.height - BOTTOM) / 2
        axes = [line(LEFT, base, WIDTH - RIGHT, base), line(LEFT, TOP, LEFT, base)]
        for value in _ticks(*self.x_range):
            x = self._place((value, 0))[0]
            axes += [line(x, base, x, base + 4), text(x, base + 18, f"{value:zg}")]
        for value in _ticks(*self.y_range):
            y = self._place((0, value))[1]
            label = text(LEFT - 7, y + 4, f"{value:zg}")
            axes += [line(LEFT - 4, y, LEFT, y), f'<g text-anchor="end">{label}</g>']
        axes.append(text((LEFT + WIDTH - RIGHT) / 2, self.height - 8, x_title))
        axes.append(f'<g transform="rotate(-90)">{text(-middle, 14, y_title)}</g>')
        return Figure(svg([*self._parts, *axes], self.height, WIDTH), caption)

    def _place(self, point: Point) -> tuple[float, float]:
        (left, right), (low, high) = self.x_range, self.y_range
        return (
            LEFT + (point[0] - left) / (right - left) * (WIDTH - LEFT - RIGHT),
            TOP + (high - point[1]) / (high - low) * (self.height - TOP - BOTTOM),
        )


def _padded(values: Collection[float]) -> tuple[float, float]:
    low, high = min(values), max(values)
    margin = 0.05 * (high - low) or 1
    return low - margin, high + margin


def _ticks(low: float, high: float) -> list[float]:
    """Round values, three to seven of them."""
    unit = 10 ** math.floor(math.log10((high - low) / 7))
    step = next(unit * times for times in (1, 2, 5, 10) if (high - low) / (unit * times) <= 7)
    return [step * number for number in range(math.ceil(low / step), math.floor(high / step) + 1)]
