"""The `data` part of metrics.json and audit.json, which has the version of the file around it."""

from typing import Literal, TypedDict

Role = Literal["label", "person", "covariate", "context", "outcome", "ignored"]


class FlowStep(TypedDict):
    """How many recordings and known subjects were 'listed', or were lost for another `reason`."""

    reason: str
    recordings: int
    subjects: int


class NearCopyGroup(TypedDict):
    """Files that share a sound, and the labels on which they disagree."""

    files: list[str]
    conflicts: list[str]


class LeftOutFile(TypedDict):
    """`detail` may be empty."""

    file: str
    detail: str


class DataSummary(TypedDict):
    """`subjects` counts the groups of a split, which `unit` names. `left_out` is by reason."""

    listed: int
    usable: int
    subjects: int
    unit: str
    roles: dict[str, Role]
    flow: list[FlowStep]
    near_copies: list[NearCopyGroup]
    hours: float
    credit: str
    left_out: dict[str, list[LeftOutFile]]
