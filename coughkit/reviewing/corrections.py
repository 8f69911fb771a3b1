"""What decisions make of a count: the corrected coughs, and the counter's accuracy on a sample."""

import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from coughkit.contracts import COUGH, UNSURE, Event
from coughkit.counting.recording import FileCount
from coughkit.evaluation.events import Tally, event_metrics, total
from coughkit.evaluation.intervals import flagged
from coughkit.formats.estimate import Estimates
from coughkit.formats.review import Accuracy, Outcome
from coughkit.reviewing.decisions import SAME_SOUND_S, Decision

VERDICT_OUTCOMES: dict[str, Outcome] = {"cough": "confirmed", "not": "rejected", "unsure": "unsure"}


@dataclass(frozen=True)
class Reviewed:
    """A recording's automatic count, and the decisions on it in order of time."""

    counted: FileCount
    decisions: Sequence[Decision]

    @cached_property
    def sounds(self) -> list[Decision]:
        """The decisions on single sounds."""
        return [decision for decision in self.decisions if decision.verdict != "heard"]

    @cached_property
    def stretches(self) -> list[Decision]:
        """The parts of the random sample that the reviewer listened to in full."""
        return [decision for decision in self.decisions if decision.verdict == "heard"]

    def decision_on(self, start_s: float) -> Decision | None:
        """That on the sound which starts here."""
        first = bisect_left(self.sounds, start_s - SAME_SOUND_S, key=lambda sound: sound.start_s)
        is_near = first < len(self.sounds) and self.sounds[first].start_s <= start_s + SAME_SOUND_S
        return self.sounds[first] if is_near else None

    def sounds_besides(self, events: Sequence[Event]) -> list[Decision]:
        """The decisions on sounds that are none of these."""
        taken = {self.decision_on(event.start_s) for event in events}
        return [sound for sound in self.sounds if sound not in taken]

    def was_heard(self, at_s: float) -> bool:
        """Whether a moment lies in one of the `stretches`, whose verdict is 'heard'."""
        return any(stretch.start_s <= at_s < stretch.end_s for stretch in self.stretches)

    @cached_property
    def outcomes(self) -> list[tuple[Event, Outcome, bool]]:
        """Each sound that was counted or decided on, with its outcome, and if it now counts.

        Where the reviewer was unsure, the counter's decision stands.
        """
        outcomes, events = [], self.counted.events
        for event in events:
            if decision := self.decision_on(event.start_s):
                outcome = VERDICT_OUTCOMES[decision.verdict]
            else:  # in a finished stretch, only a later count can have put it there
                outcome = "rejected" if self.was_heard(event.start_s) else "unreviewed"
            outcomes.append((event, outcome, outcome != "rejected"))
        for sound in self.sounds_besides(events):
            if sound.verdict != "not":
                outcome = "added" if sound.verdict == "cough" else "unsure"
                outcomes.append((Event(sound.start_s, sound.end_s), outcome, outcome == "added"))
        return sorted(outcomes, key=lambda entry: entry[0].start_s)

    @property
    def coughs(self) -> list[Event]:
        """The corrected count."""
        return [event for event, _, counts in self.outcomes if counts]

    @property
    def corrected(self) -> FileCount:
        """The recording with those `coughs`."""
        return replace(self.counted, events=self.coughs)

    @property
    def track(self) -> list[Event]:
        """The corrected coughs and the unsure sounds, as labels."""
        return [
            Event(event.start_s, event.end_s, UNSURE if outcome == "unsure" else COUGH)
            for event, outcome, _ in self.outcomes
            if outcome != "rejected"
        ]

    def tallies(self) -> Iterator[Tally]:
        """The counter against the reviewer, in each of the `stretches`."""
        reached_s = 0.0  # a later count may cut them otherwise, so that two overlap
        for stretch in self.stretches:
            start_s, reached_s = max(stretch.start_s, reached_s), max(stretch.end_s, reached_s)
            first, last = (
                bisect_left(self.outcomes, edge_s, key=lambda entry: entry[0].start_s)
                for edge_s in (start_s, reached_s)
            )
            inside = Counter(outcome for _, outcome, _ in self.outcomes[first:last])
            if hours := (reached_s - start_s) / 3600:
                yield Tally(inside["confirmed"], inside["rejected"], inside["added"], hours)


def accuracy(recordings: Sequence[Reviewed]) -> Accuracy:
    """On one patient's random sample."""
    tallies = [tally for recording in recordings for tally in recording.tallies()]
    totals = total(tallies)
    sampled_s = sum(r.counted.monitored_s for r in recordings if r.stretches)
    return {
        "patient": recordings[0].counted.patient,
        "stretches": len(tallies),
        "heard_s": round(3600 * totals.hours, 3),
        "hits": totals.hits,
        "false_alarms": totals.false_alarms,
        "misses": totals.misses,
        "metrics": sample_metrics(tallies, sampled_s) if tallies else {},
    }


def sample_metrics(tallies: Sequence[Tally], monitored_s: float) -> Estimates:
    """From stretches drawn out of `monitored_s`. Whole ones are resampled, and so whole bouts."""
    metrics = event_metrics(tallies, list(map(str, range(len(tallies)))))
    if len(tallies) == 1 and math.isclose(3600 * tallies[0].hours, monitored_s, abs_tol=0.01):
        return metrics  # a clip that was reviewed whole is no sample
    for name in ("sensitivity", "precision", "f1"):
        # The coughs of a single stretch cannot show how stretches differ, so they rule out nothing.
        if math.isnan(metrics[name]["low"]) and not math.isnan(metrics[name]["value"]):
            metrics[name] = flagged(metrics[name] | {"low": 0.0, "high": 1.0})
    return metrics
