"""What each metric is called, what it means and how it is tabled, in every report."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal

from coughkit.formats.metrics import Metrics
from coughkit.formats.run import TaskMetrics
from coughkit.report.page import Table, interval, number

SIGNIFICANT = 0.05
MEASURES = {
    "auroc": ("AUROC", "Chance that a positive scores above a negative; 0.5 is guessing"),
    "auprc": ("AUPRC", "Precision, averaged over every sensitivity"),
    "sensitivity": ("Sensitivity", "Share of the positives that are found"),
    "specificity": ("Specificity", "Share of the negatives that are predicted negative"),
    "precision": ("Precision", "Share of the positive predictions that are right"),
    "npv": ("NPV", "Share of the negative predictions that are right"),
    "f1": ("F1", "Balance of sensitivity and precision"),
    "mcc": ("MCC", "Correlation of predictions with the truth; 0 is guessing"),
    "brier": ("Brier score", "Squared error of the scores; lower is better"),
    "ece": ("Calibration error", "How far scores are from true probabilities"),
    "weighted_kappa": ("Weighted kappa", "Agreement on the grade, with far misses costing most"),
}
EVENT_MEASURES = {
    "f1": "F1",
    "sensitivity": "Sensitivity",
    "precision": "Precision",
    "false_per_hour": "False coughs an hour",
    "misses_per_hour": "Missed coughs an hour",
}
NUMBER_MEASURES = {
    "mae": ("Mean absolute error", "How far off it is on average, in the label's units"),
    "baseline_mae": ("Error of guessing", "The same, if it always gave the training data's mean"),
    "mae_gain": ("Gain over guessing", "The difference between those two"),
    "rmse": ("RMSE", "Root mean squared error, in which large errors count for more"),
    "bias": ("Bias", "Mean of the prediction minus the label"),
    "r2": ("R squared", "Share of the variance explained; 0 is guessing"),
    "correlation": ("Correlation", "Pearson's, of the predictions with the labels"),
    "calibration_slope": ("Calibration slope", "Under 1, the predictions spread too widely"),
}
UNITLESS = ("r2", "correlation", "calibration_slope")
TITLES = {name: title for name, (title, _) in (MEASURES | NUMBER_MEASURES).items()}
TITLES |= {f"event_{name}": title for name, title in EVENT_MEASURES.items()}
TITLES["event_f1"] = "event F1"
GROUP_NAMES = {
    "subjects": "subject",
    "groups": "group",
    "nights": "night",
    "recordings": "distinct sound",
}


def in_a_sentence(title: str) -> str:
    """A title without its capital, unless it is an abbreviation."""
    return title[0].lower() + title[1:] if title[1].islower() else title


def digits_for(value: float | None) -> int:
    """Decimal places that suit numbers of this size: three for a share, fewer for a large error."""
    if not value or 0.01 <= abs(value) <= 1:
        return 3
    return max(0, 2 - math.floor(math.log10(abs(value))))


def interval_cells(metrics: Metrics, names: Iterable[str], digits: int = 3) -> list[str]:
    """The named metrics for a row of a table. All are undefined where nothing was tested."""
    return [interval(metrics.get("metrics", {}).get(name), digits) for name in names]


def metric_table(task: TaskMetrics, digits: int = 3, note: str = "") -> Table:
    """Each of a task's metrics with its meaning; by person too, if people gave several."""
    columns: dict[str, Metrics] = {f"By {task['level']}": task}
    if pooled := task.get("by_subject"):
        columns[f"By {GROUP_NAMES[task['unit']]}"] = pooled
    rows = []
    for name, (title, meaning) in (MEASURES | NUMBER_MEASURES).items():
        if name in task["metrics"]:
            places = 3 if name in UNITLESS else digits
            cells = [interval(tested["metrics"][name], places) for tested in columns.values()]
            rows.append([title, meaning, *cells])
    caption = f"In brackets: 95% CI, from resampling {task['unit']}. {note}".rstrip()
    return Table(["Measure", "Meaning", *columns], rows, caption, 2)


def group_table(
    headings: Sequence[str],
    groups: Mapping[Any, Metrics],
    names: Sequence[str],
    digits: int = 3,
    caption: str = "",
    size: Literal["n", "subjects"] = "n",
) -> Table:
    """A row for each group: under the two `headings` its name and `size`, then these metrics."""
    rows = [
        [group, f"{tested.get(size, 0):,}", *interval_cells(tested, names, digits)]
        for group, tested in groups.items()
    ]
    return Table([*headings, *(TITLES.get(name, name) for name in names)], rows, caption)


def who_was_tested(task: TaskMetrics) -> str:
    """As '77 recordings from 40 held-out subjects'."""
    people = "" if task["unit"] == "recordings" else f" recordings from {task['subjects']:,}"
    using = ", with the covariates beside the audio" if task.get("uses_covariates") else ""
    return f"{task['n']:,}{people} {tested_unit(task)}{using}"


def tested_unit(task: TaskMetrics) -> str:
    """As 'held-out subjects', unless the model was trained on some of them."""
    return f"held-out {task['unit']}" if task.get("held_out", True) else task["unit"]


def seeds_in_words(task: TaskMetrics, digits: int = 3) -> str:
    """How the networks of an ensemble did by themselves; '' if there is only one."""
    if not (seeds := task.get("seeds")):
        return ""
    metric, each = ("AUROC", seeds["auroc"]) if "auroc" in seeds else ("error", seeds["mae"])
    return (
        f"The model is an ensemble of {len(each)} networks, each from its own random seed. Singly, "
        f"their mean {metric} is {number(seeds['mean'], digits)}, with a standard deviation of "
        f"{number(seeds['sd'], digits)}."
    )


def p_text(p: float | None) -> str:
    """A p-value for a table."""
    return "<0.001" if p is not None and p < 0.001 else number(p)
