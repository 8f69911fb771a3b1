"""Charts, drawn with matplotlib."""

import io
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import matplotlib
import numpy as np
from cycler import cycler
from matplotlib.figure import Figure as Canvas

from coughkit.formats.estimate import Estimate
from coughkit.formats.metrics import Curves, Numbers
from coughkit.formats.run import History
from coughkit.report.page import APPROXIMATE_NOTE, Figure, Table

BLUE, ORANGE, GREY = "#1f6fb2", "#c77700", "#8592a0"
STYLE: Any = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": cycler(color=[BLUE, ORANGE, "#2e8b57", "#a23b72", "#5b5fc7", GREY]),
    "legend.frameon": False,
    "text.parse_math": False,  # a user's '$' is not a formula
    "svg.fonttype": "none",
    "svg.hashsalt": "coughkit",
    "font.size": 10,
}


def chart(
    draw: Callable[[Any], object],
    caption: str,
    x: str = "",
    y: str = "",
    wide: bool = False,
    height: float = 3.2,
    data: Table | None = None,
) -> Figure:
    """The figure that `draw(axes)` makes, in the house style. Its `data` defaults to its lines."""
    with matplotlib.rc_context(STYLE), warnings.catch_warnings(action="ignore"):
        canvas = Canvas(figsize=(9 if wide else 4, height), layout="constrained")
        axes = canvas.add_subplot(xlabel=x, ylabel=y)
        draw(axes)
        named_lines = len(axes.get_legend_handles_labels()[1])
        if 3 < named_lines <= 12 and not wide:
            canvas.legend(loc="outside upper center", ncols=2)
        elif 1 < named_lines <= 12:
            axes.legend()
        image = io.BytesIO()
        canvas.savefig(image, format="svg", metadata={"Date": None, "Creator": None})
    points = [
        [str(line.get_label()).replace("_child", "line ").lstrip("_"), *point]
        for line in axes.lines
        if line.get_linestyle() != ":"  # only a guide
        for point in np.asarray(line.get_xydata()).tolist()
    ]
    data = data or Table(["series", x or "x", y or "y"], points)
    return Figure(image.getvalue(), caption, "wide" if wide else "half", data=data)


def curve_charts(by_class: Mapping[str, Curves], band: Curves | None) -> list[Figure]:
    """ROC with any `band`, precision-recall and calibration, with a line for each judged class."""

    def plot(axes: Any, name: str, x: Numbers, y: Numbers, marker: str = "") -> None:
        axes.plot(np.array(x, float), np.array(y, float), label=name, marker=marker)
        axes.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02))

    def roc(axes: Any) -> None:
        for name, curves in by_class.items():
            false_positive_rates = 1 - np.array(curves["specificity"], float)
            plot(axes, name, [*false_positive_rates, 0], [*curves["sensitivity"], 0])
        axes.plot([0, 1], [0, 1], ":", color=GREY)
        if band:
            rates = band["false_positive_rate"]
            axes.fill_between(rates, band["low"], band["high"], alpha=0.15, linewidth=0)
            for end in ("low", "high"):
                axes.plot(rates, band[end], linewidth=0, label=f"_95% band, {end}")

    def precision_recall(axes: Any) -> None:
        for name, curves in by_class.items():
            plot(axes, name, curves["sensitivity"], curves["precision"])

    def calibration(axes: Any) -> None:
        for name, curves in by_class.items():
            plot(axes, name, curves["predicted"], curves["observed"], "o")
        axes.plot([0, 1], [0, 1], ":", color=GREY)

    of_roc = "ROC curve. The dotted line is chance."
    if band:
        of_roc += " Shaded: the 95% confidence band, at each specificity."
    of_precision = "Precision-recall curve. Precision depends on how common the class is."
    of_calibration = "Calibration. On the dotted line, a score is a true probability."
    return [
        chart(roc, of_roc, "1 - specificity", "Sensitivity"),
        chart(precision_recall, of_precision, "Sensitivity", "Precision"),
        chart(calibration, of_calibration, "Score", "Share that is positive"),
    ]


def decision_chart(curve: Curves) -> Figure:
    """Net benefit at each risk, beside acting on everyone and on nobody."""

    def draw(axes: Any) -> None:
        axes.plot(curve["risk"], curve["model"], label="the model")
        axes.plot(curve["risk"], curve["everyone"], label="act on everyone")
        axes.plot([0, 1], [0, 0], color=GREY, label="act on nobody")
        top = max(curve["everyone"][0], 0.01)
        axes.set(xlim=(0, 1), ylim=(-0.25 * top, 1.1 * top))

    caption = (
        "Decision curve. If you would act at a given risk, the model helps where its line is above "
        "both others. It takes scores for risks, and holds only at this study's prevalence."
    )
    return chart(draw, caption, "Risk at which to act", "Net benefit")


def forest_chart(
    rows: Sequence[tuple[str, Estimate]],
    caption: str,
    x: str,
    guide: float | None,
    colours: Sequence[str] | str = BLUE,
) -> Figure:
    """Each named estimate as a point on its interval, with a dotted line at `guide`."""
    ends = np.array([[e["value"], e["low"], e["high"]] for _, e in rows], float).reshape(-1, 3)
    labels = [f"{name[:60]}*" if e.get("approximate") else name[:60] for name, e in rows]
    if any(estimate.get("approximate") for _, estimate in rows):
        caption += f" {APPROXIMATE_NOTE}"

    def draw(axes: Any) -> None:
        axes.hlines(range(len(rows)), ends[:, 1], ends[:, 2], color=colours)
        axes.scatter(ends[:, 0], range(len(rows)), 25, colours, marker="s", zorder=2)
        if guide is not None:
            axes.axvline(guide, linestyle=":", color=GREY)
        axes.set_yticks(range(len(rows)), labels)
        axes.set_ylim(len(rows) - 0.4, -0.6)

    points = [[name, *numbers] for (name, _), numbers in zip(rows, ends.tolist(), strict=True)]
    data = Table(["group", x, "low", "high"], points)
    return chart(draw, caption, x, wide=True, height=0.8 + 0.26 * len(rows), data=data)


def learning_chart(
    histories: Sequence[History], series: Mapping[str, str], caption: str, y: str
) -> Figure:
    """A line for each network and each of `series` (key in a history row: its name)."""

    def draw(axes: Any) -> None:
        for colour, (column, name) in enumerate(series.items()):
            for index, history in enumerate(histories):
                values = np.array([row.get(column) for row in history], float)
                epochs, label = range(1, len(values) + 1), None if index else name
                axes.plot(epochs, values, ".-", color=f"C{colour}", alpha=0.8, label=label)
        axes.xaxis.get_major_locator().set_params(integer=True)

    return chart(draw, caption, "Epoch", y)


def box_chart(groups: Mapping[str, Sequence[float]], caption: str, y: str) -> Figure:
    """A box for each group, over its points."""

    def draw(axes: Any) -> None:
        boxes, median = list(groups.values()), {"color": ORANGE}
        axes.boxplot(boxes, tick_labels=list(groups), showfliers=False, medianprops=median)
        for place, values in enumerate(boxes, 1):
            spread = np.linspace(-0.1, 0.1, len(values))
            axes.plot(place + spread, values, ".", color=BLUE, alpha=0.5)

    data = Table(["group", y], [[name, value] for name in groups for value in groups[name]])
    return chart(draw, caption, y=y, wide=len(groups) > 4, data=data)
