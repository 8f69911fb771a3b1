"""From a dataset to a cohort: decode every file, and find repeats, conflicts and shared people."""

import contextlib
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from coughkit.contracts import Dataset, Recording
from coughkit.data.attributes import attribute_names
from coughkit.data.cache import CachedAudio, cached_audio
from coughkit.data.cohort import PART_PRIORITY, REASONS, Cohort, CohortRecording, Copy, NearCopies
from coughkit.data.copies import Match, find_copies
from coughkit.data.people import OwnData
from coughkit.data.roles import MEASURED, Role, check_roles, column_roles
from coughkit.data.text import key
from coughkit.errors import AudioError, CoughkitError
from coughkit.registry import PluginChoice
from coughkit.system.checksums import file_digest
from coughkit.system.parallel import usable_cores
from coughkit.system.progress import progress_bar


class Listing(NamedTuple):
    """A dataset, the recordings that it lists, the place that they are named from, and the
    `roles` that the user gave to its columns."""

    dataset: Dataset
    recordings: list[Recording]
    root: Path | None
    roles: Mapping[str, Role] = {}


def list_dataset(
    choice: PluginChoice, labels: Sequence[str] = (), roles: Mapping[str, Role] | None = None
) -> Listing:
    """Ask a dataset plugin for its recordings, once. `labels` and `roles` help to find people."""
    dataset, roles = choice.build(), {key(str(name)): role for name, role in (roles or {}).items()}
    if isinstance(dataset, OwnData):
        dataset.asked, dataset.roles = labels, roles
    root = choice.settings.get("root") or getattr(dataset, "root", None)
    recordings = list(dataset.recordings())
    for name, role in roles.items():
        if role == "person" and name != getattr(dataset, "person_column", None):
            raise CoughkitError(
                f"columns.{name}=person cannot apply: '{choice.name}' has its person from "
                "elsewhere. Give one column as the person, here or as dataset.subject."
            )
    return Listing(dataset, recordings, Path(root) if root else None, roles)


def load_cohort(
    listing: Listing,
    sample_rate: int,
    channel: int | None = None,
    labels: Collection[str] | None = None,
    near_copies: bool = True,
) -> Cohort:
    """Decode and check a dataset. Only `labels` (None: all) can conflict."""
    dataset, recordings, root, given = listing
    if not recordings:
        raise CoughkitError(
            f"No recordings were found in {root or 'the dataset'}. Check dataset.root."
        )
    cohort = Cohort(
        len(recordings),
        notes=list(getattr(dataset, "notes", [])),
        credit=dataset.credit,
        caution=dataset.caution,
        is_own=isinstance(dataset, OwnData),
    )
    offered = {name for listed in recordings for name in (*listed.labels, *listed.attributes)}
    check_roles(given, offered | set(MEASURED), labels or ())
    base = root.parent if root and root.is_file() else root
    items, broken = [], defaultdict(list)
    for recording, audio in zip(recordings, _decode(recordings, sample_rate, channel), strict=True):
        path = recording.path
        name = (path.relative_to(base) if base and path.is_relative_to(base) else path).as_posix()
        cohort.owners.setdefault(name, []).append(recording.subject)
        if isinstance(audio, AudioError):
            cohort.leave_out("unreadable", [(name, audio.cause)])
            with contextlib.suppress(OSError):
                if path.is_file() and path.stat().st_size:
                    broken[file_digest(path)].append((name, recording))
        elif late := [e for e in recording.events or () if e.start_s > audio.seconds + 0.1]:
            cause = f"has a label at {late[0].start_s:g} s but lasts {audio.seconds:.1f} s"
            cohort.leave_out("outside", [(name, f"{cause}; labels must be in seconds")])
        else:
            items.append(CohortRecording(name, recording.subject or name, recording, audio))
    items = _join_groups(items, _sharing_a_hash(items))
    cohort.items = _without_repeats(cohort, items, labels)
    if near_copies:
        matches = find_copies([item.audio for item in cohort.items])
        cohort.near_copies = _near_copy_groups(cohort.items, matches, labels)
        links = [(cohort.items[m.first].group, cohort.items[m.second].group) for m in matches]
        items, cohort.items = _join_groups(items, links), _join_groups(cohort.items, links)
    placed = {(item.group, item.recording.split) for item in items if item.recording.split}
    parts = Counter(group for group, _ in placed)
    cohort.subjects_across_splits = sorted(group for group, count in parts.items() if count > 1)
    for copies in broken.values():
        _note_copies(cohort, copies, labels)
    if not cohort.items:
        reason, files = next(iter(cohort.left_out.items()))
        raise CoughkitError(
            f"None of the {cohort.listed} recordings is usable: {len(files)} {REASONS[reason]}. "
            f"For one, {files[0][0]} {files[0][1]}."
        )
    cohort.roles = _roles(cohort.items, labels or (), listing)
    return cohort


def _roles(
    items: Sequence[CohortRecording], labels: Collection[str], listing: Listing
) -> dict[str, Role]:
    attributes = [item.attributes for item in items]
    columns = {name: [row.get(name) for row in attributes] for name in attribute_names(items)}
    classes = {name: [item.recording.labels.get(name) for item in items] for name in labels}
    classes |= {n: [*map(str, columns[n])] for n in labels if n in columns and not any(classes[n])}
    roles = column_roles(
        columns, {n: classes[n] for n in classes if any(classes[n])}, listing.roles
    )
    if person := getattr(listing.dataset, "person_column", None):
        roles[person] = "person"
    return roles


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


def _join_groups(
    items: Sequence[CohortRecording], links: Iterable[tuple[str, str]]
) -> list[CohortRecording]:
    """Two subjects who share a file or a sound are taken for one person."""
    leaders = {name: group[0] for group in _connected(links) for name in group}
    return [replace(item, group=leaders.get(item.group, item.group)) for item in items]


def _connected(links: Iterable[tuple[Any, Any]]) -> list[list[Any]]:
    """The groups that are linked, directly or through others. They and their members are sorted."""
    from scipy.cluster.hierarchy import DisjointSet  # slow to load

    groups = DisjointSet()
    for one, other in links:
        groups.add(one)
        groups.add(other)
        groups.merge(one, other)
    return sorted(map(sorted, groups.subsets()))


def _sharing_a_hash(items: Sequence[CohortRecording]) -> list[tuple[str, str]]:
    owner: dict[str, str] = {}
    return [
        (owner.setdefault(digest, item.group), item.group)
        for item in items
        if item.audio.peak
        for digest in (item.audio.digest, item.audio.file_digest)
    ]


def _near_copy_groups(
    items: Sequence[CohortRecording], matches: Sequence[Match], labels: Collection[str] | None
) -> list[NearCopies]:
    moments: dict[int, float] = {}
    for match in sorted(matches, key=lambda match: -match.similarity):
        # Where one of the two already has its moment, the other's is moved to stay beside it.
        ends = ((match.first, match.first_s), (match.second, match.second_s))
        shift_s = next((moments[row] - at_s for row, at_s in ends if row in moments), 0.0)
        for row, at_s in ends:
            is_inside = 0 <= at_s + shift_s <= items[row].audio.seconds
            moments.setdefault(row, at_s + shift_s if is_inside else at_s)
    groups = []
    for rows in _connected((match.first, match.second) for match in matches):
        conflicts = _conflicts([items[row].recording for row in rows], labels)
        groups.append(NearCopies([Copy(items[row], moments[row]) for row in rows], conflicts))
    return groups


def _conflicts(recordings: Sequence[Recording], labels: Collection[str] | None) -> list[str]:
    """Those of `labels` for which the recordings have different classes."""
    claims = {pair for recording in recordings for pair in recording.labels.items()}
    counts = Counter(name for name, _ in claims if labels is None or name in labels)
    return sorted(name for name, count in counts.items() if count > 1)


def _without_repeats(
    cohort: Cohort, items: list[CohortRecording], labels: Collection[str] | None
) -> list[CohortRecording]:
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
            detail = f"the same as {first.name}"
            cohort.leave_out("repeat", ((item.name, detail) for item in others))
            merged = dict(sorted(claims)) | dict(first.recording.labels)
            recording = replace(first.recording, labels=merged, events=next(iter(marks), None))
            first = replace(first, recording=recording)
        kept.append(first)
    return kept


def _note_copies(
    cohort: Cohort, copies: list[tuple[str, Recording]], labels: Collection[str] | None
) -> bool:
    """Record named recordings of one sound, if there are several; True if their labels conflict."""
    if len(copies) < 2:
        return False
    cohort.duplicates.append([name for name, _ in copies])
    recordings = [recording for _, recording in copies]
    marks = {recording.events for recording in recordings} - {None}
    if conflict := bool(_conflicts(recordings, labels)) or len(marks) > 1:
        cohort.conflicts.append(cohort.duplicates[-1])
    return conflict
