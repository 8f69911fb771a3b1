"""Report sections on who was studied: their flow through the study, and a table of them."""

import textwrap
from typing import Any

from coughkit.data.cohort import REASONS
from coughkit.report import charts
from coughkit.report.measures import GROUP_NAMES, Results
from coughkit.report.page import Figure, Section, Table


def participant_section(run: Results) -> Section:
    """The flow, and a table for each task."""
    tables = [
        _table(name, found["participants"], found["unit"]) for name, found in run["tasks"].items()
    ]
    return Section("Who was studied", [_flow(run["data"], run["tasks"]), *tables])


def _flow(data: Results, tasks: Results) -> Figure:
    listed, *losses = data["flow"]

    def size(recordings: int, people: int, unit: str = "subjects") -> str:
        whose = f" from {people:,} {unit}" if people and unit != "recordings" else ""
        return f"{recordings:,} recordings{whose}"

    lost = [
        f"{step['recordings']:,} {REASONS[step['reason']]}"
        + f" ({step['subjects']:,} subjects lost)" * bool(step["subjects"])
        for step in losses
    ]
    tested = {
        name: (
            found["recordings"] if found["level"] != "recording" else found["n"],
            found["subjects"],
        )
        for name, found in tasks.items()
    }
    boxes = [
        [f"Listed: {size(listed['recordings'], listed['subjects'])}"],
        [
            "Recordings left out:",
            *(part for line in lost for part in textwrap.wrap(line, 58, subsequent_indent="    ")),
        ]
        if lost
        else ["None was left out"],
        [f"Used: {size(data['usable'], data['subjects'], data['unit'])}"],
        [f"Tested for {name[:24]}: {size(*own, data['unit'])}" for name, own in tested.items()],
    ]
    lines = sum(len(box) + 2 for box in boxes)

    def draw(axes: Any) -> None:
        axes.set(xlim=(0, 1), ylim=(lines - 0.5, -0.5))
        axes.set_axis_off()
        top, arrow = 0.0, {"arrowstyle": "->", "color": charts.GREY}
        for place, box in enumerate(boxes):
            middle, is_aside = top + len(box) / 2 + 0.3, place == 1
            frame = {
                "boxstyle": "square,pad=0.5",
                "facecolor": "white",
                "edgecolor": charts.GREY if is_aside else charts.BLUE,
            }
            axes.text(
                0.36 if is_aside else 0.03,
                middle,
                "\n".join(box),
                va="center",
                bbox=frame,
                linespacing=1.4,
            )
            if is_aside:
                axes.annotate("", (0.35, middle), (0.12, middle), arrowprops=arrow)
            elif place:
                axes.annotate(
                    "",
                    (0.12, top - 0.2),
                    (0.12, top - 1.2 - (len(boxes[1]) + 2) * (place == 2)),
                    arrowprops=arrow,
                )
            top += len(box) + 2

    rows = [[step["reason"], step["recordings"], step["subjects"]] for step in data["flow"]]
    rows += [
        ["used", data["usable"], data["subjects"]],
        *([f"tested for {n}", *own] for n, own in tested.items()),
    ]
    caption = (
        "Flow of recordings and people."
        + " The files that were left out are listed below." * bool(lost)
    )
    return charts.chart(
        draw,
        caption,
        wide=True,
        height=0.23 * lines,
        data=Table(["step", "recordings", "subjects"], rows),
    )


def _table(task: str, found: Results, unit: str) -> Table:
    groups = found["groups"]
    sizes = {"Recordings": "recordings"}
    if unit != "recordings" or any(own["subjects"] < own["recordings"] for own in groups.values()):
        sizes[f"{GROUP_NAMES[unit].capitalize()}s"] = "subjects"
    rows = [[title, *(f"{own[k]:,}" for own in groups.values())] for title, k in sizes.items()]
    for name, column in found["columns"].items():
        cells = [column[group] for group in groups]
        if "quartiles" in cells[0]:
            rows.append([f"{name}, median (IQR)", *(_quartiles(own["quartiles"]) for own in cells)])
        for level in sorted({level for own in cells for level in own.get("counts", ())}):
            rows.append(
                [
                    f"{name}: {level}",
                    *(
                        _share(own["counts"].get(level, 0), sum(own["counts"].values()))
                        for own in cells
                    ),
                ]
            )
        if any(own["missing"] for own in cells):
            rows.append([f"{name}: missing", *(f"{own['missing']:,}" for own in cells)])
    caption = (
        "A person counts once, with the values of their first recording. Shares are of those with "
        "a value."
    )
    return Table([f"By '{task}'" if len(groups) > 1 else f"For '{task}'", *groups], rows, caption)


def _quartiles(values: list[float]) -> str:
    low, middle, high = (
        f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}" for value in values or [0] * 3
    )
    return f"{middle} ({low} to {high})" if values else ""


def _share(count: int, total: int) -> str:
    return f"{count:,} ({count / total:.0%})" if total else ""
