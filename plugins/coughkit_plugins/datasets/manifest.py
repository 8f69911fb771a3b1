"""A user's own table of recordings."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

from coughkit.contracts import Dataset, Event, Part, Recording
from coughkit.data.annotations import FILE_COLUMNS, SUBJECT_COLUMNS, read_events, subject_key
from coughkit.data.locating import AudioIndex, require_folder
from coughkit.data.tables import Table, read_table
from coughkit.data.text import class_names, is_missing, key, parse_number
from coughkit.errors import CoughkitError

TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".jsonl", ".ndjson")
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
SEXES = {"m": "male", "man": "male", "f": "female", "w": "female", "woman": "female"}


class Manifest(Dataset):
    """Your own CSV, TSV, xlsx or JSON Lines table, with one row for each recording."""

    def __init__(
        self,
        *,
        root: Annotated[Path, "the table, or the folder that holds it and the audio"],
        table: Annotated[str | None, "the table's path from root, where root holds several"] = None,
        file: Annotated[str | None, "column of audio paths, if not file, path or the like"] = None,
        subject: Annotated[
            str | None, "column of person ids, if not subject, patient or the like"
        ] = None,
        labels: Annotated[
            dict[str, str] | None, "other names for label columns, as {copd: Diagnosis}"
        ] = None,
        events: Annotated[
            str | None, "path from root of one table of timed labels for all files"
        ] = None,
        cough_labels: Annotated[tuple[str, ...], "words beside 'cough' that mark one"] = (),
        sheet: Annotated[str | None, "of a workbook"] = None,
        encoding: Annotated[str | None, "code page of text that is not Unicode, as cp1251"] = None,
    ) -> None:
        super().__init__()
        self.root, self.table, self.file, self.subject = root, table, file, subject
        self.labels, self.events, self.cough_labels = labels or {}, events, cough_labels
        self.sheet, self.encoding = sheet, encoding

    def recordings(self) -> Iterator[Recording]:
        """Every column but the reserved ones is offered both as a label and as an attribute."""
        folder = self.root.parent if self.root.is_file() else require_folder(self.root)
        file_names = [self.file] if self.file else list(FILE_COLUMNS)
        table = read_table(self._table_path(), file_names, self.encoding, self.sheet)
        file = table.require(*file_names)
        subject = table.require(self.subject) if self.subject else table.find(*SUBJECT_COLUMNS)
        marks, split, channel = (
            table.find(*EVENT_COLUMNS),
            table.find("split", "partition"),
            table.find("channel"),
        )
        free = [
            name for name in table.columns if name not in (file, subject, marks, split, channel)
        ]
        sources = {name: name for name in free} | {
            key(new): table.require(old) for new, old in self.labels.items()
        }
        classes = {
            name: class_names({row[name] for row in table.rows}) for name in {*sources.values()}
        }
        attributes = {
            name: _attribute(table, name, classes[name])
            for name in free
            if name not in map(key, self.labels.values())
        }
        subjects = self._subjects(table, subject)
        channels = table.numbers(channel) if channel else [None] * len(table.rows)
        index = AudioIndex(folder)
        shared = self._shared_events(folder, index)
        for number, row in enumerate(table.rows):
            if not row[file]:
                self.notes.append(
                    f"Line {table.lines[number]} of {table.path.name} names no file and was "
                    "skipped."
                )
                continue
            path = index.locate(row[file])
            events = None if shared is None else shared.get(path, ())
            if marks and not is_missing(row[marks]):
                events = self._own_events(folder, row[marks], path, index)
            if split and not is_missing(row[split]) and key(row[split]) not in PARTS:
                raise table.error(
                    number, f"'{row[split]}' in '{split}' must be train, val or test."
                )
            microphone = channels[number]
            if microphone is not None and (microphone < 1 or microphone % 1):
                raise table.error(number, f"'{channel}' must be a whole number, counted from 1.")
            yield Recording(
                path,
                subjects[number],
                {
                    name: label
                    for name, column in sources.items()
                    if (label := classes[column][row[column]])
                },
                events,
                {
                    name: value
                    for name, values in attributes.items()
                    if (value := values[number]) is not None
                },
                PARTS.get(key(row[split])) if split else None,
                int(microphone) if microphone else None,
            )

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
            held = (
                ", ".join(path.name for path in tables[:6])
                or "no CSV, TSV, xlsx or JSON Lines table"
            )
            raise CoughkitError(
                f"{self.root} holds {held}. Name the one to use with dataset.table=FILE."
            )
        return tables[0]

    def _subjects(self, table: Table, column: str | None) -> list[str | None]:
        """Ids that differ only in case or leading zeros are one person: the safe side of a leak."""
        if column is None:
            return [None] * len(table.rows)
        first: dict[str, str] = {}
        merged: dict[str, str] = {}
        subjects: list[str | None] = []
        for number, row in enumerate(table.rows):
            written = row[column]
            if is_missing(written):
                if any(
                    value
                    for name, value in row.items()
                    if name in (self.file and key(self.file), *FILE_COLUMNS)
                ):
                    raise table.error(
                        number,
                        f"'{column}' is empty. Name the person on every row, or one person could "
                        "be both trained and tested on.",
                    )
                subjects.append(None)
                continue
            subjects.append(first.setdefault(subject_key(written), written))
            if subjects[-1] != written:
                merged[written] = str(subjects[-1])
        if merged:
            pairs = ", ".join(f"'{a}' and '{b}'" for a, b in list(merged.items())[:3])
            self.notes.append(
                f"{len(merged)} subject id(s) differ from another only in case or leading zeros "
                f"and were kept together: {pairs}."
            )
        return subjects

    def _shared_events(
        self, folder: Path, index: AudioIndex
    ) -> dict[Path, tuple[Event, ...]] | None:
        if self.events is None:
            return None
        found: dict[Path, tuple[Event, ...]] = {}
        for name, events in read_events(
            folder / self.events, self.cough_labels, self.encoding
        ).items():
            if (path := index.find(name)) is None:
                raise CoughkitError(
                    f"{folder / self.events} has labels for '{name}', which is not under "
                    f"{folder}. Its 'file' column must name the recordings."
                )
            found[path] = (*found.get(path, ()), *events)
        return found

    def _own_events(
        self, folder: Path, name: str, audio: Path, index: AudioIndex
    ) -> tuple[Event, ...]:
        if key(name) == "none":
            return ()
        found = read_events(folder / name.replace("\\", "/"), self.cough_labels, self.encoding)
        return tuple(
            e
            for file, events in found.items()
            if not file or index.find(file) == audio
            for e in events
        )


def _attribute(
    table: Table, column: str, classes: dict[str, str | None]
) -> list[str | float | None]:
    cells = [row[column] for row in table.rows]
    if column in ("sex", "gender"):
        return [
            None if is_missing(cell) else SEXES.get(key(cell), cell.casefold()) for cell in cells
        ]
    filled = {cell for cell in cells if not is_missing(cell)}
    if len({classes[cell] for cell in filled}) > 2 and all(
        parse_number(cell) is not None for cell in filled
    ):
        return list(table.numbers(column))
    return [classes[cell] for cell in cells]
