"""The report of `run` or `evaluate`, drawn from its metrics.json and its worst errors' sounds."""

from collections.abc import Callable
from typing import NamedTuple

from coughkit.formats.run import Overlap, RunMetrics, TaskMetrics, settings_of
from coughkit.report.analyses import Analyses
from coughkit.report.charts import learning_chart
from coughkit.report.classes import class_sections, classification_headline, detection_headline
from coughkit.report.data import data_sections, name_list
from coughkit.report.errors import Clips, error_section
from coughkit.report.layers import layer_sections
from coughkit.report.methods import method_sections
from coughkit.report.page import Page, Section
from coughkit.report.participants import participant_section
from coughkit.report.regression import regression_headline, regression_sections

VALIDATION_CURVES = {"val_auroc": "AUROC", "val_f1": "F1 at 0.5"}


class TaskReport(NamedTuple):
    """What a kind of task says. Each takes a task's name and its part of metrics.json."""

    headline: Callable[[str, TaskMetrics], str]
    sections: Callable[[str, TaskMetrics], list[Section]]


TASK_REPORTS = {
    "classification": TaskReport(classification_headline, class_sections),
    "regression": TaskReport(regression_headline, regression_sections),
    "windows": TaskReport(detection_headline, class_sections),
    "events": TaskReport(detection_headline, class_sections),
}


def summary(tasks: dict[str, TaskMetrics]) -> list[str]:
    """Each task's result in a sentence, and then any change from the model's own test."""
    sentences = [TASK_REPORTS[task["kind"]].headline(name, task) for name, task in tasks.items()]
    for name, task in tasks.items():
        sentences += Analyses(name, task).sentences()
    return sentences


def run_page(run: RunMetrics, clips: Clips) -> Page:
    """The whole report."""
    title = f"{run['name']} on other data" if "evaluation" in run else f"Results of {run['name']}"
    page = Page(title, run["summary"], run["warnings"], ranked=True)
    embed_audio = settings_of(run)["evaluate"]["embed_audio"]
    for name, task in run["tasks"].items():
        first, *others = TASK_REPORTS[task["kind"]].sections(name, task)
        page.sections += [first, *Analyses(name, task).sections(run), *others]
        page.sections += layer_sections(name, task)
        if clips.get(name):
            page.sections.append(error_section(name, task, clips[name], embed_audio))
    page.sections += [*_learning_curves(run), participant_section(run)]
    if "overlap" in run:
        page.sections += _overlap_sections(run["overlap"])
    if audited := run.get("audit"):
        page.sections.append(Section("Audit", [f"{audited} The full audit is in audit.html."]))
    page.sections += [*data_sections(run["data"]), *method_sections(run)]
    return page


def _learning_curves(run: RunMetrics) -> list[Section]:
    histories = [member["history"] for member in run.get("training", ()) if member["history"]]
    if not histories:
        return []
    losses = {"train_loss": "training", "val_loss": "validation"}
    losses = {column: name for column, name in losses.items() if column in histories[0][0]}
    whose = " of the candidate 'base'" if "candidates" in run else ""
    caption = f"Loss. A line for each network{whose}."
    if len(losses) > 1:
        caption += " The two losses weigh tasks differently: compare their trends."
    figures = [learning_chart(histories, losses, caption, "Loss")]
    for series in (VALIDATION_CURVES, {"val_mae": "mean absolute error"}):
        if series.keys() <= histories[0][0].keys():
            axis = " and ".join(series.values())
            figures.append(learning_chart(histories, series, "On the validation part.", axis))
    return [Section("Learning curves", [figures])]


def _overlap_sections(overlap: Overlap) -> list[Section]:
    how = "and for near copies of it" if overlap["near_copies"] else "but not for near copies of it"
    text = (
        f"{overlap['checked']:,} recordings were searched for the model's training and pretraining "
        f"audio, {how}: {overlap['recordings']:,} matched. Other recordings of the same people "
        "cannot be found this way."
    )
    matched = name_list("The recordings that matched", "File", overlap["files"])
    return [Section("Overlap with the training data", [text]), *matched]
