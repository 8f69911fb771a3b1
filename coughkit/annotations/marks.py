"""What a label file holds, before anything is taken to be a cough."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from coughkit.audio.discovery import AUDIO_SUFFIXES
from coughkit.errors import CoughkitError

MAX_SECONDS = 366 * 86_400
LONGEST_COUGH_S = 2.0
TEXT = ""  # the column of a format that gives each mark just one text


class Mark(NamedTuple):
    """A span and its text in each column. `recording` is '' where the file names none."""

    start_s: float
    end_s: float
    texts: Mapping[str, str]
    recording: str = ""
    tier: str = ""
    annotator: str = ""
    score: float | None = None


@dataclass
class LabelFile:
    """One file's marks, and what there is to choose among.

    recordings: each that it covers, with its annotators; [''] if unnamed, and [] if nobody did it.
    columns: those that could hold the labels. headings: all that a user may name, as written.
    is_complete: it lists recordings without marks too, so one that it lacks was never examined.
    omits_empty_tiers: it names a tier only on the rows of its marks.
    media: the audio that it links to. warnings: sentences with {} for the files they concern.
    """

    path: Path
    format: str
    marks: list[Mark] = field(default_factory=list)
    recordings: dict[str, list[str]] = field(default_factory=lambda: {"": [""]})
    columns: list[str] = field(default_factory=lambda: [TEXT])
    headings: dict[str, str] = field(default_factory=dict)
    tiers: list[str] = field(default_factory=list)
    is_complete: bool = False
    omits_empty_tiers: bool = False
    media: str = ""
    warnings: list[str] = field(default_factory=list)

    @property
    def annotators(self) -> list[str]:
        """Those who have a name, each once."""
        return list(dict.fromkeys(n for names in self.recordings.values() for n in names if n))


def checked_span(
    path: Path, where: str, start: float | None, end: float | None
) -> tuple[float, float]:
    """A start and an end that a recording could have."""
    if start is None or end is None or not 0 <= start <= end:
        raise CoughkitError(
            f"{path}, {where}: a label needs a start and an end in seconds, with 0 <= start "
            "<= end. Correct or remove it."
        )
    if end > MAX_SECONDS:
        raise CoughkitError(
            f"{path}, {where}: {end:g} s is over a year. Give times in seconds from the start "
            "of the recording."
        )
    return start, end


def unit_warnings(starts: Iterable[str]) -> list[str]:
    """Of starts as written, in a file that names no unit."""
    filled = list(filter(None, starts))
    if all(map(str.isdecimal, filled)) and any(len(start.lstrip("0")) > 3 for start in filled):
        return [
            "In {}, the times are large whole numbers with no unit, and were read as seconds. If "
            "they are milliseconds, put them under the headings start_ms and end_ms; if samples, "
            "export them as seconds."
        ]
    return []


def names_audio(text: str) -> bool:
    """Whether it ends as an audio file's name does."""
    return "." in text and text[text.rindex(".") :].lower() in AUDIO_SUFFIXES
