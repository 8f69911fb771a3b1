"""A run report's headline and sections for a task that predicts a number."""

from collections.abc import Iterable
from typing import Any

from coughkit.formats.metrics import Curves, Metrics
from coughkit.formats.run import TaskMetrics
from coughkit.report import charts, measures
from coughkit.report.data import no_audio_table
from coughkit.report.measures import NUMBER_MEASURES, TITLES, digits_for, interval_cells
from coughkit.report.page import Block, Figure, Section, Table, interval, interval_in_words, number

UNITLESS = ("r2", "correlation", "calibration_slope")
BESIDE = ("mae", "baseline_mae", "bias")


def regression_headline(name: str, task: TaskMetrics) -> str:
    """The error, beside that of guessing."""
    error, guess = task["metrics"]["mae"], task["metrics"]["baseline_mae"]["value"]
    return (
        f"{name}: on {measures.who_was_tested(task)}, the mean absolute error is "
        f"{interval_in_words(error, digits_for(guess))}; guessing the mean gives "
        f"{number(guess, digits_for(guess))}."
    )


def regression_sections(name: str, task: TaskMetrics) -> list[Section]:
    """The errors and their pictures, then what else could explain them."""
    digits = digits_for(task["metrics"]["baseline_mae"]["value"])
    columns, rows = measures.by_unit(task), []
    for metric, (title, meaning) in NUMBER_MEASURES.items():
        estimates = [tested["metrics"][metric] for tested in columns.values()]
        places = 3 if metric in UNITLESS else digits
        rows.append([title, meaning, *(interval(estimate, places) for estimate in estimates)])
    caption = f"In brackets: 95% CI, from resampling {task['unit']}."
    table = Table(["Measure", "Meaning", *columns], rows, caption, 2)
    blocks: list[Block] = [table, _scatter(task["points"])]
    if len(task["folds"]) > 1:
        blocks.append(_table("Fold", enumerate(task["folds"], 1), digits))
    if seeds := task.get("seeds"):
        blocks.append(measures.seeds_in_words(seeds, len(seeds["mae"]), "error", digits))
    explanations = [no_audio_table(task["no_audio"], "mae")]
    explanations += [_table(by, levels.items(), digits) for by, levels in task["by"].items()]
    return [
        Section(f"Task: {name}", blocks),
        Section(f"{name}: could it be something else?", explanations),
    ]


def _table(title: str, levels: Iterable[tuple[str | int, Metrics]], digits: int) -> Table:
    rows = [
        [level, f"{tested.get('n', 0):,}", *interval_cells(tested, BESIDE, digits)]
        for level, tested in levels
    ]
    return Table([title, "Recordings", *(TITLES[metric] for metric in BESIDE)], rows)


def _scatter(points: Curves) -> list[Figure]:
    labels, scores = points["label"], points["score"]
    errors = [score - label for score, label in zip(scores, labels, strict=True)]

    def agreement(axes: Any) -> None:
        axes.plot(scores, labels, ".", alpha=0.5, label="recordings")
        ends = [min(*labels, *scores), max(*labels, *scores)]
        axes.plot(ends, ends, ":", color=charts.GREY)

    def residuals(axes: Any) -> None:
        axes.plot(scores, errors, ".", alpha=0.5, label="recordings")
        axes.axhline(0, linestyle=":", color=charts.GREY)

    of_agreement = "Label against prediction. On the dotted line, they are equal."
    of_residuals = "Errors. They should lie evenly about zero at every prediction."
    return [
        charts.chart(agreement, of_agreement, "Prediction", "Label"),
        charts.chart(residuals, of_residuals, "Prediction", "Prediction minus label"),
    ]
