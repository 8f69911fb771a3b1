"""The metrics.json of `score`. `found` is the side that is compared with the reference."""

from typing import Literal, TypedDict

from coughkit.formats.count import Failure
from coughkit.formats.estimate import Estimate
from coughkit.formats.metrics import EventMetrics

SCORE_FORMAT = 1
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


class Settings(TypedDict):
    reference: str
    found: str
    tolerance_s: float
    missing: str
    cough_labels: list[str]
    not_cough_labels: list[str]
    label_column: list[str]
    tier: list[str]
    found_tier: list[str]


class OnsetTotals(EventMetrics):
    """The histogram's bins run from minus the tolerance to plus it."""

    set_aside: int
    median_lag_s: float | None
    lag_histogram: list[int]


class Limits(TypedDict):
    bias: Estimate
    sd: float
    lower: Estimate
    upper: Estimate


class Correlation(Estimate):
    df: int
    p: float
    slope: float


class AbsoluteErrors(TypedDict):
    """For each distinct `error`, the `share` at or under it."""

    mean: float
    median: float
    max: float
    error: list[float]
    share: list[float]


class Period(TypedDict):
    """The counts of a recording, or of an hour. Those of part of an hour are scaled to a whole."""

    subject: str
    period: str
    seconds: float
    reference: float
    found: float
    false_alarms: float
    misses: float


class CountAgreement(TypedDict):
    unit: str
    short_hours: int
    subjects: int
    difference: Limits
    false_alarms: Limits
    misses: Limits
    rm_correlation: Correlation
    concordance: Estimate
    icc: Estimate
    absolute_errors: AbsoluteErrors
    periods: list[Period]


class RecordingScore(TypedDict):
    file: str
    subject: str
    seconds: float
    reference: int
    found: int
    hits: int
    false_at_s: list[float]
    missed_at_s: list[float]


class AssumedEmpty(TypedDict):
    file: str
    side: str


class LeftOut(TypedDict):
    file: str
    reason: str
    coughs: int


class Score(TypedDict):
    """`labels` says, for each side that is not a count, how its label files were read."""

    format: int
    settings: Settings
    labels: dict[str, LabelSummary | None]
    warnings: list[str]
    subjects: int
    unit: str
    onsets: OnsetTotals
    overlap: EventMetrics | None
    counts: CountAgreement
    recordings: list[RecordingScore]
    assumed_empty: list[AssumedEmpty]
    left_out: list[LeftOut]
    failed: list[Failure]
    summary: list[str]
