"""What a count found, and its files."""

import csv
import gzip
import io
import os
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, tzinfo
from functools import cached_property
from pathlib import Path
from typing import Any

from coughkit.contracts import Event
from coughkit.counting.nights import NIGHT_COLUMNS, Patient
from coughkit.counting.patient_report import (
    page_names,
    patient_page,
    patient_sentence,
    patients_section,
)
from coughkit.counting.patients import patients_of
from coughkit.counting.periods import Calendar
from coughkit.counting.rates import (
    Hour,
    clock_time,
    cough_seconds,
    find_bouts,
    hourly_counts,
    hourly_rate,
)
from coughkit.counting.recording import Example, FileCount
from coughkit.counting.report import count_page, count_sentence, few_warnings
from coughkit.counting.streams import as_one, chains_of
from coughkit.data.tracks import audacity_text
from coughkit.inference.saved import SavedModel
from coughkit.system.dataframes import Tabular
from coughkit.system.files import (
    atomic,
    spreadsheet_cell,
    write_csv,
    write_json,
    write_records,
    write_text,
)
from coughkit.system.results import ResultFiles

COUNT_FORMAT = 1
OUTPUTS = ResultFiles(
    "count",
    "summary.json",
    ("events.csv", "hourly.csv", "report.html", "frames.csv", "labels", "nights.csv", "patients"),
    editable="labels",
)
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


@dataclass(frozen=True)
class CountSettings:
    """What decides the figures, beside the model."""

    threshold: float
    bout_gap_s: float
    bout_size: int
    start: datetime | None
    noise_gate: bool = False
    channel: int | None = None
    zone: tzinfo | None = None
    calendar: Calendar | None = None
    baseline_nights: int = 1

    def to_plain(self) -> dict[str, Any]:
        """As summary.json has them. Those of nights are there only for patients."""
        names = ("threshold", "bout_gap_s", "bout_size", "noise_gate", "channel")
        plain = {name: getattr(self, name) for name in names}
        plain |= {
            "start": self.start and self.start.isoformat(),
            "timezone": self.zone and str(self.zone),
        }
        if self.calendar:
            hours = f"{self.calendar.night_start}-{self.calendar.night_end}"
            plain |= {"night": hours, "baseline_nights": self.baseline_nights}
        return plain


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
        return [event for result in self.files for event in result.events]

    @property
    def coughs(self) -> int:
        """How many there are."""
        return sum(one.coughs for one in self.files)

    @property
    def coughs_per_hour(self) -> float | None:
        """Over all the monitored time; None if there was none."""
        return self.summary["coughs_per_hour"]

    @property
    def failed(self) -> dict[str, str]:
        """The cause for each file that could not be read."""
        return {result.file: result.error for result in self.files if result.error}

    @cached_property
    def patients(self) -> list[Patient]:
        """Each with their nights, if the count was by patient."""
        own = self.settings
        if not own.calendar:
            return []
        return patients_of(
            self.files, own.calendar, own.bout_gap_s, own.bout_size, own.baseline_nights
        )

    @property
    def nights(self) -> list[dict[str, Any]]:
        """The rows of nights.csv."""
        return [row | self._instrument for patient in self.patients for row in patient.rows()]

    @property
    def _instrument(self) -> dict[str, Any]:
        return {"model": self.model.name, "threshold": self.settings.threshold}

    @property
    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        counted = [result for result in self.files if not result.error]
        streams = map(as_one, chains_of(counted))
        return {
            "format": COUNT_FORMAT,
            **self._totals(counted),
            "bouts": sum(len(self._bouts(stream)) for stream in streams),
            "overlap_s": round(sum(one.overlap_s for one in counted), 3),
            "files": [
                {
                    "file": one.file,
                    **self._totals([one]),
                    "start": one.start and one.start.isoformat(),
                    "followed_by": one.followed_by,
                    **({"patient": one.patient} if one.patient else {}),
                    "warnings": one.warnings,
                    "unheard": [[round(time, 3) for time in span] for span in one.unheard],
                }
                for one in counted
            ],
            "failed": [{"file": file, "error": cause} for file, cause in self.failed.items()],
            "warnings": self.warnings,
            "settings": self.settings.to_plain(),
            **({"patients": [own.summary() for own in self.patients]} if self.patients else {}),
            "model": {
                "name": self.model.name,
                "coughkit": self.model.info["coughkit"],
                "warnings": self.model.info["warnings"],
            },
        }

    def __str__(self) -> str:
        by = f"Counted by {self.model.name}, at threshold {self.settings.threshold:g}."
        return "\n".join([count_sentence(self.summary), *map(patient_sentence, self.patients), by])

    def _tables(self) -> Mapping[str, Any]:
        files = [one for one in self.files if not one.error]
        tables = {
            "files": lambda: [
                {"file": one.file} | self._totals([one]) | self._instrument for one in files
            ],
            "events": lambda: _columns(
                ("file", "start_s", "end_s", "score", "clock"),
                (row for one in files for row in _event_rows(one)),
            ),
            "hourly": lambda: _columns(
                HOURLY_COLUMNS,
                (row for one, hours in self._streams() for row in _hourly_rows(one.file, hours)),
            ),
        }
        return {"nights": lambda: self.nights} | tables if self.patients else tables

    def _warnings(self) -> list[str]:
        said = ((one.file, [one.error] if one.error else one.warnings) for one in self.files)
        return self.warnings + [f"{file} {text}." for file, own in said for text in own]

    @property
    def tracks(self) -> dict[str, str]:
        """For each recording that was counted, the place of its label track."""
        files = [one.file for one in self.files if not one.error]
        return {
            f: f"labels/{own.as_posix()}" for f, own in zip(files, track_names(files), strict=True)
        }

    def write(
        self, folder: Path, frame_parts: Mapping[str, Path] | None, embed_audio: bool
    ) -> None:
        """Write every output; `frame_parts`, by recording, make up frames.csv."""
        summary, files = self.summary, [one for one in self.files if not one.error]
        by_patient = bool(self.settings.calendar)
        added = (*["patient"] * by_patient, *self._instrument)

        def about(one: FileCount) -> list[Any]:
            return [*[one.patient] * by_patient, *self._instrument.values()]

        has_clock = any(one.start for one in files)
        write_csv(
            folder / "events.csv",
            ("file", "start_s", "end_s", "score", *["clock"] * has_clock, *added),
            ([*row[: 4 + has_clock], *about(one)] for one in files for row in _event_rows(one)),
        )
        write_csv(
            folder / "hourly.csv",
            (*HOURLY_COLUMNS, *added),
            (
                [*row, *about(one)]
                for one, hours in self._streams()
                for row in _hourly_rows(one.file, hours)
            ),
        )
        for one, track in zip(files, self.tracks.values(), strict=True):
            write_text(folder / track, audacity_text(one.events))
        if frame_parts is not None:
            _write_frames(folder / "frames.csv", frame_parts)
        charted = [] if self.patients else list(self._streams())
        starts = {one.file: one.start for one in files}
        page = count_page(
            summary, charted, self.examples, self.model.sample_rate, starts, embed_audio
        )
        if calendar := self.settings.calendar:
            page.sections.insert(0, patients_section(self.patients))
            self._write_patients(folder, calendar, summary)
        page.write(folder / "report.html")
        write_json(folder / "summary.json", summary)

    def _write_patients(self, folder: Path, calendar: Calendar, summary: dict[str, Any]) -> None:
        write_records(folder / "nights.csv", self.nights, (*NIGHT_COLUMNS, *self._instrument))
        warnings: dict[str | None, list[str]] = defaultdict(list)
        for one in self.files:
            said = [one.error] if one.error else one.warnings
            warnings[one.patient] += [f"{one.file} {text}." for text in said]
        for patient, name in zip(self.patients, page_names(self.patients), strict=True):
            own = [*few_warnings(warnings[patient.name]), *summary["model"]["warnings"]]
            patient_page(patient, calendar, summary, own).write(folder / name)

    def _streams(self) -> Iterator[tuple[FileCount, list[Hour]]]:
        """Each run of files that follow one another, with its hours."""
        for own in map(as_one, chains_of(self.files)):
            events = own.events
            yield own, hourly_counts(events, self._bouts(own), own.seconds, own.start, own.unheard)

    def _bouts(self, result: FileCount) -> list[list[Event]]:
        return find_bouts(result.events, self.settings.bout_gap_s, self.settings.bout_size)

    def _totals(self, results: Sequence[FileCount]) -> dict[str, Any]:
        coughs = sum(one.coughs for one in results)
        monitored_s = sum(one.monitored_s for one in results)
        return {
            "coughs": coughs,
            "seconds": round(sum(one.seconds for one in results), 3),
            "monitored_s": round(monitored_s, 3),
            "coughs_per_hour": hourly_rate(coughs, monitored_s),
            "bouts": sum(len(self._bouts(one)) for one in results),
            "cough_seconds": sum(cough_seconds(one.events) for one in results),
        }


def _columns(names: Sequence[str], rows: Iterable[Sequence[Any]]) -> dict[str, list[Any]]:
    listed = list(rows)
    return {name: [row[place] for row in listed] for place, name in enumerate(names)}


def _event_rows(one: FileCount) -> Iterator[tuple[Any, ...]]:
    for event in one.events:
        clock = one.start and clock_time(one.start, event.start_s).isoformat(
            timespec="milliseconds"
        )
        yield one.file, event.start_s, event.end_s, event.score, clock


def _hourly_rows(file: str, hours: Sequence[Hour]) -> Iterator[tuple[Any, ...]]:
    for index, hour in enumerate(hours):
        clock = hour.clock.isoformat(timespec="minutes") if hour.clock else ""
        yield (
            file,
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


def track_names(files: Sequence[str]) -> list[Path]:
    """Each recording's path below their common folder, as .txt; namesakes keep their suffix."""
    paths = [Path(os.path.normpath(Path(file).absolute())) for file in files]
    parts = [path.parent.parts for path in paths]
    shared = len(os.path.commonprefix(parts))
    below = [Path(*path.parts[max(shared, 1) :]) for path in paths]
    stems = Counter(str(path.with_suffix("")).casefold() for path in below)
    return [
        path.with_suffix(".txt")
        if stems[str(path.with_suffix("")).casefold()] == 1
        else Path(f"{path}.txt")
        for path in below
    ]


def _write_frames(path: Path, parts: Mapping[str, Path]) -> None:
    with atomic(path) as temporary, temporary.open("wb") as file:
        file.write(b"file,time_s,score\n")
        for name, part in parts.items():
            cell = io.StringIO()
            csv.writer(cell, lineterminator="\n").writerow([spreadsheet_cell(name), ""])
            prefix = cell.getvalue()[:-1].encode(errors="replace")
            with gzip.open(part) as lines:
                file.writelines(prefix + line.rstrip(b"\r\n") + b"\n" for line in lines)
