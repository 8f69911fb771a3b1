"""The recordings that are fit to use: decoded, checked, without repeats, grouped by person."""

import contextlib
import hashlib
import os
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from coughkit.contracts import COUGH, Dataset, Event, Recording
from coughkit.data.cache import CachedAudio, cached_audio, file_digest
from coughkit.errors import AudioError, CoughkitError
from coughkit.progress import progress_bar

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
        return measured | dict(self.recording.attributes)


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


def gather(
    dataset: Dataset,
    sample_rate: int,
    channel: int | None = None,
    root: Path | None = None,
    labels: Collection[str] | None = None,
) -> Cohort:
    """Decode and check a dataset. Only `labels` (None: all) can conflict."""
    recordings = list(dataset.recordings())
    if not recordings:
        raise CoughkitError(
            f"No recordings were found in {root or 'the dataset'}. Check dataset.root."
        )
    cohort = Cohort(
        len(recordings),
        notes=list(getattr(dataset, "notes", [])),
        credit=dataset.credit,
        caution=dataset.caution,
    )
    base = root.parent if root and root.is_file() else root

    def decode(recording: Recording) -> CachedAudio | AudioError:
        try:
            return cached_audio(recording.path, sample_rate, recording.channel or channel)
        except AudioError as error:
            return error

    items, broken = [], defaultdict(list)
    pool = ThreadPoolExecutor(min(8, os.cpu_count() or 1))
    try:
        decoded = progress_bar("Reading audio", pool.map(decode, recordings), len(recordings))
        for recording, audio in zip(recordings, decoded, strict=True):
            path = recording.path
            name = (
                path.relative_to(base) if base and path.is_relative_to(base) else path
            ).as_posix()
            if isinstance(audio, AudioError):
                cohort.leave_out("unreadable", [(name, audio.cause)])
                with contextlib.suppress(OSError):
                    if path.is_file() and path.stat().st_size:
                        broken[file_digest(path)].append((name, recording))
            elif late := [e for e in recording.events or () if e.start_s > audio.seconds + 0.1]:
                cohort.leave_out(
                    "outside",
                    [
                        (
                            name,
                            f"has a label at {late[0].start_s:g} s but lasts {audio.seconds:.1f} "
                            "s; labels must be in seconds",
                        )
                    ],
                )
            else:
                items.append(Item(name, recording.subject or name, recording, audio))
    finally:
        pool.shutdown(cancel_futures=True)
    items = _join_groups(items)
    parts = Counter(
        group for group, _ in {(i.group, i.recording.split) for i in items if i.recording.split}
    )
    cohort.subjects_across_splits = sorted(group for group, count in parts.items() if count > 1)
    cohort.items = _without_repeats(cohort, items, labels)
    for copies in broken.values():
        _note_copies(cohort, copies, labels)
    if not cohort.items:
        reason, files = next(iter(cohort.left_out.items()))
        raise CoughkitError(
            f"None of the {cohort.listed} recordings is usable: {len(files)} {REASONS[reason]}. "
            f"For one, {files[0][0]} {files[0][1]}."
        )
    return cohort


def _join_groups(items: list[Item]) -> list[Item]:
    """Two subjects who share a file or a sound are taken for one person."""
    parent = {item.group: item.group for item in items}

    def leader(group: str) -> str:
        while parent[group] != group:
            parent[group] = parent[parent[group]]
            group = parent[group]
        return group

    owner: dict[str, str] = {}
    for item in items:
        for digest in (item.audio.digest, item.audio.file_digest) if item.audio.peak else ():
            first, second = sorted(
                (leader(owner.setdefault(digest, item.group)), leader(item.group))
            )
            parent[second] = first
    return [replace(item, group=leader(item.group)) for item in items]


def _without_repeats(
    cohort: Cohort, items: list[Item], labels: Collection[str] | None
) -> list[Item]:
    by_sound = defaultdict(list)
    for item in items:
        by_sound[item.audio.digest].append(item)
    kept = []
    for copies in by_sound.values():
        # Keeping the test copy leaves an official test set as it was published.
        first, *others = sorted(copies, key=lambda item: PART_PRIORITY[item.recording.split])
        if _note_copies(cohort, [(item.name, item.recording) for item in copies], labels):
            cohort.leave_out("conflict", ((item.name, "") for item in copies))
            continue
        if others:
            claims = {pair for item in copies for pair in item.recording.labels.items()}
            marks = {item.recording.events for item in copies} - {None}
            cohort.leave_out(
                "repeat", ((item.name, f"the same as {first.name}") for item in others)
            )
            merged = dict(sorted(claims)) | dict(first.recording.labels)
            first = replace(
                first,
                recording=replace(first.recording, labels=merged, events=next(iter(marks), None)),
            )
        kept.append(first)
    return kept


def _note_copies(
    cohort: Cohort, copies: list[tuple[str, Recording]], labels: Collection[str] | None
) -> bool:
    """Record named recordings of one sound, if there are several; True if their labels conflict."""
    if len(copies) < 2:
        return False
    cohort.duplicates.append([name for name, _ in copies])
    claims = {pair for _, recording in copies for pair in recording.labels.items()}
    used = [name for name, _ in claims if labels is None or name in labels]
    marks = {recording.events for _, recording in copies} - {None}
    if conflict := len(used) > len(set(used)) or len(marks) > 1:
        cohort.conflicts.append(cohort.duplicates[-1])
    return conflict
