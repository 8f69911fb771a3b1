"""How label files were read: each side's `labels` in the metrics.json of `coughkit score`."""

from typing import Literal, TypedDict

LabelKind = Literal["coughs", "unsure", "others"]


class ReadAs(TypedDict):
    """One way in which `files` were read. `column` is '' if the format has none to choose."""

    format: str
    column: str | None
    tiers: list[str]
    annotators: list[str]
    files: int


class LabelSummary(TypedDict):
    """Each `LabelKind` has the number of marks by label, commonest first."""

    files: int
    files_without_coughs: int
    read: list[ReadAs]
    not_read: list[str]
    coughs: dict[str, int]
    unsure: dict[str, int]
    others: dict[str, int]
