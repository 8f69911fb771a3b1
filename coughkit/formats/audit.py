"""audit.json, of `audit` and of `evaluate`."""

from typing import TypedDict

from coughkit.formats.data import DataSummary, LeftOutFile

AUDIT_FORMAT = 1
FileGroups = list[list[str]]
ByClass = dict[str, int]


class LabelAudit(TypedDict):
    """`classes` counts recordings, as `by` does for each confounder and each of its levels."""

    classes: ByClass
    subjects: ByClass
    missing: int
    no_audio: dict[str, float]
    by: dict[str, dict[str, ByClass]]


class TimedCoughs(TypedDict):
    """The recordings in which someone marked the coughs."""

    recordings: int
    coughs: int


class Duplicates(TypedDict):
    """Files with identical audio."""

    files: int
    groups: FileGroups


class NearCopyAudit(TypedDict):
    """`conflicts` are those of the `groups` whose labels disagree."""

    searched: bool
    files: int
    groups: FileGroups
    conflicts: FileGroups


class AuditReport(TypedDict):
    """The whole file. `conflicts` are the groups of `duplicates` whose labels disagree."""

    format: int
    dataset: str
    summary: str
    warnings: list[str]
    labels: dict[str, LabelAudit]
    timed: TimedCoughs
    unreadable: list[LeftOutFile]
    silent: list[str]
    duplicates: Duplicates
    conflicts: FileGroups
    near_copies: NearCopyAudit
    subjects_across_splits: list[str]
    data: DataSummary
