"""A run report's headline and sections for a task that predicts a number."""

from typing import Any

from coughkit.report import charts
from coughkit.report.data import no_audio_table
from coughkit.report.measures import (
    GROUP_NAMES,
    NUMBER_MEASURES,
    TITLES,
    Results,
    digits_for,
    who_was_tested,
)
from coughkit.report.page import Figure, Section, Table, interval, interval_in_words, number

UNITLESS = ("r2", "correlation", "calibration_slope")
BESIDE = ("mae", "baseline_mae", "bias")


def regression_headline(name: str, results: Results) -> str:
    """The error, beside that of guessing."""
    error, guess = results["metrics"]["mae"], results["metrics"]["baseline_mae"]["value"]
    return (
        f"{name}: on {who_was_tested(results)}, the mean absolute error is "
        f"{interval_in_words(error, digits_for(guess))}; guessing the mean gives "
        f"{number(guess, digits_for(guess))}."
    )


def regression_sections(name: str, results: Results) -> list[Section]:
    """The errors and their pictures, then what else could explain them."""
    digits, pooled = (
        digits_for(results["metrics"]["baseline_mae"]["value"]),
        results.get("by_subject"),
    )
    columns = {"By recording": results} | (
        {f"By {GROUP_NAMES[results['unit']]}": pooled} if pooled else {}
    )
    rows = [
        [
            title,
            meaning,
            *(
                interval(own["metrics"][m], 3 if m in UNITLESS else digits)
                for own in columns.values()
            ),
        ]
        for m, (title, meaning) in NUMBER_MEASURES.items()
    ]
    caption = f"In brackets: 95% CI, from resampling {results['unit']}."
    blocks: list[Any] = [
        Table(["Measure", "Meaning", *columns], rows, caption, 2),
        _scatter(results["points"]),
    ]
    if len(results["folds"]) > 1:
        blocks.append(_table("Fold", dict(enumerate(results["folds"], 1)), digits))
    if seeds := results.get("seeds"):
        blocks.append(
            f"The model is an ensemble of {len(seeds['mae'])} networks, each from its own random "
            f"seed. Singly, their mean error is {number(seeds['mean'], digits)}, with a standard "
            f"deviation of {number(seeds['sd'], digits)}."
        )
    others = [
        no_audio_table(results["no_audio"], "mae"),
        *(_table(name, levels, digits) for name, levels in results["by"].items()),
    ]
    return [
        Section(f"Task: {name}", blocks),
        Section(f"{name}: could it be something else?", others),
    ]


def _table(title: str, levels: dict[Any, Results], digits: int) -> Table:
    rows = [
        [
            level,
            f"{own.get('n', 0):,}",
            *(interval(own.get("metrics", {}).get(m), digits) for m in BESIDE),
        ]
        for level, own in levels.items()
    ]
    return Table([title, "Recordings", *(TITLES[m] for m in BESIDE)], rows)


def _scatter(points: Results) -> list[Figure]:
    labels, scores = points["label"], points["score"]
    errors = [score - label for score, label in zip(scores, labels, strict=True)]

    def agreement(axes: Any) -> None:
        axes.plot(scores, labels, ".", alpha=0.5, label="recordings")
        ends = [min(*labels, *scores), max(*labels, *scores)]
        axes.plot(ends, ends, ":", color=charts.GREY)

    def residuals(axes: Any) -> None:
        axes.plot(scores, errors, ".", alpha=0.5, label="recordings")
        axes.axhline(0, linestyle=":", color=charts.GREY)

    return [
        charts.chart(
            agreement,
            "Label against prediction. On the dotted line, they are equal.",
            "Prediction",
            "Label",
        ),
        charts.chart(
            residuals,
            "Errors. They should lie evenly about zero at every prediction.",
            "Prediction",
            "Prediction minus label",
        ),
    ]
