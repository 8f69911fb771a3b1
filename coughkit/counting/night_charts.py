"""A patient's nights as pictures: a heat map of hours, and the rate night by night."""

import math
from itertools import pairwise

import numpy as np

from coughkit.counting.charts import BLUE, UNMONITORED, line, svg, text
from coughkit.counting.nights import Patient
from coughkit.counting.rates import WHOLE
from coughkit.counting.report import SHORTEST_FOR_A_RATE_S

LEFT, RIGHT, ROW, NARROWEST_CELL = 52, 4, 28, 35
LEAST_RATE = 5  # so that a single cough is not drawn as the worst there could be
TOP, FLOOR, LABEL_ROOM = 24, 190, 55


def heat_map(patient: Patient, width: int) -> bytes:
    """An SVG row for each night and a cell for each hour, shaded by coughs for a monitored hour.

    Hours that do not fit the `width` go in further panels below.
    """
    nights, hours = patient.nights, patient.calendar.night_hours
    seconds = np.array([night.minute_s.reshape(hours, 60).sum(axis=1) for night in nights])
    coughs = np.array([night.minute_coughs.reshape(hours, 60).sum(axis=1) for night in nights])
    rates = 3600 * coughs / np.where(seconds < SHORTEST_FOR_A_RATE_S, np.nan, seconds)
    highest = np.nanmax(rates, initial=LEAST_RATE)
    panels = math.ceil(hours / ((width - LEFT - RIGHT) // NARROWEST_CELL))
    columns, height = math.ceil(hours / panels), 30 + ROW * len(nights)
    slot, parts = (width - LEFT - RIGHT) / columns, []
    for hour in range(hours):
        panel, column = divmod(hour, columns)
        x, clock = LEFT + slot * column, (patient.calendar.night_start + hour) % 24
        label = f"{clock:02d}:00" if slot > 50 else f"{clock:02d}"
        parts.append(text(x + slot / 2, panel * height + 16, label))
        for row, night in enumerate(nights):
            y, rate = panel * height + 24 + row * ROW, rates[row, hour]
            if column == 0:
                parts.append(text(LEFT / 2, y + 18, f"{night.evening:%d %b}"))
            is_whole = seconds[row, hour] >= WHOLE * 3600
            parts.append(_cell(x, y, slot, rate, rate / highest, is_whole))
    return svg(parts, panels * height, width)


def _cell(x: float, y: float, width: float, rate: float, shade: float, is_whole: bool) -> str:
    fill, depth, shown = UNMONITORED, 1.0, "–"
    if not math.isnan(rate):
        fill, depth, shown = BLUE, 0.04 + 0.96 * shade, f"{rate:.0f}{'' if is_whole else '*'}"
    ink = "#fff" if shade > 0.6 else "#1c2733"
    return (
        f'<rect x="{x + 1:.1f}" y="{y + 1}" width="{width - 2:.1f}" height="{ROW - 2}" '
        f'fill="{fill}" fill-opacity="{depth:.2f}"/>'
        f'<g fill="{ink}">{text(x + width / 2, y + 18, shown)}</g>'
    )


def trend_chart(patient: Patient, width: int) -> bytes:
    """An SVG point for each night's rate, on a line of dates, with the baseline's level dashed.

    A partly monitored night is hollow, and one with too little audio is a cross on the axis.
    """
    first, last = patient.nights[0].evening, patient.nights[-1].evening
    slot = (width - 2 * 22) / max((last - first).days + 1, 4)
    highest = max([LEAST_RATE, *(night.per_hour or 0 for night in patient.usable)])

    def height_of(rate: float | None) -> float:
        return FLOOR - (FLOOR - TOP) * (rate or 0) / highest

    xs = {
        night.evening: 22 + slot * ((night.evening - first).days + 0.5) for night in patient.nights
    }
    points = [(xs[night.evening], height_of(night.per_hour)) for night in patient.usable]
    parts = [line(16, FLOOR, width - RIGHT, FLOOR), text(6, FLOOR + 4, 0)]
    if (baseline := patient.baseline_rate) is not None:
        y, key = height_of(baseline), line(width / 2 - 70, 226, width / 2 - 46, 226)
        parts.append(f'<g stroke-dasharray="4 4">{line(16, y, width - RIGHT, y)}{key}</g>')
        parts.append(text(width / 2 + 10, 230, f"baseline {baseline:,.1f}"))
    parts += [line(*before, *after, BLUE) for before, after in pairwise(points)]
    dated_x = numbered_x = -math.inf
    for night in patient.nights:
        x, y = xs[night.evening], height_of(night.per_hour)
        if x - dated_x >= LABEL_ROOM:
            parts.append(text(x, FLOOR + 18, f"{night.evening:%d %b}"))
            dated_x = x
        if night.is_too_short:
            parts += [line(x - 4, FLOOR - tilt, x + 4, FLOOR + tilt) for tilt in (-4, 4)]
            continue
        fill, star = ("#fff", "*") if night.is_partial else (BLUE, "")
        parts.append(f'<circle cx="{x:.1f}" cy="{y:.1f}" r="4" fill="{fill}" stroke="{BLUE}"/>')
        if x - numbered_x >= NARROWEST_CELL:
            parts.append(text(x, y - 10, f"{night.per_hour:.0f}{star}"))
            numbered_x = x
    return svg(parts, 238, width)
