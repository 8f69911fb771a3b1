"""A user's own table of recordings."""

from collections.abc import Iterator, Sequence
from itertools import chain, compress
from pathlib import Path, PurePath
from typing import Annotated

from coughkit.annotations import LabelRules, Labels, read_dataset_labels
from coughkit.annotations.uploads import restore_names
from coughkit.contracts import Event, Part, Recording
from coughkit.data.headings import FILE_COLUMNS, TOTALS
from coughkit.data.locating import AudioIndex, require_folder
from coughkit.data.people import (
    EACH_FILE,
    NOBODY,
    OwnData,
    guess_from_stems,
    guess_people,
    id_in_text,
)
from coughkit.data.roles import likely_labels
from coughkit.data.tables import TABLE_SUFFIXES, Table, read_table
from coughkit.data.text import class_names, is_missing, key
from coughkit.errors import CoughkitError
from coughkit_plugins.datasets import columns, timed
from coughkit_plugins.datasets.cells import known

EVENT_COLUMNS = ("events", "annotations", "annotation", "label_file", "labels_file", "textgrid")
PARTS: dict[str, Part] = {
    "train": "train",
    "training": "train",
    "val": "val",
    "valid": "val",
    "validation": "val",
    "dev": "val",
    "test": "test",
    "testing": "test",
}


class Manifest(OwnData):
    """Your own CSV, TSV, xlsx or JSON Lines table, with one row for each recording."""

    def __init__(
        self,
        *,
        root: Annotated[Path, "the table, or the folder that holds it and the audio"],
        table: Annotated[str | None, "the table's path from root, where root holds several"] = None,
        file: Annotated[str | None, "column of audio paths, if not file, path or the like"] = None,
        subject: Annotated[
            str | None,
            "column of person ids, or SITE+ID; 'file' if all are different people, 'none' if "
            "nobody knows; null guesses",
        ] = None,
        subject_pattern: Annotated[
            str | None,
            "regular expression whose first group is the person: in the column 'subject' if that "
            "is given, or else in a file's name",
        ] = None,
        labels: Annotated[
            dict[str, str] | None, "other names for label columns, as {copd: Diagnosis}"
        ] = None,
        events: Annotated[
            str | None, "path from root of one table of timed labels for all files"
        ] = None,
        cough_labels: timed.CoughLabels = (),
        not_cough_labels: timed.NotCoughLabels = (),
        label_column: timed.LabelColumn = (),
        tier: timed.Tier = (),
        sheet: Annotated[str | None, "which sheet of a workbook to read"] = None,
        encoding: timed.Encoding = None,
    ) -> None:
        super().__init__()
        self.root, self.table, self.file, self.subject = root, table, file, subject
        self.labels, self.events = labels or {}, events
        self.rules = LabelRules(cough_labels, not_cough_labels, label_column, tier, encoding)
        self.sheet, self.encoding = sheet, encoding
        self.pattern = columns.subject_pattern(
            subject_pattern, subject if key(subject or "") in (EACH_FILE, NOBODY) else None
        )

    def recordings(self) -> Iterator[Recording]:
        """Every column but the reserved ones is offered both as a label and as an attribute."""
        index = AudioIndex(self.root.parent if self.root.is_file() else require_folder(self.root))
        table, file = self._read()
        marks, channel = table.find(*EVENT_COLUMNS), table.find("channel")
        split = table.find("split", "partition")
        free = [name for name in table.columns if name not in (file, marks, split, channel)]
        sources = {name: name for name in free} | {
            key(new): table.require(old) for new, old in self.labels.items()
        }
        paths = [index.locate(row[file]) for row in table.rows]
        below = [p.relative_to(index.root) if p.is_relative_to(index.root) else p for p in paths]
        offered = {name: class_names(table.cells(column)) for name, column in sources.items()}
        subjects = self._people(table, file, below, offered)
        offered.pop(self.person_column or "", None)
        hidden = {*map(key, self.labels.values()), self.person_column}
        attributes = {
            name: columns.attribute_column(table, name, self.notes)
            for name in free
            if name not in hidden
        }
        self.notes += columns.shared_ids(subjects, attributes, self.person_column)
        events = self._events(table, marks, paths, index)
        parts, channels = _parts(table, split), _channels(table, channel)
        for i in range(len(table.rows)):
            labels = known(**{name: values[i] for name, values in offered.items()})
            facts = known(**{name: values[i] for name, values in attributes.items()})
            yield Recording(paths[i], subjects[i], labels, events[i], facts, parts[i], channels[i])

    def _people(
        self,
        table: Table,
        file: str,
        paths: Sequence[PurePath],
        offered: dict[str, list[str | None]],
    ) -> Sequence[str | None]:
        """Who made each row's recording, as the user says or as the table shows."""
        named = self.subject or next((n for n in self.roles if self.roles[n] == "person"), None)
        if named and key(named) in (EACH_FILE, file):
            return [path.as_posix() for path in paths]
        if named and key(named) == NOBODY:
            return [None] * len(paths)
        if named:
            ids = self._named_ids(table, named)
        elif self.pattern:
            ids = columns.ids_in_paths(self.pattern, paths)
        else:
            ids = self._guessed_ids(table, paths, offered)
        return columns.one_spelling(ids, self.notes)

    def _guessed_ids(
        self, table: Table, paths: Sequence[PurePath], offered: dict[str, list[str | None]]
    ) -> Sequence[str | None]:
        is_detection = any(name in table.columns for name in EVENT_COLUMNS) or self.events
        asked = [name for name in self.asked if name in offered]
        asked = asked or ([] if is_detection else likely_labels(offered, self.roles))
        labels = [offered[name] for name in asked]
        if column := columns.subject_column(table, self.roles):
            guess = guess_from_stems(column, _subjects(table, column), labels, table.path)
            return self.adopt(guess) if guess else self._named_ids(table, column)
        taken = {*asked, *self.roles, *map(key, self.labels.values())}
        spare = {n: table.cells(n) for n in table.columns if n in offered and n not in taken}
        guess = guess_people(spare, paths, labels, table.path)
        if guess is None:
            return [None] * len(paths)
        if guess.column:
            guess = guess_from_stems(guess.column, spare[guess.column], labels, table.path) or guess
        return self.adopt(guess)

    def _named_ids(self, table: Table, named: str) -> Sequence[str | None]:
        """`named` is a column, or several joined by '+' where ids start again at each site."""
        parts = [named] if table.find(named) else named.split("+")
        *others, self.person_column = names = [table.require(part) for part in parts]
        ids = _subjects(table, names[-1])
        if self.pattern:
            ids = [id_in_text(self.pattern, written) or written for written in ids]
        for other in others:
            ids = [" / ".join(pair) for pair in zip(_subjects(table, other), ids, strict=True)]
        return ids

    def _read(self) -> tuple[Table, str]:
        """The rows that name a file, and the column that does."""
        names = [self.file] if self.file else list(FILE_COLUMNS)
        table = read_table(self._table_path(), names, self.encoding, self.sheet)
        file = table.require(*names)
        named = [bool(row[file]) and key(row[file]) not in TOTALS for row in table.rows]
        if not all(named):
            self.notes.append(
                f"{named.count(False)} row(s) of {table.path.name} name no file and were skipped, "
                f"the first on line {table.lines[named.index(False)]}."
            )
        table.rows = list(compress(table.rows, named))
        table.lines = list(compress(table.lines, named))
        return table, file

    def _table_path(self) -> Path:
        if self.root.is_file():
            return self.root
        if self.table:
            return self.root / self.table
        tables = sorted(
            path
            for path in self.root.iterdir()
            if path.suffix.lower() in TABLE_SUFFIXES
            and not path.name.startswith((".", "~$"))
            and path.name != self.events
        )
        tables = [path for path in tables if path.stem.lower() == "manifest"] or tables
        if len(tables) != 1:
            held = ", ".join(p.name for p in tables[:6]) or "no CSV, TSV, xlsx or JSON Lines table"
            raise CoughkitError(
                f"{self.root} holds {held}. Name the one to use with dataset.table=FILE."
            )
        return tables[0]

    def _events(
        self, table: Table, column: str | None, paths: list[Path], index: AudioIndex
    ) -> list[tuple[Event, ...] | None]:
        events: list[tuple[Event, ...] | None] = [None] * len(paths)
        by_row = {
            i: None if key(cell) == "none" else index.root / cell.replace("\\", "/")
            for i, cell in enumerate(table.cells(column) if column else ())
            if not is_missing(cell)
        }
        joint = index.root / self.events if self.events else None
        batch = read_dataset_labels(filter(None, [joint, *by_row.values()]), self.rules, self.notes)
        restore_names(batch, chain(index.names(), (path.name for path in paths)))
        if joint:
            labels = batch.of(joint)
            shared = _by_recording(labels, joint, index)
            unnamed = None if labels.is_complete else ()
            events = [shared.get(_identity(path), unnamed) for path in paths]
            if unused := shared.keys() - set(map(_identity, paths)):
                self.notes.append(
                    f"{self.events} has labels for {len(unused)} audio file(s) that "
                    f"{table.path.name} does not list."
                )
        for i, marks in by_row.items():
            try:
                events[i] = _own_events(batch.of(marks), marks, paths[i], index) if marks else ()
            except CoughkitError as error:
                raise table.error(
                    i, f"{error} If '{column}' does not name label files, rename that column."
                ) from None
        return events


def _by_recording(
    labels: Labels, marks: Path, index: AudioIndex
) -> dict[object, tuple[Event, ...] | None]:
    by_file: dict[object, tuple[Event, ...] | None] = {
        _identity(index.locate(name)): None for name in labels.unexamined
    }
    for name, events in labels.events.items():
        if (path := index.find(name)) is None:
            raise CoughkitError(
                f"{marks} has labels for '{name}', which is not under {index.root}. Its "
                "'file' column must name the recordings."
            )
        by_file[_identity(path)] = (*(by_file.get(_identity(path)) or ()), *events)
    return by_file


def _own_events(
    labels: Labels, marks: Path, audio: Path, index: AudioIndex
) -> tuple[Event, ...] | None:
    names = [n for n in labels.names if not n or _identity(index.locate(n)) == _identity(audio)]
    if labels.names and not names:
        raise CoughkitError(
            f"{marks} has labels for '{labels.names[0]}' and none for {audio.name}. Correct its "
            "'file' column."
        )
    return labels.events_of(names)


def _identity(path: Path) -> object:
    """The same for every way of writing one file's path."""
    try:
        facts = path.stat()
    except OSError:
        return path
    return (facts.st_dev, facts.st_ino) if facts.st_ino else path.resolve()


def _subjects(table: Table, column: str) -> list[str]:
    for i, row in enumerate(table.rows):
        if is_missing(row[column]):
            raise table.error(
                i,
                f"'{column}' is empty. Name the person on every row, or one person could be both "
                "trained and tested on.",
            )
    return table.cells(column)


def _parts(table: Table, column: str | None) -> list[Part | None]:
    for i, row in enumerate(table.rows):
        if column and not is_missing(row[column]) and key(row[column]) not in PARTS:
            raise table.error(i, f"'{row[column]}' in '{column}' must be train, val or test.")
    return [PARTS.get(key(row[column])) if column else None for row in table.rows]


def _channels(table: Table, column: str | None) -> list[int | None]:
    numbers = table.numbers(column) if column else [None] * len(table.rows)
    for i, number in enumerate(numbers):
        if number is not None and (number < 1 or number % 1):
            raise table.error(i, f"'{column}' must be a whole number, counted from 1.")
    return [int(number) if number else None for number in numbers]
