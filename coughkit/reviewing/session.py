"""What the page can ask for and do. Every argument comes from the browser, and is checked."""

import math
import threading
from collections.abc import Mapping
from typing import Any, get_args

import numpy as np

from coughkit.contracts import Array, Event
from coughkit.counting.charts import wav_bytes
from coughkit.counting.rates import clock_time
from coughkit.counting.recording import FileCount
from coughkit.errors import CoughkitError
from coughkit.formats.decisions import Verdict
from coughkit.report.page import Table
from coughkit.report.spectrogram import spectrogram
from coughkit.reviewing import outputs
from coughkit.reviewing.corrections import Reviewed
from coughkit.reviewing.counted import Counted
from coughkit.reviewing.decisions import Decision, Decisions
from coughkit.reviewing.nights import DecodedNight, Night, doubt, nights_in, random_sample
from coughkit.system.results import ResultsFolder

LONGEST_CLIP_S, LONGEST_SOUND_S, QUARTER_S = 30, 5, 900
Request = Mapping[str, Any]
Answer = dict[str, object]  # only the page reads it


class Session:
    """One review of one count. Its methods may be called from several threads."""

    def __init__(self, counted: Counted, folder: ResultsFolder) -> None:
        self.counted, self._folder = counted, folder
        self._decisions, self._nights = Decisions(counted), nights_in(counted.files)
        self._deciding, self._decoding, self._writing = (threading.Lock() for _ in range(3))
        self._open: tuple[Night, DecodedNight] | None = None
        self._decoded_share = 0.0
        self.changed = threading.Event()
        """Set while the outputs lack a decision."""

    def close(self) -> None:
        """Drop the decoded audio."""
        if self._open:
            self._open[1].close()
            self._open = None

    def publish(self) -> outputs.ReviewResult:
        """Bring the corrected counts and tracks up to date."""
        with self._writing:
            self.changed.clear()
            recordings = self._reviewed()
            result = outputs.summarise(self.counted, recordings)
            self._folder.begin_again()
            outputs.write(self._folder.staging, result, recordings)
            self._folder.publish()
        return result

    def overview(self, _: Request) -> Answer:
        """The nights to choose from, and the results so far."""
        recordings = self._reviewed()
        result = outputs.summarise(self.counted, recordings)
        return {
            "lead": str(result),
            "nights": [
                {
                    "patient": night.patient,
                    "title": night.title,
                    "coughs": sum(recordings[n].counted.coughs for n in night.recordings),
                    "decided": sum(len(recordings[n].sounds) for n in night.recordings),
                    "heard": sum(len(recordings[n].stretches) for n in night.recordings),
                }
                for night in self._nights
            ],
            "sections": [
                {"title": section.title, "blocks": list(map(_block, section.blocks))}
                for section in outputs.sections(result.summary)
            ],
        }

    def open(self, request: Request) -> Answer:
        """Decode a night. Gives its candidates, the most doubtful first, and its random sample."""
        night = self._nights[_index(request, "night", len(self._nights))]
        files = self.counted.files
        with self._decoding:
            if not self._open or self._open[0] is not night:
                self.close()
                total_s = sum(files[number].seconds for number in night.recordings)

                def advance(seconds: float) -> None:
                    self._decoded_share = min(seconds / total_s, 1)

                self._open = night, DecodedNight(self.counted, night.recordings, advance)
            faint = self._open[1].faint
        threshold, reviewed = self.counted.settings.threshold, self._reviewed()
        candidates, added = [], []
        for number in night.recordings:
            counted = files[number].events
            candidates += [(number, event, True) for event in counted]
            candidates += [(number, event, False) for event in faint[number]]
            sounds = reviewed[number].sounds_besides([*counted, *faint[number]])
            added += [(number, Event(sound.start_s, sound.end_s), False) for sound in sounds]
        candidates.sort(key=lambda candidate: doubt(candidate[1], threshold))
        return {
            "threshold": threshold,
            "recordings": {number: _about(files[number]) for number in night.recordings},
            "marks": [_mark(reviewed, *mark) for mark in candidates + added],
            "stretches": [
                part._asdict() | {"heard": reviewed[part.recording].was_heard(part.start_s)}
                for part in random_sample(files, night)
            ],
        }

    def progress(self, _: Request) -> Answer:
        """How much of the night that is being opened has been decoded."""
        return {"share": self._decoded_share}

    def sound(self, request: Request) -> bytes:
        """A WAV of a span."""
        return wav_bytes(*self._clip(request))

    def picture(self, request: Request) -> bytes:
        """A PNG of its spectrogram."""
        return spectrogram(*self._clip(request))

    def decide(self, request: Request) -> Answer:
        """Record a verdict on a sound, or that a stretch was listened to in full."""
        number, start_s, end_s = self._span(request)
        verdict: Any = request.get("verdict")
        seconds = self.counted.files[number].seconds
        if verdict not in get_args(Verdict):
            raise CoughkitError(f"'{verdict}' is not a verdict.")
        if verdict == "heard":
            self._check_stretch(number, start_s, end_s)
        elif not 0 <= start_s < seconds or end_s - start_s > LONGEST_SOUND_S:
            raise CoughkitError("A cough must lie inside its recording.")
        with self._deciding:
            self._decisions.add(Decision(number, start_s, end_s, verdict))
        self.changed.set()
        return {}

    def undo(self, _: Request) -> Answer:
        """Take back the open night's latest decision."""
        with self._deciding:
            undone = self._decisions.undo(self._opened()[0].recordings)
        self.changed.set()
        return {"undone": undone and undone._asdict()}

    def _reviewed(self) -> list[Reviewed]:
        with self._deciding:
            decisions = self._decisions.by_recording()
        return [Reviewed(file, decisions.get(n, ())) for n, file in enumerate(self.counted.files)]

    def _opened(self) -> tuple[Night, DecodedNight]:
        if (opened := self._open) is None:
            raise CoughkitError("No night is open. Go back to the nights, and choose one.")
        return opened

    def _span(self, request: Request) -> tuple[int, float, float]:
        number = _index(request, "recording", len(self.counted.files))
        if number not in self._opened()[0].recordings:
            raise CoughkitError("Another tab has opened another night. Open this one again.")
        start_s, end_s = request.get("start_s"), request.get("end_s")
        if not (
            isinstance(start_s, int | float)
            and isinstance(end_s, int | float)
            and -LONGEST_CLIP_S < start_s < self.counted.files[number].seconds
            and math.isfinite(end_s)
            and 0.005 <= end_s - start_s <= LONGEST_CLIP_S
        ):
            raise CoughkitError(
                f"A span must lie in its recording, and last up to {LONGEST_CLIP_S} s."
            )
        return number, round(start_s, 3), round(end_s, 3)

    def _clip(self, request: Request) -> tuple[Array, int]:
        decoded = self._opened()[1]
        return decoded.read(*self._span(request)), decoded.rate

    def _check_stretch(self, number: int, start_s: float, end_s: float) -> None:
        """Accuracy is fair only if stretches are taken in turn, and none is half done."""
        reviewed = self._reviewed()
        sample = random_sample(self.counted.files, self._opened()[0])
        left = (part for part in sample if not reviewed[part.recording].was_heard(part.start_s))
        if next(left, None) != (number, start_s, end_s):
            raise CoughkitError("That is not the next stretch of the random sample.")
        if any(
            outcome == "unreviewed" and start_s <= event.start_s < end_s
            for event, outcome, _ in reviewed[number].outcomes
        ):
            raise CoughkitError("Decide on each counted cough in this stretch first.")


def _block(block: object) -> object:
    return vars(block) | {"notes": block.notes} if isinstance(block, Table) else block


def _about(counted: FileCount) -> Answer:
    """`clocks` pairs seconds into it with seconds since midnight, as the clocks may change."""
    clocks = []
    if counted.start:
        first_s = -counted.start.timestamp() % QUARTER_S
        for at_s in [0.0, *np.arange(first_s, counted.seconds, QUARTER_S).tolist()]:
            t = clock_time(counted.start, at_s)
            clocks.append((at_s, 3600 * t.hour + 60 * t.minute + t.second + t.microsecond / 1e6))
    return {"file": counted.file, "seconds": counted.seconds, "clocks": clocks}


def _index(request: Request, name: str, size: int) -> int:
    if not (isinstance(index := request.get(name), int) and 0 <= index < size):
        raise CoughkitError(f"There is no such {name}.")
    return index


def _mark(reviewed: list[Reviewed], number: int, event: Event, is_counted: bool) -> Answer:
    decision = reviewed[number].decision_on(event.start_s)
    return {
        "recording": number,
        "start_s": event.start_s,
        "end_s": event.end_s,
        "score": event.score,
        "counted": is_counted,
        "verdict": decision and decision.verdict,
    }
