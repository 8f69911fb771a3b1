"""metrics.json of `compare`."""

from typing import NotRequired, TypedDict

from coughkit.formats.estimate import Estimate

COMPARISON_FORMAT = 1


class ComparedValue(TypedDict):
    """One run's metric. All but the reference also have their `difference` from it."""

    value: float
    difference: NotRequired[Estimate]
    p_value: NotRequired[float]
    p_adjusted: NotRequired[float]


class ComparedTask(TypedDict):
    """On `n` of what was `paired`: recordings or people. `metrics` is by name, and then by run."""

    kind: str
    n: int
    paired: str
    subjects: int
    metrics: dict[str, dict[str, ComparedValue]]


class ComparisonMetrics(TypedDict):
    """The whole file. `runs` has each run's folder, and the `reference` is the first."""

    format: int
    reference: str
    runs: dict[str, str]
    tasks: dict[str, ComparedTask]
    warnings: list[str]
    summary: list[str]
