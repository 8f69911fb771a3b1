"""Report sections on the data, and the audit's page."""

from collections.abc import Mapping
from typing import Any

from coughkit.data.cohort import REASONS
from coughkit.report.measures import TITLES, digits_for
from coughkit.report.page import Section, Table, number

MAX_LISTED = 300
ROLE_MEANINGS = {
    "label": "What is to be predicted",
    "person": "Who made the recording",
    "covariate": "Known of the person before the test",
    "context": "Where, when and how it was recorded",
    "outcome": "Follows from the label",
    "ignored": "Not used",
}


def data_sections(data: Mapping[str, Any]) -> list[Section]:
    """What was used, whose it is, and what was left out; from `Cohort.summary`."""
    whose = "" if data["unit"] == "recordings" else f", from {data['subjects']:,} {data['unit']}"
    used = (
        f"{data['usable']:,} of {data['listed']:,} recordings are usable: "
        f"{number(data['hours'] * 60, 0)} minutes{whose}."
    )
    credit = data["credit"] and f"Credit: {data['credit']}"
    sections = [Section("Data", [used, credit, roles_table(data["roles"])])]
    for reason, files in data["left_out"].items():
        rest = (
            f"The first {MAX_LISTED}; the JSON file beside this page lists all."
            if len(files) > MAX_LISTED
            else ""
        )
        table = Table(
            ["File", "Detail"],
            [[row["file"], row["detail"]] for row in files[:MAX_LISTED]],
            rest,
            2,
        )
        sections.append(Section(f"Left out: {len(files)} {REASONS[reason]}", [table], folded=True))
    return sections


def roles_table(roles: Mapping[str, str]) -> Table:
    """What each column was taken to be."""
    names = {role: [name for name in roles if roles[name] == role] for role in ROLE_MEANINGS}
    rows = [[role, ", ".join(own), ROLE_MEANINGS[role]] for role, own in names.items() if own]
    caption = (
        "Only covariates and context are tested as confounders. To change a role, set "
        "columns.NAME=ROLE."
    )
    return Table(["Role", "Columns", "Meaning"], rows, caption, 3)


def no_audio_table(figures: Mapping[str, float], measure: str = "auroc") -> Table | str:
    """How well each attribute predicts a label."""
    rows = [[name, number(value, digits_for(value))] for name, value in figures.items()]
    scale = (
        "as the mean over any folds; 0.5 is chance"
        if measure == "auroc"
        else "in the label's units"
    )
    caption = (
        f"How well the label can be predicted without listening (on the test data, {scale}). "
        "Most such things can be heard in a recording, so a model that does no better may have "
        "learned only them."
    )
    return (
        Table(["With no audio", TITLES[measure]], rows, caption)
        if rows
        else "No covariate or context varies, so there is no baseline without audio."
    )
