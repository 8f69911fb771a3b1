"""How well one task did on some recordings: a part of metrics.json, and of model.json."""

from typing import Any, NotRequired, TypedDict

from coughkit.formats.estimate import Estimate, Estimates

Numbers = Any
"""An array, which a file holds as lists."""
Curves = dict[str, Numbers]
"""Series of one length, by name."""


class EventMetrics(TypedDict):
    """Counted coughs against marked ones."""

    hits: int
    false_alarms: int
    misses: int
    hours: float
    metrics: Estimates


class Metrics(TypedDict):
    """Of `n` recordings, windows or frames. `confusion` is (true class, predicted class)."""

    n: int
    subjects: int
    metrics: Estimates
    confusion: NotRequired[Numbers]
    events: NotRequired[EventMetrics]


class AtPrevalence(TypedDict):
    """The predictive values where this share of people is ill."""

    prevalence: float
    precision: Estimate
    npv: Estimate


class OperatingPoint(TypedDict):
    """The test's rates at the threshold that gave the `required` rate on validation data."""

    required: dict[str, float]
    sensitivity: Estimate
    specificity: Estimate
    at_prevalence: list[AtPrevalence]


class Details(TypedDict, total=False):
    """What a kind of task adds for its whole test set. `curves` is by class."""

    classes: list[str]
    ranks: list[int]
    without_segments: int
    curves: dict[str, Curves]
    revised_error_rate: float
    calibration: Estimates
    roc_band: Curves
    decision_curve: Curves
    operating_points: list[OperatingPoint]
    points: Curves
    by_subject: Metrics


def estimates_in(metrics: Metrics) -> Estimates:
    """Every metric by name, with those of counting as `event_NAME`."""
    of_events = metrics["events"]["metrics"] if "events" in metrics else {}
    return metrics["metrics"] | {f"event_{name}": value for name, value in of_events.items()}
