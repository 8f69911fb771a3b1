"""What a count found, and its files."""

import csv
import gzip
import io
import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import starmap
from pathlib import Path
from typing import Any

from coughkit.contracts import Event
from coughkit.counting.nights import Patient, night_columns
from coughkit.counting.patient_pages import patients_section, write_nights
from coughkit.counting.patient_report import latest_sentence, verdict_sentence
from coughkit.counting.rates import (
    Hour,
    clock_time,
    cough_seconds,
    find_bouts,
    hourly_counts,
    hourly_rate,
)
from coughkit.counting.recording import Example, FileCount, problems_of
from coughkit.counting.report import count_page, count_sentence
from coughkit.counting.settings import CountSettings
from coughkit.counting.streams import as_one, chains_of
from coughkit.data.tracks import audacity_text
from coughkit.formats.count import COUNT_FORMAT, CountSummary, FileSummary, Totals
from coughkit.inference.saved import SavedModel
from coughkit.system.dataframes import Tabular
from coughkit.system.files import (
    atomic,
    spreadsheet_cell,
    write_csv,
    write_json,
    write_text,
)
from coughkit.system.results import ResultFiles

OUTPUTS = ResultFiles(
    "count",
    "summary.json",
    ("events.csv", "hourly.csv", "report.html", "frames.csv", "labels", "nights.csv", "patients"),
    editable="labels",
)
Rows = Iterator[tuple[Any, ...]]
EVENT_COLUMNS = ("file", "start_s", "end_s", "score", "clock")
HOURLY_COLUMNS = (
    "file",
    "hour",
    "clock",
    "start_s",
    "end_s",
    "coverage",
    "coughs",
    "coughs_per_hour",
    "bouts",
    "cough_seconds",
)


@dataclass
class CountResult(Tabular):
    """`files` has one entry for each input, in order; the properties are over all of them.

    `warnings` are about the batch as a whole.
    """

    files: list[FileCount]
    model: SavedModel = field(repr=False)
    settings: CountSettings
    warnings: list[str] = field(default_factory=list)
    examples: list[Example] = field(default_factory=list, repr=False)

    @property
    def events(self) -> list[Event]:
        """Every cough, with `start_s`, `end_s` and `score`."""
        return [event for counted in self.files for event in counted.events]

    @property
    def coughs(self) -> int:
        """How many there are."""
        return sum(counted.coughs for counted in self.files)

    @property
    def coughs_per_hour(self) -> float | None:
        """Over all the monitored time; None if there was none."""
        return self.summary["coughs_per_hour"]

    @property
    def failed(self) -> dict[str, str]:
        """The cause for each file that could not be read."""
        return {counted.file: counted.error for counted in self.files if counted.error}

    @cached_property
    def patients(self) -> list[Patient]:
        """Each with their nights, if the count was by patient."""
        return self.settings.patients_in(self.files)

    @property
    def nights(self) -> list[dict[str, Any]]:
        """The rows of nights.csv."""
        rows = ({**row, **self._instrument} for patient in self.patients for row in patient.rows())
        return [{name: row[name] for name in night_columns(*self._instrument)} for row in rows]

    @property
    def _instrument(self) -> dict[str, Any]:
        return {"model": self.model.name, "threshold": self.settings.threshold}

    @property
    def _readable(self) -> list[FileCount]:
        return [counted for counted in self.files if not counted.error]

    @property
    def summary(self) -> CountSummary:
        """The content of summary.json."""
        files, info = self._readable, self.model.info
        summary: CountSummary = {
            "format": COUNT_FORMAT,
            **self._totals(files),
            "bouts": sum(len(self._bouts(as_one(chain))) for chain in chains_of(files)),
            "overlap_s": round(sum(counted.overlap_s for counted in files), 3),
            "files": [self._file_summary(counted) for counted in files],
            "failed": [{"file": file, "error": cause} for file, cause in self.failed.items()],
            "warnings": self.warnings,
            "settings": self.settings.to_plain(),
            "patients": [patient.summary() for patient in self.patients],
            "model": {
                "name": self.model.name,
                "coughkit": info["coughkit"],
                "warnings": info["warnings"],
            },
        }
        if not self.patients:
            del summary["patients"]
        return summary

    def __str__(self) -> str:
        by = f"Counted by {self.model.name}, at threshold {self.settings.threshold:g}."
        patients = (f"{latest_sentence(p)} {verdict_sentence(p)}" for p in self.patients)
        return "\n".join([count_sentence(self.summary), *patients, by])

    def _tables(self) -> Mapping[str, Any]:
        files = self._readable
        tables = {
            "files": lambda: [
                {"file": file.file, **self._totals([file]), **self._instrument} for file in files
            ],
            "events": lambda: _columns(EVENT_COLUMNS, map(_event_rows, files)),
            "hourly": lambda: _columns(HOURLY_COLUMNS, starmap(_hourly_rows, self._streams())),
        }
        return {"nights": lambda: self.nights} | tables if self.patients else tables

    def _warnings(self) -> list[str]:
        return self.warnings + problems_of(self.files)

    @property
    def tracks(self) -> dict[str, str]:
        """For each recording that was counted, the place of its label track."""
        return track_names([counted.file for counted in self._readable], "labels")

    def write(
        self, folder: Path, frame_parts: Mapping[str, Path] | None, embed_audio: bool
    ) -> None:
        """Write every output; `frame_parts`, by recording, make up frames.csv."""
        summary, files, tracks = self.summary, self._readable, self.tracks
        starts = {counted.file: counted.start for counted in files}
        columns = EVENT_COLUMNS if any(starts.values()) else EVENT_COLUMNS[:-1]
        self._write_table(folder / "events.csv", columns, ((f, _event_rows(f)) for f in files))
        hourly = ((stream, _hourly_rows(stream, hours)) for stream, hours in self._streams())
        self._write_table(folder / "hourly.csv", HOURLY_COLUMNS, hourly)
        for counted in files:
            write_text(folder / tracks[counted.file], audacity_text(counted.events))
        if frame_parts is not None:
            _write_frames(folder / "frames.csv", frame_parts)
        charted = [] if self.patients else list(self._streams())
        page = count_page(
            summary, charted, self.examples, self.model.sample_rate, starts, embed_audio
        )
        if self.settings.calendar:
            page.sections.insert(0, patients_section(self.patients))
            warnings = summary["model"]["warnings"]
            write_nights(folder, self.files, self.settings, self.model.name, warnings=warnings)
        page.write(folder / "report.html")
        write_json(folder / OUTPUTS.main, summary)

    def _write_table(
        self, path: Path, columns: Sequence[str], parts: Iterable[tuple[FileCount, Rows]]
    ) -> None:
        """Each row is cut to the `columns`, and gains any patient, the model and the threshold."""

        def about(patient: str | None) -> dict[str, Any]:
            return {"patient": patient} | self._instrument if self.patients else self._instrument

        lines = (
            [*row[: len(columns)], *about(counted.patient).values()]
            for counted, rows in parts
            for row in rows
        )
        write_csv(path, [*columns, *about(None)], lines)

    def _streams(self) -> Iterator[tuple[FileCount, list[Hour]]]:
        """Each run of files that follow one another, with its hours."""
        for stream in map(as_one, chains_of(self.files)):
            events, bouts = stream.events, self._bouts(stream)
            yield stream, hourly_counts(events, bouts, stream.seconds, stream.start, stream.unheard)

    def _bouts(self, counted: FileCount) -> list[list[Event]]:
        return find_bouts(counted.events, self.settings.bout_gap_s, self.settings.bout_size)

    def _totals(self, files: Sequence[FileCount]) -> Totals:
        coughs = sum(counted.coughs for counted in files)
        monitored_s = sum(counted.monitored_s for counted in files)
        return {
            "coughs": coughs,
            "seconds": round(sum(counted.seconds for counted in files), 3),
            "monitored_s": round(monitored_s, 3),
            "coughs_per_hour": hourly_rate(coughs, monitored_s),
            "bouts": sum(len(self._bouts(counted)) for counted in files),
            "cough_seconds": sum(cough_seconds(counted.events) for counted in files),
        }

    def _file_summary(self, counted: FileCount) -> FileSummary:
        summary: FileSummary = {
            "file": counted.file,
            **self._totals([counted]),
            "start": counted.start.isoformat() if counted.start else None,
            "followed_by": counted.followed_by,
            "patient": counted.patient or "",
            "warnings": counted.warnings,
            "unheard": [[round(time, 3) for time in span] for span in counted.unheard],
        }
        if not counted.patient:
            del summary["patient"]
        return summary


def _columns(names: Sequence[str], parts: Iterable[Rows]) -> dict[str, list[Any]]:
    rows = [row for part in parts for row in part]
    return {name: [row[place] for row in rows] for place, name in enumerate(names)}


def _event_rows(counted: FileCount) -> Rows:
    for event in counted.events:
        moment = counted.start and clock_time(counted.start, event.start_s)
        clock = moment and moment.isoformat(timespec="milliseconds")
        yield counted.file, event.start_s, event.end_s, event.score, clock


def _hourly_rows(stream: FileCount, hours: Sequence[Hour]) -> Rows:
    for index, hour in enumerate(hours):
        clock = hour.clock.isoformat(timespec="minutes") if hour.clock else ""
        yield (
            stream.file,
            index,
            clock,
            round(hour.start_s, 3),
            round(hour.end_s, 3),
            round(hour.coverage, 6),
            hour.coughs,
            hour.per_hour,
            hour.bouts,
            hour.cough_seconds,
        )


def track_names(files: Sequence[str], folder: str) -> dict[str, str]:
    """In `folder`, each one's path below their common one, as .txt; namesakes keep their suffix."""
    paths = [Path(os.path.normpath(Path(file).absolute())) for file in files]
    shared = len(os.path.commonprefix([path.parent.parts for path in paths]))
    below = [Path(folder, *path.parts[max(shared, 1) :]) for path in paths]
    stems = [path.with_suffix("").as_posix() for path in below]
    uses = Counter(stem.casefold() for stem in stems)
    return {
        file: f"{stem if uses[stem.casefold()] == 1 else path.as_posix()}.txt"
        for file, path, stem in zip(files, below, stems, strict=True)
    }


def _write_frames(path: Path, parts: Mapping[str, Path]) -> None:
    with atomic(path) as temporary, temporary.open("wb") as file:
        file.write(b"file,time_s,score\n")
        for name, part in parts.items():
            cell = io.StringIO()
            csv.writer(cell, lineterminator="\n").writerow([spreadsheet_cell(name), ""])
            prefix = cell.getvalue()[:-1].encode(errors="replace")
            with gzip.open(part) as lines:
                file.writelines(prefix + line.rstrip(b"\r\n") + b"\n" for line in lines)
