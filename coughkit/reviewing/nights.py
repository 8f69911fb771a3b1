"""What is reviewed at one sitting: a patient's night, or up to twelve hours of files."""

import hashlib
import math
import tempfile
import threading
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from pathlib import PurePosixPath
from typing import NamedTuple

import numpy as np

from coughkit.audio.hearing import monitored_seconds
from coughkit.audio.reader import AudioReader
from coughkit.contracts import Array, Event
from coughkit.counting.batch import scoring_threads
from coughkit.counting.recording import FileCount
from coughkit.counting.stream import StreamingCounter
from coughkit.counting.streams import monitored_spans
from coughkit.errors import CoughkitError
from coughkit.reviewing.counted import Counted, evening_of
from coughkit.system.files import cache_folder
from coughkit.system.parallel import usable_cores

LOWEST_SCORE, APART_S = 0.1, 0.13
STRETCH_S, SHORTEST_STRETCH_S, SITTING_S = 20, 1, 12 * 3600
SAMPLE = np.dtype(np.float16)  # keeps a faint 24-bit recording, in half the room


class Night(NamedTuple):
    """`recordings` are numbers in the count."""

    patient: str | None
    title: str
    recordings: list[int]


class Stretch(NamedTuple):
    """A part of a recording that the random sample may hold."""

    recording: int
    start_s: float
    end_s: float


def nights_in(files: Sequence[FileCount]) -> list[Night]:
    """Every recording is in counted. A file goes to the night of its middle."""
    groups: dict[tuple[str, str, int], list[int]] = defaultdict(list)
    before_s = 0.0
    for number, counted in enumerate(files):
        evening = evening_of(counted, counted.seconds / 2)
        sitting = 0 if evening else int(before_s // SITTING_S)
        groups[counted.patient or "", str(evening or ""), sitting].append(number)
        before_s += counted.seconds
    nights = []
    for (patient, evening_text, _), numbers in sorted(groups.items()):
        more = f" and {len(numbers) - 1:,} more" if len(numbers) > 1 else ""
        title = evening_text or PurePosixPath(files[numbers[0]].file).name + more
        nights.append(Night(patient or None, title, numbers))
    return nights


def random_sample(files: Sequence[FileCount], night: Night) -> list[Stretch]:
    """All its monitored time, in a random order that repeats: any start of it is a fair sample."""
    stretches = [
        Stretch(number, round(start_s, 3), round(min(start_s + STRETCH_S, last_s), 3))
        for number in night.recordings
        for first_s, last_s in monitored_spans(files[number])
        for start_s in np.arange(first_s, last_s - SHORTEST_STRETCH_S, STRETCH_S).tolist()
    ]

    def lot(stretch: Stretch) -> bytes:
        name = PurePosixPath(files[stretch.recording].file).name
        return hashlib.sha256(ascii((night.patient, name, stretch.start_s)).encode()).digest()

    return sorted(stretches, key=lot)


def doubt(event: Event, threshold: float) -> float:
    """Lower is nearer the threshold, on the scale of odds."""

    def logit(score: float) -> float:
        score = min(max(score, 1e-4), 1 - 1e-4)
        return math.log(score / (1 - score))

    return abs(logit(event.score or 0) - logit(threshold))


class DecodedNight:
    """Recordings decoded once, into a file that has no name and so cannot be left behind.

    `faint` has each one's candidates under the threshold. `advance` is told the seconds read.
    """

    def __init__(
        self,
        counted: Counted,
        recordings: Sequence[int],
        advance: Callable[[float], object] = lambda _: None,
    ) -> None:
        model = counted.model
        self.rate = model.sample_rate
        self.faint: dict[int, list[Event]] = {}
        self._file = tempfile.TemporaryFile(dir=cache_folder("review"))  # noqa: SIM115
        self._extent: dict[int, tuple[int, int]] = {}
        self._lock = threading.Lock()
        # A lower threshold joins the runs of a window model, so it has no fainter candidates.
        has_faint = model.detection_task().decode.method != "runs"
        for number in recordings:
            first, file = self._samples, counted.files[number]
            reader = AudioReader(counted.paths[number], self.rate, counted.settings.channel)
            threads = scoring_threads(model, usable_cores())
            counter = StreamingCounter(model, threshold=LOWEST_SCORE, threads=threads)
            candidates = list(counter.events_in(self._kept(reader, advance)))
            self._extent[number] = first, self._samples - first
            if counter.seconds < file.seconds - 1:
                raise CoughkitError(f"{reader.path} is shorter than it was. Count it again.")
            self.faint[number] = _uncounted(candidates, file) if has_faint else []

    def close(self) -> None:
        """Give its room on disk back."""
        with self._lock:
            self._file.close()

    def read(self, recording: int, start_s: float, end_s: float) -> Array:
        """(samples,) float32, with silence where the span overhangs the recording."""
        offset, length = self._extent[recording]
        start = round(start_s * self.rate)
        clip = np.zeros(round(end_s * self.rate) - start, np.float32)
        first, last = max(start, 0), min(start + len(clip), length)
        if last > first:
            with self._lock:
                self._file.seek((offset + first) * SAMPLE.itemsize)
                stored = self._file.read((last - first) * SAMPLE.itemsize)
            clip[first - start : last - start] = np.frombuffer(stored, SAMPLE)
        return clip

    @property
    def _samples(self) -> int:
        return self._file.tell() // SAMPLE.itemsize

    def _kept(self, reader: AudioReader, advance: Callable[[float], object]) -> Iterator[Array]:
        for block in reader:
            self._file.write(block.astype(SAMPLE).tobytes())
            advance(self._samples / self.rate)
            yield block


def _uncounted(candidates: Sequence[Event], file: FileCount) -> list[Event]:
    onsets = [event.start_s for event in file.events]
    return [
        event
        for event in candidates
        if bisect_left(onsets, event.start_s - APART_S)
        == bisect_left(onsets, event.start_s + APART_S)
        and event.start_s < file.seconds
        and monitored_seconds(file.unheard, event.start_s, event.start_s + 0.01)
    ]
