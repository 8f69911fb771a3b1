"""The report of `compare`, drawn from its metrics.json."""

from collections.abc import Iterator

from coughkit.evaluation.intervals import LOWER_IS_BETTER
from coughkit.formats.comparison import ComparedTask, ComparedValue, ComparisonMetrics
from coughkit.report import charts
from coughkit.report.measures import SIGNIFICANT, TITLES, digits_for, in_a_sentence, p_text
from coughkit.report.page import Page, Section, Table, interval, interval_in_words, number

METHOD = (
    "Each run is compared with the first by a paired bootstrap: both are scored on the same 2,000 "
    "resamples of the people, so that who happened to be in the study cancels out. For AUROC on "
    "one test set this agrees with DeLong's test; it also allows for several recordings of one "
    "person, and for folds. With more than two runs, p and the intervals are corrected for "
    "multiple comparisons. They are not corrected for the number of metrics, so settle on one "
    "beforehand. A difference that is not shown may still be there, and the interval says how "
    "large it could be."
)


def verdicts(comparison: ComparisonMetrics) -> Iterator[str]:
    """For each task and later run, a sentence on the first metric."""
    reference = comparison["reference"]
    for name, task in comparison["tasks"].items():
        metric, runs = next(iter(task["metrics"].items()))
        title, digits = in_a_sentence(_title(task, metric)), digits_for(runs[reference]["value"])
        for run, compared in list(runs.items())[1:]:
            p, difference = compared["p_adjusted"], compared["difference"]
            verdict = "Neither is shown to be better"
            if p is not None and p < SIGNIFICANT:
                leads = (difference["value"] > 0) != (metric in LOWER_IS_BETTER)
                verdict = f"{run if leads else reference} is better"
            p_is = "p < 0.001" if p_text(p) == "<0.001" else f"p = {p_text(p)}"
            yield (
                f"{name}: {title} is {number(compared['value'], digits)} for {run} and "
                f"{number(runs[reference]['value'], digits)} for {reference}, a difference of "
                f"{interval_in_words(difference, digits)}. {verdict} ({p_is})."
            )


def comparison_page(comparison: ComparisonMetrics) -> Page:
    """A table of every metric, and a picture of the first."""
    reference = comparison["reference"]
    sections = [_section(name, task, reference) for name, task in comparison["tasks"].items()]
    sections.append(Section("Method", [METHOD]))
    title = f"Compared with {reference}"
    return Page(title, comparison["summary"], comparison["warnings"], sections, ranked=True)


def _section(name: str, task: ComparedTask, reference: str) -> Section:
    rows = [
        [_title(task, metric), run, *_cells(compared, digits_for(runs[reference]["value"]))]
        for metric, runs in task["metrics"].items()
        for run, compared in runs.items()
    ]
    caption = (
        f"On {task['n']:,} {task['paired']} that every run tested, with 95% CI. Each run "
        "decides at its own thresholds."
    )
    table = Table(["Measure", "Run", "Result", f"Minus {reference}", "p"], rows, caption, 2)
    metric, runs = next(iter(task["metrics"].items()))
    gaps = [(run, runs[run]["difference"]) for run in runs if run != reference]
    caption = "Paired differences. If an interval crosses the dotted line, no difference is shown."
    axis = f"{_title(task, metric)} minus that of {reference}"
    return Section(f"Task: {name}", [charts.forest_chart(gaps, caption, axis, 0), table])


def _cells(compared: ComparedValue, digits: int) -> list[str]:
    value = number(compared["value"], digits)
    if "difference" not in compared:
        return [value, "", ""]
    return [value, interval(compared["difference"], digits), p_text(compared["p_adjusted"])]


def _title(task: ComparedTask, metric: str) -> str:
    if "false_per_hour" not in task["metrics"]:
        return TITLES[metric]
    return "Event F1" if metric == "f1" else TITLES[f"event_{metric}"]
