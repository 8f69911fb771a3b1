"""The summary.json of `count`. The first release wrote fewer keys, so readers `get` the others."""

from typing import Literal, NotRequired, TypedDict

from coughkit.formats.estimate import Estimate

COUNT_FORMAT = 1
Verdict = Literal["too few nights", "too few coughs", "no change shown", "falling", "rising"]


class Totals(TypedDict):
    """Of one recording, or of all."""

    coughs: int
    seconds: float
    monitored_s: float
    coughs_per_hour: float | None
    bouts: int
    cough_seconds: int


class FileSummary(Totals):
    """`unheard` has the [start_s, end_s] of each span that was not monitored."""

    file: str
    start: str | None
    followed_by: str | None
    patient: NotRequired[str]
    warnings: list[str]
    unheard: list[list[float]]


class Failure(TypedDict):
    file: str
    error: str


class Settings(TypedDict):
    """Those of nights are there only for patients."""

    threshold: float
    bout_gap_s: float
    bout_size: int
    noise_gate: bool
    channel: int | None
    start: str | None
    timezone: str | None
    night: NotRequired[str]
    baseline_nights: NotRequired[int]


class NightTotals(TypedDict):
    """The first columns of nights.csv too, in their order."""

    patient: str
    night: str
    monitored_s: float
    coughs: int
    coughs_per_hour: float | None
    bouts: int
    cough_seconds: int
    coverage: float
    baseline: int
    rate_ratio: float | None
    rate_ratio_low: float | None
    rate_ratio_high: float | None


class NightComparison(TypedDict):
    """The last columns of nights.csv too, in their order."""

    too_short: int
    compared_hours: str
    compared_s: float | None
    compared_per_hour: float | None
    baseline_per_hour: float | None
    nights_differ_low: float | None
    nights_differ_high: float | None
    note: str


class NightRow(NightTotals, NightComparison):
    """One night of one patient."""


class PatientSummary(TypedDict):
    patient: str
    outside_nights_s: float
    nights: list[NightRow]
    nightly_change: Estimate
    trend_nights: int
    verdict: Verdict


class ModelSummary(TypedDict):
    name: str
    coughkit: str
    warnings: list[str]


class CountSummary(Totals):
    format: int
    overlap_s: float
    files: list[FileSummary]
    failed: list[Failure]
    warnings: list[str]
    settings: Settings
    patients: NotRequired[list[PatientSummary]]
    model: ModelSummary
