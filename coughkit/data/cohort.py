"""The recordings that are fit to use: decoded, checked, without repeats, grouped by person."""

import hashlib
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from coughkit.contracts import COUGH, Event, Recording
from coughkit.data.cache import CachedAudio
from coughkit.formats.data import DataSummary, FlowStep, Role
from coughkit.system.severity import RankedWarning, Severity

SILENT_PEAK = 1e-4  # -80 dB
PART_PRIORITY = {"test": 0, "val": 1, "train": 2, None: 3}
REASONS = {
    "unreadable": "could not be read",
    "conflict": "share their audio with a recording that has another label",
    "repeat": "repeat the audio of another recording",
    "outside": "have coughs marked past the end of the audio",
    "unlabelled": "have no label for any task",
    "leak": "share a person or a sound with a later part of the official split",
    "unassigned": "are in no part of the official split",
    "not_test": "are not in the official test part",
    "no_site": "have no site",
    "other_site": "are of a person who was mostly recorded at another site",
    "trained_on": "are of a person or a sound that the model learned from",
}


@dataclass(frozen=True)
class CohortRecording:
    """A usable recording. `group` joins everything that must stay on one side of a split."""

    name: str
    group: str
    recording: Recording
    audio: CachedAudio

    @property
    def identity(self) -> tuple[str, int | None]:
        """What tells it from the cohort's other recordings, at whatever rate it is decoded."""
        return self.name, self.recording.channel

    @property
    def coughs(self) -> list[Event]:
        """The marked coughs."""
        return [event for event in self.recording.events or () if event.label == COUGH]

    @property
    def attributes(self) -> dict[str, str | float]:
        """The dataset's attributes, and those that the file itself gives away."""
        attributes = dict(self.recording.attributes)
        attributes.setdefault("sample_rate", f"{self.audio.native_rate} Hz")
        attributes.setdefault("duration", self.audio.seconds)
        return attributes


Items = Sequence[CohortRecording]


def fingerprint(items: Items) -> str:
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
        for i in items
    ]
    return hashlib.sha256(repr(facts).encode()).hexdigest()


class Copy(NamedTuple):
    """One of a group of near copies, and where the shared sound is in it."""

    item: CohortRecording
    moment_s: float


class NearCopies(NamedTuple):
    """Recordings that share a sound, and the labels on which they disagree."""

    copies: list[Copy]
    conflicts: list[str]


@dataclass
class Cohort:
    """`items`, and what the checks found. `left_out` is by reason: lists of (file, detail).

    `duplicates` and `conflicts` are groups of identical audio. `is_own` says that it is the
    user's own data, whose people they can name. `owners` has the subject of each listed file.
    """

    listed: int
    items: list[CohortRecording] = field(default_factory=list)
    left_out: dict[str, list[tuple[str, str]]] = field(default_factory=dict)
    duplicates: list[list[str]] = field(default_factory=list)
    conflicts: list[list[str]] = field(default_factory=list)
    subjects_across_splits: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    credit: str = ""
    caution: str = ""
    near_copies: list[NearCopies] = field(default_factory=list)
    roles: dict[str, Role] = field(default_factory=dict)
    is_own: bool = False
    owners: dict[str, list[str | None]] = field(default_factory=dict)
    split_by: str | None = None
    """What its groups are, where one subject is in several."""

    @property
    def unit(self) -> str:
        """What its groups may be called: they are subjects only if someone said who they are."""
        if self.split_by:
            return self.split_by
        known = {item.recording.subject is not None for item in self.items}
        return "groups" if len(known) > 1 else "subjects" if all(known) else "recordings"

    def leave_out(self, reason: str, files: Iterable[tuple[str, str]]) -> None:
        """Record why these files are not used."""
        if files := list(files):
            self.left_out.setdefault(reason, []).extend(files)

    def keep(self, reason: str, kept: Sequence[CohortRecording]) -> None:
        """Leave out every item but `kept`."""
        staying = set(map(id, kept))
        self.leave_out(reason, ((item.name, "") for item in self.items if id(item) not in staying))
        self.items = list(kept)

    @property
    def silent(self) -> list[str]:
        """Usable files that never pass -80 dB."""
        return [item.name for item in self.items if item.audio.peak < SILENT_PEAK]

    def warnings(self, tested: bool = True, told: Collection[str] = ()) -> list[str]:
        """What a reader must know about this data; less if no result is `tested` on it.

        The reader has been `told` of the recordings that were left out for those reasons.
        """
        warnings = list(self._doubts()) if tested else []
        if self.left_out.keys() - set(told):
            causes = "; ".join(f"{len(lost)} {REASONS[why]}" for why, lost in self.left_out.items())
            text = (
                f"{self.listed - len(self.items)} of {self.listed} recordings were left out: "
                f"{causes}. Check the report's list of them."
            )
            warnings.append(RankedWarning(text, Severity.LEFT_OUT))
        if self.silent:
            text = (
                f"{len(self.silent)} recording(s) are silent, such as {self.silent[0]}. Check the "
                "microphone's channel, or take them out."
            )
            warnings.append(RankedWarning(text, Severity.LEFT_OUT))
        if damaged := [item for item in self.items if item.audio.warnings]:
            warnings.append(
                f"{len(damaged)} recording(s) were read with a warning: {damaged[0].name} "
                f"{damaged[0].audio.warnings[0]}. Listen to them."
            )
        return warnings + self.notes

    def _doubts(self) -> Iterator[str]:
        if self.caution:
            yield RankedWarning(self.caution, Severity.DOUBTFUL_DATA)
        if self.split_by:
            text = (
                f"There are too few subjects to hold one out, so {self.split_by} were held out. "
                "The result is for these people alone, and says nothing of a new patient."
            )
            yield RankedWarning(text, Severity.UNKNOWN_PEOPLE)
        if self.subjects_across_splits:
            text = (
                f"{len(self.subjects_across_splits)} of the {self.unit} are in more than one part "
                "of the official split, or have a copy there. With split.method=official, only "
                "those in the later part are kept."
            )
            yield RankedWarning(text, Severity.DOUBTFUL_DATA)
        if nameless := sum(item.recording.subject is None for item in self.items):
            advice = (
                "Say who made each with dataset.subject=COLUMN or dataset.subject_pattern, or set "
                "dataset.subject=file if they are all different people."
                if self.is_own
                else "Confirm any result on data that has ids."
            )
            text = (
                f"{nameless} recordings have no subject id. If one person gave several, results "
                f"will look better than they are. {advice}"
            )
            yield RankedWarning(text, Severity.UNKNOWN_PEOPLE)
        if self.near_copies:
            files = sum(len(group.copies) for group in self.near_copies)
            conflicts = sum(bool(group.conflicts) for group in self.near_copies)
            text = (
                f"{files} recordings are near copies: they share a sound with another, in "
                f"{len(self.near_copies)} group(s). Each group is kept on one side of every split. "
            ) + (
                f"In {conflicts} the labels conflict: see the audit's report, and correct them."
                if conflicts
                else "The audit's report shows them."
            )
            yield RankedWarning(text, Severity.DOUBTFUL_DATA if conflicts else Severity.LEFT_OUT)

    def _flow(self) -> list[FlowStep]:
        owners = {name: list(subjects) for name, subjects in self.owners.items()}

        def people() -> int:
            return len({subject for subjects in owners.values() for subject in subjects} - {None})

        steps = [FlowStep(reason="listed", recordings=self.listed, subjects=people())]
        for reason, files in self.left_out.items():
            before = people()
            for name, _ in files:
                del owners.get(name, [])[-1:]
            steps.append(FlowStep(reason=reason, recordings=len(files), subjects=before - people()))
        return steps

    def summary(self) -> DataSummary:
        """Counts and exclusions, for a JSON file."""
        return {
            "listed": self.listed,
            "usable": len(self.items),
            "subjects": len({item.group for item in self.items}),
            "unit": self.unit,
            "roles": self.roles,
            "flow": self._flow(),
            "near_copies": [
                {"files": [copy.item.name for copy in group.copies], "conflicts": group.conflicts}
                for group in self.near_copies
            ],
            "hours": sum(item.audio.seconds for item in self.items) / 3600,
            "credit": self.credit,
            "left_out": {
                why: [{"file": name, "detail": detail} for name, detail in files]
                for why, files in self.left_out.items()
            },
        }
