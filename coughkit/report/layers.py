"""How well each layer of a backbone predicts the label, where the folds chose among them."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from coughkit.formats.run import TaskMetrics
from coughkit.report.page import Figure, Section, Table, number

HOW = (
    "Each layer is judged by a linear probe, cross-validated within the training part, so no test "
    "recording has a say."
)


def layer_sections(name: str, task: TaskMetrics) -> list[Section]:
    """Of a run: the curves, and the layers that its networks read."""
    if "layers" not in task:
        return []
    curves, rows = {}, []
    for model, choices in task["layers"].items():
        curves[model] = np.mean([choice["scores"] for choice in choices], axis=0).tolist()
        counts = Counter(layer for choice in choices for layer in choice["chosen"])
        read = ", ".join(f"{layer} ({count})" for layer, count in sorted(counts.items()))
        best, last = max(curves[model]), curves[model][-1]
        rows.append(
            [model, read, len(choices), curves[model].index(best), number(best), number(last)]
        )
    columns = ["Model", "Layers read (by how many networks)", "Networks", "Best layer"]
    table = Table([*columns, "Its score", "The last layer's"], rows, text_columns=2)
    figure = layer_chart(curves, is_number="classes" not in task)
    return [Section(f"Score by layer: {name}", [figure, table])]


def layer_chart(curves: Mapping[str, Sequence[float]], is_number: bool) -> Figure:
    """A line for each model, from its input to its last layer."""
    from coughkit.report.charts import chart

    def draw(axes: Any) -> None:
        for (model, scores), marker in zip(curves.items(), "osD^vPX" * len(curves), strict=False):
            axes.plot(scores, marker=marker, label=model)
        axes.xaxis.get_major_locator().set_params(integer=True)

    caption = f"{HOW} These are means over the folds, and no estimate of the model's result."
    return chart(draw, caption, "Layer", "R squared" if is_number else "AUROC", wide=True)
