"""Charts of the agreement between two sets of counts."""

import itertools
import math
from collections import defaultdict

import numpy as np

from coughkit.agreement.plot import Plot
from coughkit.contracts import Array
from coughkit.counting.charts import BLUE, GREY
from coughkit.formats.score import AbsoluteErrors, CountAgreement, Limits, OnsetTotals
from coughkit.report.page import Figure, number

MAX_LINES = 200
ORANGE = "#c77700"
COLOURS = (BLUE, ORANGE, "#2e8b57", "#a23b72", "#5b5fc7", GREY)
AXES = {"hour": "coughs an hour", "recording": "coughs"}


def agreement_charts(counts: CountAgreement) -> list[Figure]:
    """Bland-Altman, concordance, the correlation within subjects, and the absolute errors."""
    points = np.array([[p["reference"], p["found"]] for p in counts["periods"]], float)
    unit = AXES[counts["unit"]]
    within = (
        [] if math.isnan(counts["rm_correlation"]["value"]) else [_within(counts, points, unit)]
    )
    return [
        _bland_altman(counts["difference"], points, unit),
        _concordance(counts, points, unit),
        *within,
        _errors(counts["absolute_errors"], counts["unit"]),
    ]


def lag_chart(onsets: OnsetTotals, tolerance_s: float) -> Figure:
    """How far each matched onset is from the reference's."""
    bars = onsets["lag_histogram"]
    edges = np.linspace(-tolerance_s, tolerance_s, len(bars) + 1)
    plot = Plot(edges, [0, *bars], height=240)
    for left, right, count in zip(edges, edges[1:], bars, strict=False):
        plot.box((left, 0), (right, count))
    return plot.figure(
        f"Timing of the matched coughs; the median is {number(onsets['median_lag_s'])} s. A heap "
        "at either edge means that the sides' clocks or conventions differ.",
        "Found onset minus reference onset (s)",
        "Coughs",
    )


def _dots(plot: Plot, x: Array, y: Array) -> None:
    """Counts often coincide, so a dot grows with the number that it stands for."""
    places, repeats = np.unique(np.column_stack([x, y]), axis=0, return_counts=True)
    for place, number_there in zip(places.tolist(), repeats, strict=True):
        plot.dot(place, 3 * number_there**0.25)


def _bland_altman(difference: Limits, points: Array, unit: str) -> Figure:
    x, y = points.mean(axis=1), points[:, 1] - points[:, 0]
    bias, limits = difference["bias"], (difference["lower"], difference["upper"])
    levels = [level for limit in limits for level in (limit["value"], limit["low"], limit["high"])]
    plot = Plot(x, [*y, *filter(math.isfinite, levels)])
    left, right = plot.x_range
    plot.path([(left, bias["value"]), (right, bias["value"])], ORANGE)
    for limit in limits:
        if math.isfinite(limit["value"]):
            plot.path([(left, limit["value"]), (right, limit["value"])], ORANGE, "5 3")
        if math.isfinite(limit["low"]):
            plot.box((left, limit["low"]), (right, limit["high"]), ORANGE, 0.12)
    _dots(plot, x, y)
    caption = (
        "Bland-Altman plot: the bias, and the limits of agreement with their intervals. A larger "
        "dot stands for several. If the dots fan out, the limits are too narrow for high counts."
    )
    return plot.figure(caption, f"Mean of the sides ({unit})", "Found minus reference")


def _concordance(counts: CountAgreement, points: Array, unit: str) -> Figure:
    ends = (0, max(points.max(), 1))
    plot = Plot(ends, ends)
    plot.path(zip(ends, ends, strict=True), GREY, "2 3")
    _dots(plot, *points.T)
    caption = (
        f"On the dotted line the sides agree. Concordance {number(counts['concordance']['value'])}"
        f", ICC {number(counts['icc']['value'])}."
    )
    return plot.figure(caption, f"Reference ({unit})", "Found")


def _within(counts: CountAgreement, points: Array, unit: str) -> Figure:
    correlation, rows = counts["rm_correlation"], defaultdict(list)
    for row, period in enumerate(counts["periods"]):
        rows[period["subject"]].append(row)
    repeated = [theirs for theirs in rows.values() if len(theirs) > 1]
    groups = [points[theirs] for theirs in repeated[:MAX_LINES]]
    lines = [
        [(end, y.mean() + correlation["slope"] * (end - x.mean())) for end in (x.min(), x.max())]
        for x, y in (group.T for group in groups)
    ]
    plot = Plot(*np.concatenate([*groups, *lines]).T)
    for group, ends, colour in zip(groups, lines, itertools.cycle(COLOURS)):
        plot.path(ends, colour)
        for point in group.tolist():
            plot.dot(point, colour=colour)
    caption = (
        f"Repeated-measures correlation {number(correlation['value'])}: a line for each subject, "
        "all with one slope."
        + (f" The first {MAX_LINES} subjects are drawn." if len(repeated) > MAX_LINES else "")
    )
    return plot.figure(caption, f"Reference ({unit})", "Found")


def _errors(errors: AbsoluteErrors, unit: str) -> Figure:
    sizes, shares = np.array([0, *errors["error"]]), np.array([0, *errors["share"]])
    edges = np.repeat([*sizes, max(1.05 * sizes[-1], 1)], 2)[1:-1]
    plot = Plot(edges, (0, 1))
    plot.path(zip(edges, np.repeat(shares, 2), strict=True))
    within = ", ".join(f"{shares[sizes <= size][-1]:.0%} within {size}" for size in (2, 4, 8))
    caption = f"Of the {unit}s, {shares[sizes == 0][-1]:.0%} agree exactly, {within}."
    return plot.figure(caption, f"Absolute error ({AXES[unit]})", "Share with no more error")
