"""The report of `compare`, drawn from its metrics.json."""

from coughkit.evaluation.intervals import LOWER_IS_BETTER
from coughkit.report import charts
from coughkit.report.measures import (
    EVENT_MEASURES,
    SIGNIFICANT,
    TITLES,
    Results,
    digits_for,
    in_a_sentence,
    p_text,
)
from coughkit.report.page import Page, Section, Table, interval, interval_in_words, number

METHOD = (
    "Each run is compared with the first by a paired bootstrap: both are scored on the same 2,000 "
    "resamples of the people, so that "
    "who happened to be in the study cancels out. For AUROC on one test set this agrees with "
    "DeLong's test; it also allows for several recordings of one person, and for folds. With more "
    "than two runs, p and the intervals are corrected for multiple comparisons. They are not "
    "corrected for the number of measures, so settle on one beforehand. A difference that is not "
    "shown may still be there, and the interval says how large it could be."
)


def verdicts(comparison: Results) -> list[str]:
    """For each task and later run, a sentence on the first measure."""
    found, reference = [], comparison["reference"]
    for name, task in comparison["tasks"].items():
        measure, runs = next(iter(task["metrics"].items()))
        digits = digits_for(runs[reference]["value"])
        for run, own in list(runs.items())[1:]:
            verdict = "Neither is shown to be better"
            if own["p_adjusted"] is not None and own["p_adjusted"] < SIGNIFICANT:
                leads = (own["difference"]["value"] > 0) != (measure in LOWER_IS_BETTER)
                verdict = f"{run if leads else reference} is better"
            found.append(
                f"{name}: {in_a_sentence(_title(task, measure))} is {number(own['value'], digits)} "
                f"for {run} and {number(runs[reference]['value'], digits)} for {reference}, a "
                f"difference of {interval_in_words(own['difference'], digits)}. {verdict} (p "
                f"{_p(own['p_adjusted'])})."
            )
    return found


def comparison_page(comparison: Results) -> Page:
    """A table of every measure, and a picture of the first."""
    reference = comparison["reference"]
    page = Page(
        f"Compared with {reference}", comparison["summary"], comparison["warnings"], ranked=True
    )
    for name, task in comparison["tasks"].items():
        rows = [
            [_title(task, measure), run, *_cells(own, digits_for(runs[reference]["value"]))]
            for measure, runs in task["metrics"].items()
            for run, own in runs.items()
        ]
        caption = (
            f"On {task['n']:,} {task['paired']} that every run tested, with 95% CI. Each run "
            "decides at its own thresholds."
        )
        table = Table(["Measure", "Run", "Result", f"Minus {reference}", "p"], rows, caption, 2)
        measure, runs = next(iter(task["metrics"].items()))
        gaps = [(run, own["difference"]) for run, own in runs.items() if run != reference]
        caption = (
            "Paired differences. If an interval crosses the dotted line, no difference is shown."
        )
        chart = charts.forest_chart(
            gaps, caption, f"{_title(task, measure)} minus that of {reference}", 0
        )
        page.sections.append(Section(f"Task: {name}", [chart, table]))
    page.sections.append(Section("Method", [METHOD]))
    return page


def _cells(own: Results, digits: int) -> list[str]:
    if "difference" not in own:
        return [number(own["value"], digits), "", ""]
    return [
        number(own["value"], digits),
        interval(own["difference"], digits),
        p_text(own["p_adjusted"]),
    ]


def _title(task: Results, measure: str) -> str:
    counts_coughs = "false_per_hour" in task["metrics"]
    return (
        ("Event F1" if measure == "f1" else EVENT_MEASURES[measure])
        if counts_coughs
        else TITLES[measure]
    )


def _p(p: float | None) -> str:
    return text.replace("<", "< ") if (text := p_text(p)).startswith("<") else f"= {text}"
