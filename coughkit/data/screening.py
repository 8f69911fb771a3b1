"""From a dataset to a cohort: decode every file, and find repeats, conflicts and shared people."""

import contextlib
from collections import Counter, defaultdict
from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from coughkit.contracts import Dataset, Recording
from coughkit.data.cache import CachedAudio, cached_audio, file_digest
from coughkit.data.cohort import PART_PRIORITY, REASONS, Cohort, Item
from coughkit.errors import AudioError, CoughkitError
from coughkit.parallel import usable_cores
from coughkit.progress import progress_bar
from coughkit.registry import PluginChoice


class Listing(NamedTuple):
    """A dataset, the recordings that it lists, and the folder or table that they are named from."""

    dataset: Dataset
    recordings: list[Recording]
    root: Path | None


def list_dataset(choice: PluginChoice) -> Listing:
    """Ask a dataset plugin for its recordings, once."""
    dataset = choice.build()
    root = choice.settings.get("root") or getattr(dataset, "root", None)
    return Listing(dataset, list(dataset.recordings()), Path(root) if root else None)


def load_cohort(
    listing: Listing,
    sample_rate: int,
    channel: int | None = None,
    labels: Collection[str] | None = None,
) -> Cohort:
    """Decode and check a dataset. Only `labels` (None: all) can conflict."""
    dataset, recordings, root = listing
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
    items, broken = [], defaultdict(list)
    for recording, audio in zip(recordings, _decode(recordings, sample_rate, channel), strict=True):
        path = recording.path
        name = (path.relative_to(base) if base and path.is_relative_to(base) else path).as_posix()
        if isinstance(audio, AudioError):
            cohort.leave_out("unreadable", [(name, audio.cause)])
            with contextlib.suppress(OSError):
                if path.is_file() and path.stat().st_size:
                    broken[file_digest(path)].append((name, recording))
        elif late := [e for e in recording.events or () if e.start_s > audio.seconds + 0.1]:
            cause = f"has a label at {late[0].start_s:g} s but lasts {audio.seconds:.1f} s"
            cohort.leave_out("outside", [(name, f"{cause}; labels must be in seconds")])
        else:
            items.append(Item(name, recording.subject or name, recording, audio))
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


def _decode(
    recordings: list[Recording], sample_rate: int, channel: int | None
) -> list[CachedAudio | AudioError]:
    def decode(recording: Recording) -> CachedAudio | AudioError:
        try:
            return cached_audio(recording.path, sample_rate, recording.channel or channel)
        except AudioError as error:
            return error

    pool = ThreadPoolExecutor(min(8, usable_cores()))
    try:
        return list(progress_bar("Reading audio", pool.map(decode, recordings), len(recordings)))
    finally:
        pool.shutdown(cancel_futures=True)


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
