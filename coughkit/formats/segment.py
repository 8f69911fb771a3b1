"""summary.json of `segment`."""

from typing import Any, TypedDict

SEGMENT_FORMAT = 1


class SegmentSummary(TypedDict):
    """`segmenter` is as a recipe has it, and `failed` gives the cause for each file."""

    format: int
    segmenter: dict[str, Any]
    sample_rate: int
    files: int
    segments: int
    without_segments: list[str]
    failed: dict[str, str]
