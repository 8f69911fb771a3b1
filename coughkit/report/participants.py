"""Report sections on who was studied: their flow through the study, and a table of them."""

import textwrap
from typing import Any

from coughkit.data.cohort import REASONS
from coughkit.formats.data import DataSummary
from coughkit.formats.metrics import Numbers
from coughkit.formats.run import Participants, RunMetrics, TaskMetrics
from coughkit.report import charts
from coughkit.report.measures import GROUP_NAMES
from coughkit.report.page import Figure, Section, Table


def participant_section(run: RunMetrics) -> Section:
    """The flow, and a table for each task."""
    tasks = run["tasks"]
    tables = [_table(name, task["participants"], task["unit"]) for name, task in tasks.items()]
    return Section("Who was studied", [_flow(run["data"], tasks), *tables])


def _flow(data: DataSummary, tasks: dict[str, TaskMetrics]) -> Figure:
    listed, *losses = data["flow"]
    caption, lost = "Flow of recordings and people.", ["None was left out"]
    if losses:
        caption += " The files that were left out are listed below."
        lost = ["Recordings left out:"]
    for step in losses:
        text = f"{step['recordings']:,} {REASONS[step['reason']]}"
        if step["subjects"]:
            text += f" ({step['subjects']:,} subjects lost)"
        lost += textwrap.wrap(text, 58, subsequent_indent="    ")
    rows = [[step["reason"], step["recordings"], step["subjects"]] for step in data["flow"]]
    rows.append(["used", data["usable"], data["subjects"]])
    tested = []
    for name, task in tasks.items():
        count = task["n"] if task["level"] == "recording" else task["recordings"]
        tested.append(f"Tested for {name[:24]}: {_size(count, task['subjects'], data['unit'])}")
        rows.append([f"tested for {name}", count, task["subjects"]])
    boxes = [
        [f"Listed: {_size(listed['recordings'], listed['subjects'], 'subjects')}"],
        lost,
        [f"Used: {_size(data['usable'], data['subjects'], data['unit'])}"],
        tested,
    ]
    return _flow_chart(boxes, caption, Table(["step", "recordings", "subjects"], rows))


def _size(recordings: int, people: int, unit: str) -> str:
    whose = f" from {people:,} {unit}" if people and unit != "recordings" else ""
    return f"{recordings:,} recordings{whose}"


def _flow_chart(boxes: list[list[str]], caption: str, data: Table) -> Figure:
    """Boxes of lines, from top to bottom. The second stands aside, and the arrow passes it."""
    lines = sum(len(box) + 2 for box in boxes)

    def draw(axes: Any) -> None:
        axes.set(xlim=(0, 1), ylim=(lines - 0.5, -0.5))
        axes.set_axis_off()
        top, arrow = 0.0, {"arrowstyle": "->", "color": charts.GREY}
        for place, box in enumerate(boxes):
            middle, is_aside = top + len(box) / 2 + 0.3, place == 1
            left, colour = (0.36, charts.GREY) if is_aside else (0.03, charts.BLUE)
            frame = {"boxstyle": "square,pad=0.5", "facecolor": "white", "edgecolor": colour}
            axes.text(left, middle, "\n".join(box), va="center", bbox=frame, linespacing=1.4)
            if is_aside:
                axes.annotate("", (0.35, middle), (0.12, middle), arrowprops=arrow)
            elif place:
                passed = len(boxes[1]) + 2 if place == 2 else 0
                axes.annotate("", (0.12, top - 0.2), (0.12, top - 1.2 - passed), arrowprops=arrow)
            top += len(box) + 2

    return charts.chart(draw, caption, wide=True, height=0.23 * lines, data=data)


def _table(task: str, participants: Participants, unit: str) -> Table:
    groups, sizes = participants["groups"], participants["groups"].values()
    rows = [["Recordings", *(f"{size['recordings']:,}" for size in sizes)]]
    if unit != "recordings" or any(size["subjects"] < size["recordings"] for size in sizes):
        title = f"{GROUP_NAMES[unit].capitalize()}s"
        rows.append([title, *(f"{size['subjects']:,}" for size in sizes)])
    for name, column in participants["columns"].items():
        cells = [column[group] for group in groups]
        if "quartiles" in cells[0]:
            rows.append([f"{name}, median (IQR)", *(_quartiles(c["quartiles"]) for c in cells)])
        for level in sorted({level for cell in cells for level in cell.get("counts", ())}):
            rows.append([f"{name}: {level}", *(_share(cell["counts"], level) for cell in cells)])
        if any(cell["missing"] for cell in cells):
            rows.append([f"{name}: missing", *(f"{cell['missing']:,}" for cell in cells)])
    caption = (
        "A person counts once, with the values of their first recording. Shares are of those with "
        "a value."
    )
    return Table([f"By '{task}'" if len(groups) > 1 else f"For '{task}'", *groups], rows, caption)


def _quartiles(values: Numbers) -> str:
    texts = [f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}" for value in values]
    return f"{texts[1]} ({texts[0]} to {texts[2]})" if texts else ""


def _share(counts: dict[str, int], level: str) -> str:
    count, total = counts.get(level, 0), sum(counts.values())
    return f"{count:,} ({count / total:.0%})" if total else ""
