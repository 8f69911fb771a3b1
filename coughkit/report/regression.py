"""A run report's headline and sections for a task that predicts a number."""

from typing import Any

from coughkit.formats.metrics import Curves
from coughkit.formats.run import TaskMetrics
from coughkit.report import charts, measures
from coughkit.report.data import no_audio_table
from coughkit.report.measures import digits_for, group_table
from coughkit.report.page import Block, Figure, Section, interval_in_words, number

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
    blocks: list[Block] = [measures.metric_table(task, digits), _scatter(task["points"])]
    if len(folds := dict(enumerate(task["folds"], 1))) > 1:
        blocks.append(group_table(["Fold", "Recordings"], folds, BESIDE, digits))
    explanations = [no_audio_table(task["no_audio"], "mae")]
    for attribute, levels in task["by"].items():
        explanations.append(group_table([attribute, "Recordings"], levels, BESIDE, digits))
    return [
        Section(f"Task: {name}", [*blocks, measures.seeds_in_words(task, digits)]),
        Section(f"{name}: could it be something else?", explanations),
    ]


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
