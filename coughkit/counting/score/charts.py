"""Charts of the agreement between two sets of counts."""

from collections import defaultdict
from typing import Any

import numpy as np

from coughkit.contracts import Array
from coughkit.report.charts import BLUE, GREY, ORANGE, chart
from coughkit.report.measures import Results
from coughkit.report.page import Figure, number

MAX_LINES = 200
AXES = {"hour": "coughs an hour", "recording": "coughs"}


def agreement_charts(counts: Results) -> list[Figure]:
    """Bland-Altman, concordance, the correlation within subjects, and the absolute errors."""
    points = np.array([[p["reference"], p["found"]] for p in counts["periods"]], float)
    unit = AXES[counts["unit"]]
    within = [] if counts["rm_correlation"]["value"] is None else [_within(counts, points, unit)]
    return [
        _bland_altman(counts["difference"], points, unit),
        _concordance(counts, points, unit),
        *within,
        _errors(counts["absolute_errors"], counts["unit"]),
    ]


def lag_chart(onsets: Results, tolerance_s: float) -> Figure:
    """How far each matched onset is from the reference's."""
    bars = onsets["lag_histogram"]
    edges = np.linspace(-tolerance_s, tolerance_s, len(bars) + 1)
    return chart(
        lambda axes: axes.stairs(bars, edges, fill=True),
        f"Timing of the matched coughs; the median is {number(onsets['median_lag_s'])} s. A heap "
        "at either edge means that the sides' clocks or conventions differ.",
        "Found onset less reference onset (s)",
        "Coughs",
        height=2.4,
    )


def _dots(axes: Any, x: Array, y: Array) -> None:
    """Counts often coincide, so a dot grows with the number that it stands for."""
    places, repeats = np.unique(np.column_stack([x, y]), axis=0, return_counts=True)
    axes.scatter(*places.T, s=16 * np.sqrt(repeats), color=BLUE, alpha=0.6, linewidths=0, zorder=3)


def _bland_altman(difference: Results, points: Array, unit: str) -> Figure:
    def draw(axes: Any) -> None:
        _dots(axes, points.mean(axis=1), points[:, 1] - points[:, 0])
        for name, style in (("bias", "-"), ("lower", "--"), ("upper", "--")):
            line = difference[name]
            if line["value"] is not None:
                axes.axhline(line["value"], color=ORANGE, linestyle=style, linewidth=1)
            if name != "bias" and line["low"] is not None:
                axes.axhspan(line["low"], line["high"], color=ORANGE, alpha=0.12, linewidth=0)

    caption = (
        "Bland-Altman plot: the bias, and the limits of agreement with their intervals. A larger "
        "dot stands for several. If the dots fan out, the limits are too narrow for high counts."
    )
    return chart(draw, caption, f"Mean of the sides ({unit})", "Found less reference")


def _concordance(counts: Results, points: Array, unit: str) -> Figure:
    def draw(axes: Any) -> None:
        _dots(axes, *points.T)
        axes.plot(*[[0, max(points.max(), 1)]] * 2, ":", color=GREY)

    caption = (
        f"On the dotted line the sides agree. Concordance {number(counts['concordance']['value'])}"
        f", ICC {number(counts['icc']['value'])}."
    )
    return chart(draw, caption, f"Reference ({unit})", "Found")


def _within(counts: Results, points: Array, unit: str) -> Figure:
    correlation, rows = counts["rm_correlation"], defaultdict(list)
    for row, period in enumerate(counts["periods"]):
        rows[period["subject"]].append(row)
    repeated = [own for own in rows.values() if len(own) > 1]

    def draw(axes: Any) -> None:
        for index, own in enumerate(repeated[:MAX_LINES]):
            x, y = points[own].T
            ends = np.array([x.min(), x.max()])
            axes.plot(x, y, ".", color=f"C{index}", alpha=0.7)
            axes.plot(ends, y.mean() + correlation["slope"] * (ends - x.mean()), f"C{index}", lw=1)

    caption = (
        f"Repeated-measures correlation {number(correlation['value'])}: a line for each subject, "
        "all with one slope."
        + (f" The first {MAX_LINES} subjects are drawn." if len(repeated) > MAX_LINES else "")
    )
    return chart(draw, caption, f"Reference ({unit})", "Found")


def _errors(errors: Results, unit: str) -> Figure:
    sizes, shares = np.array([0, *errors["error"]]), np.array([0, *errors["share"]])

    def draw(axes: Any) -> None:
        axes.step([*sizes, max(1.05 * sizes[-1], 1)], [*shares, 1], where="post")
        axes.set_ylim(0, 1.02)

    within = ", ".join(f"{shares[sizes <= size][-1]:.0%} within {size}" for size in (2, 4, 8))
    caption = f"Of the {unit}s, {shares[sizes == 0][-1]:.0%} agree exactly, {within}."
    return chart(draw, caption, f"Absolute error ({AXES[unit]})", "Share with no more error")
