"""A review's decisions.jsonl. One line refers to another by its number, counted from 1."""

from typing import Literal, TypedDict, final

DECISIONS_FORMAT = 1
Verdict = Literal["cough", "not", "unsure", "heard"]
"""Of a sound; or 'heard', of a stretch of the random sample in which every cough is marked."""


class FirstLine(TypedDict):
    format: int


@final
class RecordingLine(TypedDict):
    """Comes before the first decision on it. `sample` is a hash of parts of its first `bytes`."""

    file: str
    patient: str | None
    bytes: int
    sample: str


@final
class DecisionLine(TypedDict):
    recording: int
    start_s: float
    end_s: float
    verdict: Verdict
    time: str


@final
class UndoLine(TypedDict):
    undo: int
    time: str


Line = RecordingLine | DecisionLine | UndoLine
