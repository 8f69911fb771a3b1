"""The report of a pretraining run, drawn from its metrics.json alone."""

from pathlib import Path

from coughkit.formats.run import Pretraining, RunMetrics
from coughkit.report.charts import learning_chart
from coughkit.report.data import data_sections
from coughkit.report.page import Page, Section, Table, number

COLUMNS = {
    "train_loss": "Training loss",
    "local_loss": "Local loss",
    "global_loss": "Global loss",
    "target_spread": "Spread of targets",
    "embedding_spread": "Spread of embeddings",
}


def pretraining_summary(pretraining: Pretraining, model: Path) -> list[str]:
    """What was done, and what to do next."""
    done = (
        f"Pretrained on {pretraining['recordings']:,} recordings "
        f"({number(pretraining['minutes'], 0)} minutes) for {pretraining['updates']:,} updates"
    )
    if pretraining["collapsed"]:
        return [f"{done}, and collapsed."]
    return [
        f"{done}, without collapse.",
        f"To use the backbone, add init={model} to any recipe. Only that run can show whether "
        "pretraining helped.",
    ]


def pretraining_page(run: RunMetrics) -> Page:
    """The whole report."""
    history, least_spread = run["pretraining"]["history"], run["pretraining"]["collapsed_below"]
    charts = [
        learning_chart(
            [history],
            {"local_loss": "local: hidden patches", "global_loss": "global: whole clip"},
            "The student's error. The teacher changes as it learns, so a rise is no fault and a "
            "fall to zero is a bad sign.",
            "Loss",
        ),
        learning_chart(
            [history],
            {"target_spread": "teacher's targets", "embedding_spread": "student's embeddings"},
            "How much the clips differ, from 0 (all alike) to 1. Training stops as collapsed if "
            f"the targets fall below {least_spread:g}.",
            "Spread between clips",
        ),
    ]
    rows = [[row["epoch"], *(number(row[column]) for column in COLUMNS)] for row in history]
    sections = [
        Section("Learning", ["Measured after each epoch on the same few training clips.", charts]),
        Section("Every epoch", [Table(["Epoch", *COLUMNS.values()], rows)], folded=True),
        *data_sections(run["data"]),
    ]
    return Page(f"Results of {run['name']}", run["summary"], run["warnings"], sections)
