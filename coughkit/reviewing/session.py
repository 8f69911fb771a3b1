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
from coughkit.inference.saved import SavedModel
from coughkit.report.page import Table
from coughkit.report.spectrogram import spectrogram
from coughkit.reviewing import outputs
from coughkit.reviewing.corrections import Reviewed
from coughkit.reviewing.counted import Counted
from coughkit.reviewing.decisions import Decision, Decisions, Verdict
from coughkit.reviewing.nights import DecodedNight, Night, doubt, nights_in, random_sample
from coughkit.system.results import ResultsFolder

LONGEST_CLIP_S, LONGEST_SOUND_S, QUARTER_S = 30, 5, 900
Request = Mapping[str, Any]


class Session:
    """One review of one count. Its methods may be called from several threads."""

    def __init__(self, counted: Counted, folder: ResultsFolder) -> None:
        self._counted, self._folder = counted, folder
        self._decisions, self._nights = Decisions(counted), nights_in(counted.files)
        self._deciding, self._decoding, self._writing = (threading.Lock() for _ in range(3))
        self._model: SavedModel | None = None
        self._open: tuple[Night, DecodedNight] | None = None
        self._decoded_share = 0.0
        self.changed = threading.Event()
        """Set while the outputs lack a decision."""

    def load_model(self) -> SavedModel:
        """The count's."""
        self._model = self._model or self._counted.model()
        return self._model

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
            result = outputs.summarise(self._counted, recordings)
            self._folder.begin_again()
            outputs.write(self._folder.staging, result, recordings)
            self._folder.publish()
        return result

    def overview(self, _: Request) -> dict[str, Any]:
        """The nights to choose from, and the figures so far."""
        recordings = self._reviewed()
        result = outputs.summarise(self._counted, recordings)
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
                {
                    "title": section.title,
                    "blocks": [
                        vars(own) | {"notes": own.notes} if isinstance(own, Table) else own
                        for own in section.blocks
                    ],
                }
                for section in outputs.sections(result)
            ],
        }

    def open(self, request: Request) -> dict[str, Any]:
        """Decode a night. Gives its candidates, the most doubtful first, and its random sample."""
        night, files = (
            self._nights[_index(request, "night", len(self._nights))],
            self._counted.files,
        )
        with self._decoding:
            if not self._open or self._open[0] is not night:
                self.close()
                total_s = sum(files[number].seconds for number in night.recordings)

                def advance(seconds: float) -> None:
                    self._decoded_share = min(seconds / total_s, 1)

                decoded = DecodedNight(self._counted, night.recordings, self.load_model(), advance)
                self._open = night, decoded
            faint = self._open[1].faint
        threshold, reviewed = self._counted.settings.threshold, self._reviewed()
        candidates = [
            (doubt(event, threshold), _mark(reviewed[number], number, event, is_counted))
            for number in night.recordings
            for is_counted, events in ((True, files[number].events), (False, faint[number]))
            for event in events
        ]
        marks = [mark for _, mark in sorted(candidates, key=lambda pair: pair[0])]
        return {
            "threshold": threshold,
            "recordings": {n: self._about(n) for n in night.recordings},
            "marks": marks
            + [own for n in night.recordings for own in _added(reviewed[n], marks, n)],
            "stretches": [
                own._asdict() | {"heard": reviewed[own.recording].was_heard(own.start_s)}
                for own in random_sample(files, night)
            ],
        }

    def progress(self, _: Request) -> dict[str, Any]:
        """How much of the night that is being opened has been decoded."""
        return {"share": self._decoded_share}

    def sound(self, request: Request) -> bytes:
        """A WAV of a span."""
        return wav_bytes(*self._clip(request))

    def picture(self, request: Request) -> bytes:
        """A PNG of its spectrogram."""
        return spectrogram(*self._clip(request))

    def decide(self, request: Request) -> dict[str, Any]:
        """Record a verdict on a sound, or that a stretch was heard in full."""
        number, start_s, end_s = self._span(request)
        verdict: Any = request.get("verdict")
        if verdict not in get_args(Verdict):
            raise CoughkitError(f"'{verdict}' is not a verdict.")
        if verdict == "heard":
            self._check_heard(number, start_s, end_s)
        elif (
            not 0 <= start_s < self._counted.files[number].seconds
            or end_s - start_s > LONGEST_SOUND_S
        ):
            raise CoughkitError("A cough must lie inside its recording.")
        with self._deciding:
            self._decisions.add(Decision(number, start_s, end_s, verdict))
        self.changed.set()
        return {}

    def undo(self, _: Request) -> dict[str, Any]:
        """Take back the open night's latest decision."""
        with self._deciding:
            undone = self._decisions.undo(self._opened()[0].recordings)
        self.changed.set()
        return {"undone": undone and undone._asdict()}

    def _reviewed(self) -> list[Reviewed]:
        with self._deciding:
            decisions = self._decisions.by_recording()
        return [Reviewed(one, decisions.get(n, ())) for n, one in enumerate(self._counted.files)]

    def _about(self, number: int) -> dict[str, Any]:
        one = self._counted.files[number]
        return {"file": one.file, "seconds": one.seconds, "clocks": _clocks(one)}

    def _opened(self) -> tuple[Night, DecodedNight]:
        if (opened := self._open) is None:
            raise CoughkitError("No night is open. Go back to the nights, and choose one.")
        return opened

    def _span(self, request: Request) -> tuple[int, float, float]:
        number = _index(request, "recording", len(self._counted.files))
        if number not in self._opened()[0].recordings:
            raise CoughkitError("Another tab has opened another night. Open this one again.")
        start_s, end_s = (request.get(name) for name in ("start_s", "end_s"))
        if not (
            isinstance(start_s, int | float)
            and isinstance(end_s, int | float)
            and -LONGEST_CLIP_S < start_s < self._counted.files[number].seconds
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

    def _check_heard(self, number: int, start_s: float, end_s: float) -> None:
        """Accuracy is fair only if stretches are taken in turn, and none is half done."""
        reviewed = self._reviewed()
        sample = random_sample(self._counted.files, self._opened()[0])
        due = next(
            (own for own in sample if not reviewed[own.recording].was_heard(own.start_s)), None
        )
        if due != (number, start_s, end_s):
            raise CoughkitError("That is not the next stretch of the random sample.")
        if any(
            outcome == "unreviewed" and start_s <= event.start_s < end_s
            for event, outcome, _ in reviewed[number].outcomes
        ):
            raise CoughkitError("Decide on each counted cough in this stretch first.")


def _clocks(one: FileCount) -> list[tuple[float, float]]:
    """Seconds into a recording, each with the seconds since midnight then: clocks may change."""
    if not one.start:
        return []
    first_s = -one.start.timestamp() % QUARTER_S
    times = [0.0, *np.arange(first_s, one.seconds, QUARTER_S).tolist()]
    clocks = (clock_time(one.start, at_s) for at_s in times)
    return [
        (at_s, 3600 * own.hour + 60 * own.minute + own.second + own.microsecond / 1e6)
        for at_s, own in zip(times, clocks, strict=True)
    ]


def _index(request: Request, name: str, size: int) -> int:
    if not (isinstance(index := request.get(name), int) and 0 <= index < size):
        raise CoughkitError(f"There is no such {name}.")
    return index


def _mark(reviewed: Reviewed, number: int, event: Event, is_counted: bool) -> dict[str, Any]:
    decision = reviewed.decision_on(event.start_s)
    return {
        "recording": number,
        "start_s": event.start_s,
        "end_s": event.end_s,
        "score": event.score,
        "counted": is_counted,
        "verdict": decision and decision.verdict,
    }


def _added(reviewed: Reviewed, marks: list[dict[str, Any]], number: int) -> list[dict[str, Any]]:
    """The sounds that the reviewer marked where there was no candidate."""
    taken = {reviewed.decision_on(own["start_s"]) for own in marks if own["recording"] == number}
    return [
        _mark(reviewed, number, Event(own.start_s, own.end_s), False)
        for own in reviewed.sounds
        if own not in taken
    ]
