"""What decisions make of a count: the corrected coughs, and the counter's accuracy on a sample."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from coughkit.contracts import COUGH, UNSURE, Event
from coughkit.counting.recording import FileCount
from coughkit.evaluation.events import Tally, event_metrics
from coughkit.reviewing.decisions import SAME_SOUND_S, Decision

OUTCOMES = ("confirmed", "rejected", "added", "unsure", "unreviewed")


@dataclass(frozen=True)
class Reviewed:
    """A recording's automatic count, and the decisions on it in order of time."""

    counted: FileCount
    decisions: Sequence[Decision]

    @cached_property
    def sounds(self) -> list[Decision]:
        """The decisions on single sounds."""
        return [own for own in self.decisions if own.verdict != "heard"]

    @cached_property
    def stretches(self) -> list[Decision]:
        """The parts of the random sample that were heard in full."""
        return [own for own in self.decisions if own.verdict == "heard"]

    def decision_on(self, start_s: float) -> Decision | None:
        """That on the sound which starts here."""
        first = bisect_left(self.sounds, start_s - SAME_SOUND_S, key=lambda own: own.start_s)
        near = (own for own in self.sounds[first : first + 1])
        return next((own for own in near if own.start_s <= start_s + SAME_SOUND_S), None)

    def was_heard(self, at_s: float) -> bool:
        """Whether a moment lies in one of the `stretches`."""
        return any(own.start_s <= at_s < own.end_s for own in self.stretches)

    @cached_property
    def outcomes(self) -> list[tuple[Event, str, bool]]:
        """Each sound that was counted or decided on: which of `OUTCOMES`, and if it now counts.

        Where the reviewer was unsure, the counter's decision stands.
        """
        found, used = [], set()
        for event in self.counted.events:
            if own := self.decision_on(event.start_s):
                used.add(own)
                outcome = {"cough": "confirmed", "not": "rejected", "unsure": "unsure"}[own.verdict]
            else:  # in a stretch that was heard, only a later count can have put it there
                outcome = "rejected" if self.was_heard(event.start_s) else "unreviewed"
            found.append((event, outcome, outcome != "rejected"))
        for own in (own for own in self.sounds if own not in used and own.verdict != "not"):
            is_cough = own.verdict == "cough"
            found.append(
                (Event(own.start_s, own.end_s), "added" if is_cough else "unsure", is_cough)
            )
        return sorted(found, key=lambda each: each[0].start_s)

    @property
    def coughs(self) -> list[Event]:
        """The corrected count."""
        return [event for event, _, counts in self.outcomes if counts]

    @property
    def track(self) -> list[Event]:
        """The corrected coughs and the unsure sounds, as labels."""
        return [
            Event(event.start_s, event.end_s, UNSURE if outcome == "unsure" else COUGH)
            for event, outcome, _ in self.outcomes
            if outcome != "rejected"
        ]

    def tallies(self) -> Iterator[Tally]:
        """The counter against the reviewer, in each stretch that was heard in full."""
        for stretch in self.stretches:
            inside = Counter(
                outcome
                for event, outcome, _ in self.outcomes
                if stretch.start_s <= event.start_s < stretch.end_s
            )
            hours = (stretch.end_s - stretch.start_s) / 3600
            yield Tally(inside["confirmed"], inside["rejected"], inside["added"], hours)


def accuracy(recordings: Sequence[Reviewed]) -> dict[str, Any]:
    """Of the counter on the random sample. Whole stretches are resampled, and so whole bouts."""
    tallies = [own for one in recordings for own in one.tallies()]
    totals = Tally(*map(sum, zip(Tally(0, 0, 0, 0.0), *tallies, strict=True)))
    figures = event_metrics(tallies, list(map(str, range(len(tallies))))) if tallies else {}
    return {
        "stretches": len(tallies),
        "heard_s": round(3600 * totals.hours, 3),
        "hits": totals.hits,
        "false_alarms": totals.false_alarms,
        "misses": totals.misses,
        "metrics": figures,
    }
