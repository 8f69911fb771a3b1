"""The arguments of the page's requests. Each comes from the browser, and is checked."""

from collections.abc import Mapping, Sequence
from typing import Any

from coughkit.counting.recording import FileCount
from coughkit.errors import CoughkitError
from coughkit.reviewing.nights import Stretch

LONGEST_CLIP_S, FARTHEST_S = 30, 1e9
Request = Mapping[str, Any]
Answer = dict[str, object]  # only the page reads it


def index(request: Request, name: str, size: int) -> int:
    """A whole number from 0 to under `size`."""
    if not (isinstance(number := request.get(name), int) and 0 <= number < size):
        raise CoughkitError(f"There is no such {name}.")
    return number


def seconds(request: Request, name: str) -> float:
    """A time, to the millisecond."""
    if not (isinstance(time := request.get(name), int | float) and abs(time) < FARTHEST_S):
        raise CoughkitError(f"'{name}' must be a time in seconds.")
    return round(time, 3)


def span(request: Request, files: Sequence[FileCount]) -> Stretch:
    """Its `recording`, `start_s` and `end_s`, which may overhang the recording a little."""
    number = index(request, "recording", len(files))
    start_s, end_s = seconds(request, "start_s"), seconds(request, "end_s")
    is_inside = -LONGEST_CLIP_S < start_s < files[number].seconds
    if not (is_inside and 0.005 <= end_s - start_s <= LONGEST_CLIP_S):
        raise CoughkitError(f"A span must lie in its recording, and last up to {LONGEST_CLIP_S} s.")
    return Stretch(number, start_s, end_s)
