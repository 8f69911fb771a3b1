"""What `count` keeps under .coughkit so as to resume. It has no version: a release starts anew."""

from typing import TypedDict


class KeptCount(TypedDict):
    """One recording's count. Its `stamp` is only ever compared with a new one."""

    seconds: float
    warnings: list[str]
    unheard: list[tuple[float, float]]
    stamp: list[list[object]]
    followed_by: bool
    events: list[tuple[float, float, str, float | None]]
    examples: list[tuple[float, float, str, str]]  # score, start_s, and base64 picture and sound


class CountNotes(TypedDict, total=False):
    """In the folder's record, which does outlast a release."""

    settings: dict[str, object]
    files: dict[str, tuple[int, str, str, str]]  # by a hash of the path: size, sample, name, track
    audio: dict[str, tuple[str, int, str]]  # by name: path, size, sample
    model: str
