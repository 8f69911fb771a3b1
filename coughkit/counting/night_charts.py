"""A patient's nights as pictures: a heat map of hours, and the rate night by night."""

import math
from collections.abc import Sequence
from itertools import pairwise

from coughkit.counting.charts import BLUE, UNMONITORED, WIDTH, line, svg, text
from coughkit.counting.periods import Calendar
from coughkit.counting.rates import Night

LEFT, RIGHT, ROW = 110, 30, 28
LEAST_RATE = 5  # so that a single cough is not drawn as the worst there could be
LEAST_MONITORED_S = 600  # less says little about an hour, and must not set the scale


def heat_map(nights: Sequence[Night], calendar: Calendar) -> bytes:
    """An SVG row for each night and a cell for each hour, shaded by coughs for a monitored hour."""
    hours = [(calendar.night_start + n) % 24 for n in range(calendar.night_hours)]
    cells: dict[tuple[int, int], tuple[float, int]] = {}
    for row, night in enumerate(nights):
        for span, seconds, coughs in night.hours:  # a repeated hour shares its cell
            place = row, hours.index(calendar.local(span.start_ms).hour)
            earlier = cells.get(place, (0.0, 0))
            cells[place] = earlier[0] + seconds, earlier[1] + coughs
    rates = {
        place: 3600 * coughs / seconds for place, (seconds, coughs) in cells.items() if seconds
    }
    sure = [rate for place, rate in rates.items() if cells[place][0] >= LEAST_MONITORED_S]
    top, slot = max([LEAST_RATE, *(sure or rates.values())]), (WIDTH - LEFT - RIGHT) / len(hours)
    minutes = ":00" if slot > 50 else ""
    parts = [text(LEFT + slot * (n + 0.5), 16, f"{h:02d}{minutes}") for n, h in enumerate(hours)]
    for row, night in enumerate(nights):
        y = 24 + row * ROW
        parts.append(text(LEFT / 2, y + 18, f"{night.evening:%a %d %b}"))
        for column in range(len(hours)):
            x, rate = LEFT + slot * column, rates.get((row, column))
            depth = 1 if rate is None else 0.04 + 0.96 * min(rate / top, 1)
            parts.append(
                f'<rect x="{x + 1:.1f}" y="{y + 1}" width="{slot - 2:.1f}" height="{ROW - 2}" '
                f'fill="{UNMONITORED if rate is None else BLUE}" fill-opacity="{depth:.2f}"/>'
            )
            star = "*" if rate is not None and cells[row, column][0] < 3420 else ""
            shown = "–" if rate is None else f"{rate:.0f}{star}"
            colour = "#fff" if rate is not None and depth > 0.6 else "#1c2733"
            parts.append(f'<g fill="{colour}">{text(x + slot / 2, y + 18, shown)}</g>')
    return svg(parts, 30 + ROW * len(nights))


def trend_chart(nights: Sequence[Night], baseline_rate: float | None) -> bytes:
    """An SVG point for each night's rate, on a line of dates, with the baseline's level dashed."""
    first, rates = nights[0].evening.toordinal(), [night.per_hour or 0 for night in nights]
    days, top = nights[-1].evening.toordinal() - first + 1, 1.15 * max(LEAST_RATE, *rates)
    slot = (WIDTH - LEFT - RIGHT) / max(days, 4)
    points = [
        (LEFT + slot * (n.evening.toordinal() - first + 0.5), 190 - 170 * rate / top)
        for n, rate in zip(nights, rates, strict=True)
    ]
    parts = [line(LEFT, 190, WIDTH - RIGHT, 190), text(LEFT - 20, 194, 0)]
    if baseline_rate is not None:
        y = 190 - 170 * baseline_rate / top
        parts.append(f'<g stroke-dasharray="4 4">{line(LEFT, y, WIDTH - RIGHT, y)}</g>')
        parts.append(text(LEFT / 2 + 15, min(y + 4, 178), f"baseline {baseline_rate:.0f}"))
    parts += [line(*before, *after, BLUE) for before, after in pairwise(points)]
    labelled_x = -math.inf
    for night, rate, (x, y) in zip(nights, rates, points, strict=True):
        parts.append(f'<circle cx="{x:.1f}" cy="{y:.1f}" r="4" fill="{BLUE}"/>')
        if x - labelled_x >= 55:
            parts += [text(x, y - 10, f"{rate:.0f}"), text(x, 208, f"{night.evening:%d %b}")]
            labelled_x = x
    return svg(parts, 216)
