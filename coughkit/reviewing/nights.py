"""What is reviewed at one sitting: a patient's night, or up to twelve hours of files."""

import hashlib
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import PurePosixPath
from typing import NamedTuple

import numpy as np

from coughkit.audio.hearing import monitored_seconds
from coughkit.contracts import Event
from coughkit.counting.periods import ONE_DAY, Calendar, Span, to_ms
from coughkit.counting.recording import FileCount
from coughkit.counting.streams import monitored_spans
from coughkit.reviewing.counted import evening_of

STRETCH_S, SHORTEST_STRETCH_S, SITTING_S = 20, 1, 12 * 3600


class Stretch(NamedTuple):
    """A part of the count's recording number `recording`."""

    recording: int
    start_s: float
    end_s: float

    def holds(self, at_s: float) -> bool:
        """Whether a sound that starts then belongs to it."""
        return self.start_s <= at_s < self.end_s


class Night(NamedTuple):
    """It has one part of each of its recordings. One that `is_outside` is in no night's hours."""

    patient: str | None
    title: str
    parts: list[Stretch]
    is_outside: bool = False


def nights_in(files: Sequence[FileCount], calendar: Calendar | None) -> list[Night]:
    """The nights of nights.csv, and then any audio between them. Without patients, whole files."""
    if calendar is None:
        return _sittings(files)
    groups: dict[tuple[bool, str, str], list[Stretch]] = defaultdict(list)
    for number, counted in enumerate(files):
        for is_outside, title, start_s, end_s in _cut_at_nights(counted, calendar):
            # A copy of another file has no time of its own.
            if monitored_seconds(counted.unheard, start_s, end_s) >= 0.01:
                part = Stretch(number, start_s, end_s)
                groups[is_outside, counted.patient or "", title].append(part)
    return [
        Night(patient, title, parts, is_outside)
        for (is_outside, patient, title), parts in sorted(groups.items())
    ]


def _cut_at_nights(
    counted: FileCount, calendar: Calendar
) -> Iterator[tuple[bool, str, float, float]]:
    """For each part: whether it lies outside the nights, its title, its start and its end."""
    if counted.start is None:
        return
    zero_ms = to_ms(counted.start)
    whole = Span(zero_ms, zero_ms + round(1000 * counted.seconds))
    day = calendar.latest_night(zero_ms)
    while (night := calendar.night(day)).start_ms < whole.end_ms:
        between = Span(night.end_ms, calendar.night(day + ONE_DAY).start_ms)
        date = calendar.local(between.start_ms).date()
        for is_outside, title, span in (
            (False, str(calendar.evening(day)), night),
            (True, f"{date}, outside the night", between),
        ):
            if (part := span.within(whole)).length_ms:
                start_s, end_s = ((ms - zero_ms) / 1000 for ms in part)
                yield is_outside, title, start_s, end_s
        day += ONE_DAY


def _sittings(files: Sequence[FileCount]) -> list[Night]:
    """A file with a clock goes to the night of its middle."""
    groups: dict[tuple[str, int], list[Stretch]] = defaultdict(list)
    before_s = 0.0
    for number, counted in enumerate(files):
        evening = evening_of(counted, counted.seconds / 2)
        sitting = 0 if evening else int(before_s // SITTING_S)
        groups[str(evening or ""), sitting].append(Stretch(number, 0.0, counted.seconds))
        before_s += counted.seconds
    nights = []
    for (evening_text, _), parts in sorted(groups.items()):
        more = f" and {len(parts) - 1:,} more" if len(parts) > 1 else ""
        title = evening_text or PurePosixPath(files[parts[0].recording].file).name + more
        nights.append(Night(None, title, parts))
    return nights


def random_sample(files: Sequence[FileCount], night: Night) -> list[Stretch]:
    """All its monitored time, in a random order that repeats: any start of it is a fair sample."""
    stretches = []
    for number, begins_s, ends_s in night.parts:
        for first_s, last_s in monitored_spans(files[number]):
            # The grid is the recording's, so that other night hours keep the finished stretches.
            for at_s in np.arange(first_s, last_s, STRETCH_S).tolist():
                start_s, end_s = max(at_s, begins_s), min(at_s + STRETCH_S, last_s, ends_s)
                if end_s - start_s > SHORTEST_STRETCH_S:
                    stretches.append(Stretch(number, round(start_s, 3), round(end_s, 3)))

    def lot(stretch: Stretch) -> bytes:
        """Not from the file's name, which may change."""
        file = files[stretch.recording]
        which = to_ms(file.start) if file.start else (file.seconds, file.coughs)
        return hashlib.sha256(ascii((which, stretch.start_s)).encode()).digest()

    return sorted(stretches, key=lot)


def doubt(event: Event, threshold: float) -> float:
    """Lower is nearer the threshold, on the scale of odds."""

    def logit(score: float) -> float:
        score = min(max(score, 1e-4), 1 - 1e-4)
        return math.log(score / (1 - score))

    return abs(logit(event.score or 0) - logit(threshold))
