"""What the page can ask for and do. Several tabs may ask at once, each about its own night."""

import threading
from collections import Counter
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
from coughkit.reviewing import outputs, pointing, requests
from coughkit.reviewing.corrections import Reviewed
from coughkit.reviewing.counted import Counted
from coughkit.reviewing.decisions import Decision, Decisions
from coughkit.reviewing.decoded import OpenNights
from coughkit.reviewing.nights import Night, Stretch, doubt, nights_in, random_sample
from coughkit.reviewing.patient_pages import PatientPages
from coughkit.reviewing.requests import Answer, Request
from coughkit.system.results import ResultsFolder

LONGEST_SOUND_S, QUARTER_S = 5, 900


class Session:
    """One review of one count. Its methods may be called from several threads."""

    def __init__(self, counted: Counted, folder: ResultsFolder) -> None:
        self.counted, self._files, self._folder = counted, counted.files, folder
        self._decisions, self._audio = Decisions(counted), OpenNights(counted)
        self._nights = nights_in(counted.files, counted.settings.calendar)
        self._deciding, self._writing = threading.RLock(), threading.Lock()
        self._pages = PatientPages(counted, folder)
        self.changed = threading.Event()
        """Set while the outputs lack a decision."""

    def close(self) -> None:
        """Drop the decoded audio."""
        self._audio.close()

    def publish(self) -> outputs.ReviewResult:
        """Bring the corrected counts and tracks up to date."""
        with self._writing:
            self.changed.clear()
            recordings = self._reviewed()
            result = outputs.summarise(self.counted, recordings)
            self._folder.begin_again()
            outputs.write(self._folder.staging, self.counted, result, recordings)
            self._pages.publish(recordings, result.summary["counts"])
        return result

    def overview(self, _: Request) -> Answer:
        """The nights to choose from, and the results so far."""
        recordings = self._reviewed()
        result = outputs.summarise(self.counted, recordings)
        return {
            "lead": str(result),
            "nights": [_listed(night, recordings) for night in self._nights],
            "sections": [
                {"title": section.title, "blocks": list(map(_block, section.blocks))}
                for section in outputs.sections(result.summary)
            ],
        }

    def open(self, request: Request) -> Answer:
        """Decode a night. Gives its candidates, the most doubtful first, and its random sample."""
        night = self._night(request)
        faint = self._audio.of(night).faint
        threshold, reviewed = self.counted.settings.threshold, self._reviewed()
        candidates, added = [], []
        for part in night.parts:
            number, counted = part.recording, self._files[part.recording].events
            candidates += [(number, e, True) for e in counted if part.holds(e.start_s)]
            candidates += [(number, e, False) for e in faint[number] if part.holds(e.start_s)]
            for sound in reviewed[number].sounds_besides([*counted, *faint[number]]):
                if part.holds(sound.start_s):
                    added.append((number, Event(sound.start_s, sound.end_s), False))
        candidates.sort(key=lambda candidate: doubt(candidate[1], threshold))
        return {
            "threshold": threshold,
            "recordings": {number: _about(self._files[number]) for number, *_ in night.parts},
            "marks": [_mark(reviewed, *mark) for mark in candidates + added],
            "stretches": [
                part._asdict() | {"heard": reviewed[part.recording].was_heard(part.start_s)}
                for part in random_sample(self._files, night)
            ],
        }

    def progress(self, _: Request) -> Answer:
        """How much of the night that is being opened has been decoded."""
        return {"share": self._audio.decoded_share}

    def sound(self, request: Request) -> bytes:
        """A WAV of a span."""
        return wav_bytes(*self._clip(requests.span(request, self._files)))

    def picture(self, request: Request) -> bytes:
        """A PNG of its spectrogram."""
        return spectrogram(*self._clip(requests.span(request, self._files)))

    def locate(self, request: Request) -> Answer:
        """The span of the missed cough that the reviewer means, in the span that is on screen.

        They pointed `at_s`, or else pressed a key then, and had been listening `since_s`.
        """
        shown, at_s = requests.span(request, self._files), requests.seconds(request, "at_s")
        number, reach_s = shown.recording, pointing.CONTEXT_S
        since_s = requests.seconds(request, "since_s") if "since_s" in request else None
        around = Stretch(number, at_s - reach_s, at_s + reach_s)
        sounds = pointing.sounds_in(*self._clip(around), around.start_s)
        marked = [event.start_s for event in self._candidates(shown)]
        marked += [sound.start_s for sound in self._reviewed()[number].sounds]
        start_s, end_s = pointing.missed_cough(sounds, at_s, since_s, marked)
        if not (shown.holds(start_s) and 0 <= start_s < self._files[number].seconds):
            raise CoughkitError("That sound starts outside the picture, so it was not added here.")
        return Stretch(number, start_s, end_s)._asdict()

    def decide(self, request: Request) -> Answer:
        """Record a verdict on a sound, or that a stretch was listened to in full."""
        span = requests.span(request, self._files)
        verdict: Any = request.get("verdict")
        if verdict not in get_args(Verdict):
            raise CoughkitError(f"'{verdict}' is not a verdict.")
        if verdict != "heard" and (span.start_s < 0 or span.end_s - span.start_s > LONGEST_SOUND_S):
            raise CoughkitError("A cough must lie inside its recording.")
        candidates = self._candidates(span) if verdict == "heard" else []  # may have to decode
        with self._deciding:
            if verdict == "heard":
                self._check_stretch(span, candidates)
            line = self._decisions.add(Decision(*span, verdict))
        self.changed.set()
        return {"line": line}

    def history(self, request: Request) -> Answer:
        """A night's decisions that could be undone, the latest last."""
        parts = {part.recording: part for part in self._night(request).parts}
        with self._deciding:
            standing = list(self._decisions.standing.items())
        return {
            "decisions": [
                made._asdict() | {"line": line}
                for line, made in standing
                if made.recording in parts and parts[made.recording].holds(made.start_s)
            ]
        }

    def undo(self, request: Request) -> Answer:
        """Take back the decision on one `line`, and so never one that the tab does not know of."""
        line = request.get("line")
        with self._deciding:
            standing = self._decisions.standing
            if not isinstance(line, int) or line not in standing:
                raise CoughkitError("That decision has been undone already.")
            made = standing[line]
            later = (standing[other] for other in standing if other > line)
            finished = [Stretch(*other[:3]) for other in later if other.verdict == "heard"]
            if any(s.recording == made.recording and s.holds(made.start_s) for s in finished):
                raise CoughkitError(
                    "Another tab has finished this stretch, which needs an answer for every mark. "
                    "Change the answer instead."
                )
            self._decisions.undo(line)
        self.changed.set()
        return {}

    def _reviewed(self) -> list[Reviewed]:
        with self._deciding:
            decisions = self._decisions.by_recording()
        return [Reviewed(file, decisions.get(n, ())) for n, file in enumerate(self._files)]

    def _night(self, request: Request) -> Night:
        return self._nights[requests.index(request, "night", len(self._nights))]

    def _night_of(self, span: Stretch) -> Night:
        """The one that has most of it."""
        shares = [
            (min(part.end_s, span.end_s) - max(part.start_s, span.start_s), place)
            for place, night in enumerate(self._nights)
            for part in night.parts
            if part.recording == span.recording
        ]
        if not shares:
            raise CoughkitError("Nothing of that recording was counted.")
        return self._nights[max(shares)[1]]

    def _clip(self, span: Stretch) -> tuple[Array, int]:
        decoded = self._audio.with_recording(span.recording, self._night_of(span))
        return decoded.read(*span), decoded.rate

    def _candidates(self, span: Stretch) -> list[Event]:
        """Those of its whole recording, counted or not."""
        decoded = self._audio.with_recording(span.recording, self._night_of(span))
        return [*self._files[span.recording].events, *decoded.faint[span.recording]]

    def _check_stretch(self, stretch: Stretch, candidates: list[Event]) -> None:
        """Accuracy is fair only if stretches are taken in turn, and no mark is passed over."""
        reviewed = self._reviewed()
        sample = random_sample(self._files, self._night_of(stretch))
        left = (part for part in sample if not reviewed[part.recording].was_heard(part.start_s))
        if next(left, None) != stretch:
            raise CoughkitError("That is not the next stretch of the random sample.")
        onsets = [event.start_s for event in candidates if stretch.holds(event.start_s)]
        if not all(map(reviewed[stretch.recording].decision_on, onsets)):
            raise CoughkitError("Answer for each mark in this stretch first.")


def _listed(night: Night, recordings: list[Reviewed]) -> Answer:
    totals = Counter[str]()
    for part in night.parts:
        reviewed = recordings[part.recording]
        totals["coughs"] += sum(part.holds(event.start_s) for event in reviewed.counted.events)
        totals["corrected"] += sum(part.holds(event.start_s) for event in reviewed.coughs)
        totals["decided"] += sum(part.holds(sound.start_s) for sound in reviewed.sounds)
        totals["heard"] += sum(part.holds(stretch.start_s) for stretch in reviewed.stretches)
    return {"patient": night.patient, "title": night.title, "outside": night.is_outside, **totals}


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
