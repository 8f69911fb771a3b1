"""review.json: the corrected counts, and the counter's accuracy on the random sample."""

from typing import Literal, TypedDict

from coughkit.formats.estimate import Estimates

REVIEW_FORMAT = 1
Outcome = Literal["confirmed", "rejected", "added", "unsure", "unreviewed"]


class Place(TypedDict, total=False):
    """What a row is of: a file, or else a patient's night."""

    file: str
    patient: str
    night: str


class CountRow(Place):
    """A row of corrected.csv too."""

    monitored_s: float
    coughs: int
    coughs_per_hour: float | None
    corrected_coughs: int
    corrected_coughs_per_hour: float | None
    confirmed: int
    rejected: int
    added: int
    unsure: int
    unreviewed: int
    model: str
    threshold: float


class Accuracy(TypedDict):
    """`heard_s` is the length of the `stretches` that the reviewer listened to in full."""

    patient: str | None
    stretches: int
    heard_s: float
    hits: int
    false_alarms: int
    misses: int
    metrics: Estimates


class ReviewSummary(TypedDict):
    format: int
    model: str
    threshold: float
    counts: list[CountRow]
    accuracy: list[Accuracy]
