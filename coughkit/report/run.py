"""The report of `run` or `evaluate`, drawn from its metrics.json and its worst errors' sounds."""

from coughkit.report.analyses import Analyses
from coughkit.report.charts import learning_chart
from coughkit.report.data import MAX_LISTED, data_sections
from coughkit.report.errors import Clips, error_section
from coughkit.report.measures import Results
from coughkit.report.methods import method_sections
from coughkit.report.page import Page, Section, Table
from coughkit.report.participants import participant_section
from coughkit.report.tasks import TASK_REPORTS

VALIDATION_CURVES = {"val_auroc": "AUROC", "val_f1": "F1 at 0.5"}


def summary(tasks: Results) -> list[str]:
    """Each task's result in a sentence, and then any change from the model's own test."""
    headlines = [TASK_REPORTS[found["kind"]].headline(name, found) for name, found in tasks.items()]
    analyses = [Analyses(*task) for task in tasks.items()]
    others = (text for own in analyses for text in (own.change_in_words(), own.start_in_words()))
    return [*headlines, *filter(None, others)]


def run_page(run: Results, clips: Clips | None = None) -> Page:
    """The whole report."""
    title = f"{run['name']} on other data" if "evaluation" in run else f"Results of {run['name']}"
    page = Page(title, run["summary"], run["warnings"], ranked=True)
    embed_audio = run.get("evaluation", run["recipe"])["evaluate"]["embed_audio"]
    for name, results in run["tasks"].items():
        first, *others = TASK_REPORTS[results["kind"]].sections(name, results)
        page.sections += [first, *Analyses(name, results).sections(run), *others]
        if own := (clips or {}).get(name):
            page.sections.append(error_section(name, results, own, embed_audio))
    page.sections += [*_learning_curves(run), participant_section(run), *_overlap(run)]
    if audited := run.get("audit"):
        page.sections.append(Section("Audit", [f"{audited} The full audit is in audit.html."]))
    page.sections += [*data_sections(run["data"]), *method_sections(run)]
    return page


def _learning_curves(run: Results) -> list[Section]:
    histories = [member["history"] for member in run.get("training", ()) if member["history"]]
    if not histories:
        return []
    losses = {"train_loss": "training", "val_loss": "validation"}
    losses = {column: name for column, name in losses.items() if column in histories[0][0]}
    caption = "Loss. A line for each network" + " of the candidate 'base'" * ("candidates" in run)
    caption += (
        ". The two losses weigh tasks differently: compare their trends."
        if len(losses) > 1
        else "."
    )
    figures = [learning_chart(histories, losses, caption, "Loss")]
    for series in (VALIDATION_CURVES, {"val_mae": "mean absolute error"}):
        if series.keys() <= histories[0][0].keys():
            figures.append(
                learning_chart(
                    histories, series, "On the validation part.", " and ".join(series.values())
                )
            )
    return [Section("Learning curves", [figures])]


def _overlap(run: Results) -> list[Section]:
    if not (overlap := run.get("overlap")):
        return []
    how = "and for near copies of it" if overlap["near_copies"] else "but not for near copies of it"
    text = (
        f"{overlap['checked']:,} recordings were searched for the model's training and pretraining "
        f"audio, {how}: {overlap['recordings']:,} matched. Other recordings of the same people "
        "cannot be found this way."
    )
    files = [[file] for file in overlap["files"][:MAX_LISTED]]
    sections = [Section("Overlap with the training data", [text])]
    return sections + [
        Section("The recordings that matched", [Table(["File"], files)], True)
    ] * bool(files)
