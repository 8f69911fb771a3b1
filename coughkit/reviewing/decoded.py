"""A night's audio, decoded for listening, and the sounds in it that were nearly counted."""

import tempfile
import threading
import weakref
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from coughkit.audio.hearing import monitored_seconds
from coughkit.audio.reader import AudioReader
from coughkit.contracts import Array, Event
from coughkit.counting.batch import scoring_threads
from coughkit.counting.recording import FileCount
from coughkit.counting.stream import StreamingCounter
from coughkit.errors import CoughkitError
from coughkit.reviewing.counted import Counted
from coughkit.reviewing.nights import Night
from coughkit.system.files import cache_folder
from coughkit.system.parallel import usable_cores

LOWEST_SCORE, APART_S = 0.1, 0.13
KEPT_NIGHTS = 2
SAMPLE = np.dtype(np.float16)  # keeps a faint 24-bit recording, in half the room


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
        weakref.finalize(self, self._file.close)  # once no request is reading it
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


class OpenNights:
    """The nights that were opened last, so that two tabs do not keep decoding each other's away."""

    def __init__(self, counted: Counted) -> None:
        self._counted, self._lock = counted, threading.Lock()
        self._kept: list[DecodedNight] = []
        self.decoded_share = 0.0

    def of(self, night: Night) -> DecodedNight:
        """All its recordings."""
        numbers = [part.recording for part in night.parts]
        total_s = sum(self._counted.files[number].seconds for number in numbers)

        def advance(seconds: float) -> None:
            self.decoded_share = min(seconds / total_s, 1)

        if decoded := self._having(numbers):  # without waiting for another tab's night
            return decoded
        with self._lock:
            if not (decoded := self._having(numbers)):
                self._kept = self._kept[: KEPT_NIGHTS - 1]
                decoded = DecodedNight(self._counted, numbers, advance)
                self._kept = [decoded, *self._kept]
            return decoded

    def with_recording(self, number: int, night: Night) -> DecodedNight:
        """Any that has this recording, or else its `night`."""
        return self._having([number]) or self.of(night)

    def close(self) -> None:
        """Give their room on disk back."""
        self._kept = []

    def _having(self, numbers: Sequence[int]) -> DecodedNight | None:
        return next((kept for kept in self._kept if kept.faint.keys() >= {*numbers}), None)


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
