"""Charts, drawn with matplotlib."""

import io
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import matplotlib
import numpy as np
from cycler import cycler
from matplotlib.figure import Figure as Canvas

from coughkit.report.page import Figure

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
) -> Figure:
    """The figure that `draw(axes)` makes, in the house style."""
    with matplotlib.rc_context(STYLE), warnings.catch_warnings(action="ignore"):
        canvas = Canvas(figsize=(9 if wide else 4, height), layout="constrained")
        axes = canvas.add_subplot(xlabel=x, ylabel=y)
        draw(axes)
        if 1 < len(axes.get_legend_handles_labels()[1]) <= 12:
            axes.legend()
        image = io.BytesIO()
        canvas.savefig(image, format="svg", metadata={"Date": None, "Creator": None})
    return Figure(image.getvalue(), caption, "wide" if wide else "half")


def curve_charts(curves: Mapping[str, Mapping[str, Any]]) -> list[Figure]:
    """ROC, precision-recall and calibration, with a line for each judged class."""

    def lines(
        points: Callable[[dict[str, Any]], tuple[Any, Any]], diagonal: bool, marker: str = ""
    ) -> Callable[[Any], None]:
        def draw(axes: Any) -> None:
            for name, found in curves.items():
                axes.plot(
                    *points({k: np.array(v, float) for k, v in found.items()}),
                    label=name,
                    marker=marker,
                )
            if diagonal:
                axes.plot([0, 1], [0, 1], ":", color=GREY)
            axes.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02))

        return draw

    return [
        chart(
            lines(
                lambda c: (np.append(1 - c["specificity"], 0), np.append(c["sensitivity"], 0)), True
            ),
            "ROC curve. The dotted line is chance.",
            "1 - specificity",
            "Sensitivity",
        ),
        chart(
            lines(lambda c: (c["sensitivity"], c["precision"]), False),
            "Precision-recall curve. Precision depends on how common the class is.",
            "Sensitivity",
            "Precision",
        ),
        chart(
            lines(lambda c: (c["predicted"], c["observed"]), True, "o"),
            "Calibration. On the dotted line, a score is a true probability.",
            "Score",
            "Share that is positive",
        ),
    ]


def learning_chart(
    histories: Sequence[Sequence[Mapping[str, float]]],
    series: Mapping[str, str],
    caption: str,
    y: str,
) -> Figure:
    """A line for each network and each of `series` (key in a history row: its name)."""

    def draw(axes: Any) -> None:
        for colour, (column, name) in enumerate(series.items()):
            for index, history in enumerate(histories):
                values = np.array([row.get(column) for row in history], float)
                axes.plot(
                    range(1, len(values) + 1),
                    values,
                    ".-",
                    color=f"C{colour}",
                    alpha=0.8,
                    label=None if index else name,
                )
        axes.xaxis.get_major_locator().set_params(integer=True)

    return chart(draw, caption, "Epoch", y)


def box_chart(groups: Mapping[str, Sequence[float]], caption: str, y: str) -> Figure:
    """A box for each group, over its points."""

    def draw(axes: Any) -> None:
        axes.boxplot(
            list(groups.values()),
            tick_labels=list(groups),
            showfliers=False,
            medianprops={"color": ORANGE},
        )
        for place, values in enumerate(groups.values(), 1):
            axes.plot(
                place + np.linspace(-0.1, 0.1, len(values)), values, ".", color=BLUE, alpha=0.5
            )

    return chart(draw, caption, y=y, wide=len(groups) > 4)
