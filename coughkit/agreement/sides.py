"""What `coughkit score` reads: each side's labels, and the table of recordings."""

import json
import os
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path

from coughkit.annotations.batch import Batch, Labels, read_batch
from coughkit.annotations.finding import LABEL_SUFFIXES, recording_name, sort_files
from coughkit.annotations.marks import MAX_SECONDS
from coughkit.annotations.rules import LabelRules
from coughkit.annotations.uploads import uploaded_stem
from coughkit.audio.discovery import AUDIO_SUFFIXES, audio_files
from coughkit.contracts import Event
from coughkit.data.clock import order_shown_by, parse_start
from coughkit.data.headings import FILE_COLUMNS, SUBJECT_COLUMNS, subject_key
from coughkit.data.locating import path_parts
from coughkit.data.tables import read_table
from coughkit.data.text import is_missing, parse_seconds, read_bytes, tidy
from coughkit.errors import CoughkitError
from coughkit.formats.count import COUNT_FORMAT, CountSummary

START_COLUMNS = ("start", "start_time", "started", "start_datetime")
LENGTH_COLUMNS = ("seconds", "length_s", "duration_s", "length", "duration")


@dataclass
class Entry:
    """What one source says of one recording.

    `error` says why it cannot be scored; `warnings`, `model` and the `unmonitored` spans come from
    a count. `media` is the audio that its label file links to. Label Studio may have renamed one
    that `is_task`.
    """

    name: str
    origin: Path
    events: list[Event] = field(default_factory=list)
    seconds: float | None = None
    start: datetime | None = None
    subject: str | None = None
    error: str | None = None
    warnings: tuple[str, ...] = ()
    model: str | None = None
    media: str = ""
    is_examined: bool = True
    is_task: bool = False
    unmonitored: Sequence[tuple[float, float]] = ()


@dataclass
class Side:
    """One of the two that are compared. `kind` is 'count', 'folder', 'table', 'tasks' or 'file'.

    A count lists all that it processed, and so do tasks; a table names only the recordings that
    have labels; a file holds one recording's. `audio` is what lies beside the labels, and `unknown`
    the files there that are not read but might be labels.
    """

    path: Path
    kind: str
    entries: list[Entry]
    batch: Batch
    audio: list[Entry] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    unknown: list[Path] = field(default_factory=list)


def read_side(path: Path, rules: LabelRules, others: Collection[Path]) -> Side:
    """A label file, a count's folder, or a folder of those, in which `others` are passed over."""
    if path.is_dir():
        return _read_folder(path, rules, others)
    if path.suffix.lower() in AUDIO_SUFFIXES:
        raise CoughkitError(
            f"{path} is audio, not labels. Run 'coughkit count' on it, and give that folder."
        )
    if path.name in ("events.csv", "summary.json") and _is_count(path.parent) and path.exists():
        return _read_folder(path.parent, rules, others)
    batch = read_batch([path], rules)
    labels = batch.of(path)
    entries = _entries(path, recording_name(path), labels)
    stems = {path_parts(entry.name)[-1:] for entry in entries}
    beside = {
        path_parts(file.name): Entry(file.name, file)
        for file in sorted(path.parent.iterdir())
        if file.suffix.lower() in AUDIO_SUFFIXES
        and (
            path_parts(file.name) in stems
            or (labels.is_complete and (uploaded_stem(file.name),) in stems)
        )
    }
    kind = "file" if "" in labels.events else "tasks" if labels.is_complete else "table"
    return Side(path, kind, entries, batch, list(beside.values()))


def _read_folder(root: Path, rules: LabelRules, others: Collection[Path]) -> Side:
    sources = list(_sources(root, others))
    counts = [path for path in sources if path.is_dir()]
    files = sort_files(path for path in sources if not path.is_dir())
    if not counts and not files.labels:
        raise CoughkitError(
            f"{root} holds no label files ({', '.join(LABEL_SUFFIXES)}) and no results of "
            "'coughkit count'. Check the folder."
        )
    batch = read_batch([*files.labels, *(path / "events.csv" for path in counts)], rules)
    side = Side(root, "count", [], batch, notes=files.notes(), unknown=files.unknown)
    for path in counts:
        side.entries += _count_entries(path, batch.of(path / "events.csv"), side.notes)
    for path in files.labels:
        name = (path.parent.relative_to(root) / recording_name(path)).as_posix()
        if path in batch.errors:
            side.entries.append(Entry(name, path, error=batch.errors[path]))
        else:
            side.entries += _entries(path, name, batch.of(path)) or [Entry(name, path)]
    if files.labels:
        side.kind, side.audio = "folder", audio_entries(root)
    return side


def _sources(root: Path, others: Collection[Path]) -> Iterator[Path]:
    """Files and count folders, at any depth."""
    skipped = {path.resolve() for path in others}
    for parent, folders, names in os.walk(root, followlinks=True):
        here = Path(parent)
        if here != root and here.resolve() in skipped:
            folders.clear()
        elif _is_count(here):
            folders.clear()
            yield here
        else:
            folders[:] = sorted(n for n in folders if not n.startswith((".", "__MACOSX")))
            paths = (here / name for name in sorted(names))
            yield from (path for path in paths if path.resolve() not in skipped)
        skipped.add(here.resolve())


def audio_entries(folder: Path) -> list[Entry]:
    """The audio under a folder; one recording saved in two formats is given once."""
    names = {file.relative_to(folder).as_posix(): file for file in audio_files(folder)}
    return list({path_parts(name): Entry(name, file) for name, file in names.items()}.values())


def read_recordings(path: Path, encoding: str | None, timezone: str | None) -> list[Entry]:
    """A table with a row for each recording: its file, and any of subject, start and seconds."""
    table = read_table(path, FILE_COLUMNS, encoding)
    file, subject = table.require(*FILE_COLUMNS), table.find(*SUBJECT_COLUMNS)
    start, length = table.find(*START_COLUMNS), table.find(*LENGTH_COLUMNS)
    lengths = table.numbers(length, parse_seconds) if length else [None] * len(table.rows)
    order = order_shown_by(row[start] for row in table.rows) if start else None
    spellings: dict[str, str] = {}
    entries = []
    for index, (row, seconds) in enumerate(zip(table.rows, lengths, strict=True)):
        if empty := [name for name in (file, subject) if name and is_missing(row[name])]:
            raise table.error(index, f"'{empty[0]}' is empty. Fill it in on every row.")
        if seconds is not None and not 0 < seconds <= MAX_SECONDS:
            raise table.error(index, f"'{length}' must be over 0 seconds and under a year.")
        entry = Entry(row[file], path, seconds=seconds)
        if subject:
            entry.subject = spellings.setdefault(subject_key(row[subject]), row[subject])
        if start and not is_missing(row[start]):
            try:
                entry.start = parse_start(row[start], timezone, order)
            except CoughkitError as error:
                raise table.error(index, str(error)) from None
        entries.append(entry)
    return entries


def _entries(path: Path, file_name: str, labels: Labels) -> list[Entry]:
    named = labels.events.items()
    entries = [Entry(name or file_name, path, marks, media=labels.media) for name, marks in named]
    entries += [Entry(name or file_name, path, is_examined=False) for name in labels.unexamined]
    return [replace(entry, is_task=labels.is_complete) for entry in entries]


def _count_entries(folder: Path, labels: Labels, notes: list[str]) -> list[Entry]:
    entries, coughs = _summary_entries(folder / "summary.json")
    if (listed := sum(map(len, labels.events.values()))) != coughs:
        notes.append(
            f"{folder / 'events.csv'} has {listed:,} coughs and its summary {coughs:,}, so one "
            "was changed after counting. events.csv was used."
        )
    for entry in entries:
        entry.events = labels.events.pop(tidy(entry.name), [])
    return entries + _entries(folder / "events.csv", "events", labels)


def _is_count(folder: Path) -> bool:
    return (folder / "summary.json").is_file() and (folder / "events.csv").is_file()


def _summary_entries(path: Path) -> tuple[list[Entry], int]:
    """A count's recordings, without their events, and its number of coughs."""
    try:
        summary: CountSummary = json.loads(read_bytes(path))
        if summary["format"] > COUNT_FORMAT:
            raise CoughkitError(f"{path} is from a newer coughkit. Upgrade coughkit.")
        start = parse_start(text) if (text := summary["settings"]["start"]) else None
        entries = [
            Entry(
                str(file["file"]),
                path,
                seconds=float(file["seconds"]),
                start=parse_start(began) if (began := file.get("start")) else start,
                warnings=tuple(map(str, file["warnings"])),
                model=summary["model"]["name"],
                unmonitored=[(float(a), float(b)) for a, b in file.get("unheard", ())],
            )
            for file in summary["files"]
        ]
        if not all(0 <= (entry.seconds or 0) <= MAX_SECONDS for entry in entries):
            raise ValueError("a length is impossible")
        entries += [
            Entry(str(file["file"]), path, error=f"{file['file']} was not counted: {file['error']}")
            for file in summary["failed"]
        ]
        return entries, int(summary["coughs"])
    except (KeyError, TypeError, ValueError, AttributeError, RecursionError) as error:
        raise CoughkitError(
            f"{path} is damaged, or not from 'coughkit count' ({error!r}). Count again, or score "
            "a copy of events.csv alone."
        ) from None
