"""A metric with its 95% CI, as every result file gives one."""

from typing import NotRequired, TypedDict


class Estimate(TypedDict):
    """Each number is NaN where it is undefined, and so null in a file.

    `approximate` is there when the interval cannot be relied on to hold the truth 95% of the time.
    """

    value: float
    low: float
    high: float
    approximate: NotRequired[bool]


Estimates = dict[str, Estimate]
"""By the metric's name."""
