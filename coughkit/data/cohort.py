"""The recordings that are fit to use: decoded, checked, without repeats, grouped by person."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from coughkit.contracts import COUGH, Event, Recording
from coughkit.data.cache import CachedAudio

SILENT_PEAK = 1e-4  # -80 dB
PART_PRIORITY = {"test": 0, "val": 1, "train": 2, None: 3}
REASONS = {
    "unreadable": "could not be read",
    "conflict": "share their audio with a recording that has another label",
    "repeat": "repeat the audio of another recording",
    "outside": "have coughs marked past the end of the audio",
    "unlabelled": "have no label for any task",
    "leak": "are of subjects who are also in a later part of the official split",
    "unassigned": "are in no part of the official split",
}


@dataclass(frozen=True)
class Item:
    """A usable recording. `group` joins everything that must stay on one side of a split."""

    name: str
    group: str
    recording: Recording
    audio: CachedAudio

    @property
    def coughs(self) -> list[Event]:
        """The marked coughs."""
        return [event for event in self.recording.events or () if event.label == COUGH]

    @property
    def attributes(self) -> dict[str, str | float]:
        """The dataset's attributes, and those that the file itself gives away."""
        measured: dict[str, str | float] = {
            "sample_rate": f"{self.audio.native_rate} Hz",
            "duration": self.audio.seconds,
        }
        own = dict(self.recording.attributes)
        return own | {name: value for name, value in measured.items() if name not in own}


@dataclass
class Cohort:
    """`items`, and what the checks found. `left_out` is by reason: lists of (file, detail)."""

    listed: int
    items: list[Item] = field(default_factory=list)
    left_out: dict[str, list[tuple[str, str]]] = field(default_factory=dict)
    duplicates: list[list[str]] = field(default_factory=list)
    conflicts: list[list[str]] = field(default_factory=list)
    subjects_across_splits: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    credit: str = ""
    caution: str = ""

    def leave_out(self, reason: str, files: Iterable[tuple[str, str]]) -> None:
        """Record why these files are not used."""
        if files := list(files):
            self.left_out.setdefault(reason, []).extend(files)

    def keep(self, reason: str, kept: Sequence[Item]) -> None:
        """Leave out every item but `kept`."""
        staying = set(map(id, kept))
        self.leave_out(reason, ((item.name, "") for item in self.items if id(item) not in staying))
        self.items = list(kept)

    @property
    def silent(self) -> list[str]:
        """Usable files that never pass -80 dB."""
        return [item.name for item in self.items if item.audio.peak < SILENT_PEAK]

    def fingerprint(self) -> str:
        """A hash of the audio, labels and grouping; the same wherever the files are kept."""
        facts = [
            (
                i.audio.file_digest,
                i.recording.channel,
                i.group,
                sorted(i.recording.labels.items()),
                i.recording.events,
                i.recording.split,
                sorted(i.recording.attributes.items()),
            )
            for i in self.items
        ]
        return hashlib.sha256(repr(facts).encode()).hexdigest()

    def warnings(self, tested: bool = True) -> list[str]:
        """What a reader must know about this data; less if no result is `tested` on it."""
        found = [self.caution] if self.caution and tested else []
        if self.left_out:
            causes = "; ".join(
                f"{len(files)} {REASONS[why]}" for why, files in self.left_out.items()
            )
            found.append(
                f"{self.listed - len(self.items)} of {self.listed} recordings were left out: "
                f"{causes}."
            )
        if self.subjects_across_splits and tested:
            found.append(
                f"{len(self.subjects_across_splits)} subject(s) are in more than one part of the "
                "official split."
            )
        if tested and (nameless := sum(item.recording.subject is None for item in self.items)):
            found.append(
                f"{nameless} recordings have no subject id, so each counts as its own person. If "
                "someone gave several, results will look better than they are."
            )
        if self.silent:
            found.append(f"{len(self.silent)} recording(s) are silent, such as {self.silent[0]}.")
        if damaged := [item for item in self.items if item.audio.warnings]:
            found.append(
                f"{len(damaged)} recording(s) were read with a warning: {damaged[0].name} "
                f"{damaged[0].audio.warnings[0]}."
            )
        return found + self.notes

    def summary(self) -> dict[str, Any]:
        """Counts and exclusions, for a JSON file."""
        return {
            "listed": self.listed,
            "usable": len(self.items),
            "subjects": len({item.group for item in self.items}),
            "hours": sum(item.audio.seconds for item in self.items) / 3600,
            "credit": self.credit,
            "left_out": {
                why: [{"file": name, "detail": detail} for name, detail in files]
                for why, files in self.left_out.items()
            },
        }
