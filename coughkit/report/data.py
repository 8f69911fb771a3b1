"""Report sections on the data, which runs, audits and leaderboards share."""

from collections.abc import Mapping, Sequence

from coughkit.data.cohort import REASONS
from coughkit.formats.data import DataSummary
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


def from_whom(data: DataSummary) -> str:
    """As ', from 40 subjects'; '' if nobody knows who made the recordings."""
    return "" if data["unit"] == "recordings" else f", from {data['subjects']:,} {data['unit']}"


def data_sections(data: DataSummary) -> list[Section]:
    """What was used, whose it is, and what was left out."""
    used = (
        f"{data['usable']:,} of {data['listed']:,} recordings are usable: "
        f"{number(data['hours'] * 60, 0)} minutes{from_whom(data)}."
    )
    credit = data["credit"] and f"Credit: {data['credit']}"
    sections = [Section("Data", [used, credit, roles_table(data["roles"])])]
    cut_short = f"The first {MAX_LISTED}; the JSON file beside this page lists all."
    for reason, files in data["left_out"].items():
        rows = [[file["file"], file["detail"]] for file in files[:MAX_LISTED]]
        table = Table(["File", "Detail"], rows, cut_short if len(files) > MAX_LISTED else "", 2)
        sections.append(Section(f"Left out: {len(files)} {REASONS[reason]}", [table], folded=True))
    return sections


def name_list(title: str, column: str, names: Sequence[str]) -> list[Section]:
    """A folded section with the first of the names, if there are any."""
    table = Table([column], [[name] for name in names[:MAX_LISTED]])
    return [Section(title, [table], folded=True)] if names else []


def roles_table(roles: Mapping[str, str]) -> Table:
    """What each column was taken to be."""
    rows = []
    for role, meaning in ROLE_MEANINGS.items():
        if columns := [name for name in roles if roles[name] == role]:
            rows.append([role, ", ".join(columns), meaning])
    caption = (
        "Only covariates and context are tested as confounders. To change a role, set "
        "columns.NAME=ROLE."
    )
    return Table(["Role", "Columns", "Meaning"], rows, caption, 3)


def no_audio_table(by_attribute: Mapping[str, float | None], metric: str = "auroc") -> Table | str:
    """How well each attribute predicts a label."""
    if not by_attribute:
        return "No covariate or context varies, so there is no baseline without audio."
    rows = [[name, number(value, digits_for(value))] for name, value in by_attribute.items()]
    scale = "in the label's units"
    if metric == "auroc":
        scale = "as the mean over any folds; 0.5 is chance"
    caption = (
        f"How well the label can be predicted without listening (on the test data, {scale}). "
        "Most such things can be heard in a recording, so a model that does no better may have "
        "learned only them."
    )
    return Table(["With no audio", TITLES[metric]], rows, caption)
