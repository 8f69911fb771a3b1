"""A finished count, read back from its folder, with the way to its audio."""

import csv
import json
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import cache, cached_property
from pathlib import Path, PurePosixPath
from typing import cast

from coughkit.aliases import stored_counter
from coughkit.audio.discovery import audio_files
from coughkit.contracts import Event
from coughkit.counting.periods import Calendar
from coughkit.counting.rates import clock_time
from coughkit.counting.recording import FileCount
from coughkit.counting.result import OUTPUTS
from coughkit.counting.resuming import sampled_digest
from coughkit.counting.settings import CountSettings
from coughkit.data.clock import find_zone
from coughkit.errors import CoughkitError
from coughkit.formats.count import COUNT_FORMAT, CountSummary, Failure, FileSummary, Settings
from coughkit.formats.count_progress import CountNotes
from coughkit.inference.saved import SHIPPED_NAMES, SavedModel, load_model
from coughkit.reviewing.recognising import Contents
from coughkit.system.files import spreadsheet_cell
from coughkit.system.results import notes_of


@dataclass(frozen=True)
class Counted:
    """The recordings of the count in `folder`, and the `paths` of their audio, in one order."""

    folder: Path
    files: list[FileCount]
    paths: list[Path]
    settings: CountSettings
    model_name: str
    model_place: str | None
    model_warnings: list[str]
    failed: list[Failure]

    @cached_property
    def model(self) -> SavedModel:
        """The model that counted, which is needed for the candidates under the threshold."""
        try:
            return load_model(self.model_place or self.folder / self.model_name)
        except CoughkitError:
            raise CoughkitError(
                f"The model '{self.model_name}', which made this count, is not "
                f"{f'in {self.model_place}' if self.model_place else 'to be found'}. Give its "
                "folder as --model."
            ) from None


def evening_of(counted: FileCount, at_s: float) -> date | None:
    """The date of the night nearest to a moment of a recording; None if it has no clock."""
    return counted.start and (clock_time(counted.start, at_s) - timedelta(hours=12)).date()


def open_count(folder: Path, audio: Path | None = None, model: str | Path | None = None) -> Counted:
    """`audio` is the folder that the recordings have moved to, and `model` that of the model."""
    try:
        summary: CountSummary = json.loads((folder / OUTPUTS.main).read_bytes())
        if summary["format"] > COUNT_FORMAT:
            raise CoughkitError(f"{folder} is from a later version of coughkit. Upgrade coughkit.")
        events = _events(folder / "events.csv")
        settings = _settings(summary["settings"])
        files = [_recording(entry, events, settings) for entry in summary["files"]]
        name = stored_counter(summary["model"]["name"])
        model_warnings, failed = summary["model"].get("warnings", []), summary["failed"]
    except (FileNotFoundError, NotADirectoryError, KeyError, TypeError, ValueError):
        raise CoughkitError(
            f"{folder} does not hold a whole count. Give the --out folder of 'coughkit count', "
            "which has summary.json and events.csv."
        ) from None
    if not files:
        raise CoughkitError(f"The count in {folder} has no recording to review.")
    notes = cast(CountNotes, notes_of(folder, OUTPUTS.command))
    contents_of = cache(lambda place: Contents(audio_files(place)))
    paths = [_locate(counted.file, notes, folder, audio, contents_of) for counted in files]
    place = str(model) if model else name if name in SHIPPED_NAMES else notes.get("model")
    return Counted(folder, files, paths, settings, name, place, model_warnings, failed)


def _events(table: Path) -> dict[str, list[Event]]:
    events = defaultdict(list)
    with table.open(encoding="utf-8-sig", newline="") as file:
        for row in csv.DictReader(file):
            times = float(row["start_s"]), float(row["end_s"])
            events[row["file"]].append(Event(*times, score=float(row["score"])))
    return events


def _settings(plain: Settings) -> CountSettings:
    zone = find_zone(name) if (name := plain.get("timezone")) else None
    return CountSettings(
        plain["threshold"],
        plain["bout_gap_s"],
        plain["bout_size"],
        channel=plain.get("channel"),
        start=None,
        zone=zone,
        calendar=Calendar.of(zone, plain["night"]) if zone and "night" in plain else None,
        baseline_nights=plain.get("baseline_nights", 1),
    )


def _recording(
    entry: FileSummary, events: Mapping[str, list[Event]], settings: CountSettings
) -> FileCount:
    coughs = events.get(spreadsheet_cell(entry["file"]), [])
    if len(coughs) != entry["coughs"]:
        raise CoughkitError(
            f"events.csv has {len(coughs)} coughs for {entry['file']}, and summary.json "
            f"{entry['coughs']}. One was edited: count again into another folder, and review that."
        )
    start = datetime.fromisoformat(text) if (text := entry.get("start")) else None
    return FileCount(
        entry["file"],
        entry["seconds"],
        coughs,
        entry["warnings"],
        unheard=[(first, last) for first, last in entry.get("unheard", [])],
        start=start.astimezone(settings.zone) if start and settings.zone else start,
        patient=entry.get("patient"),
    )


def _locate(
    name: str,
    notes: CountNotes,
    folder: Path,
    moved: Path | None,
    contents_of: Callable[[Path], Contents],
) -> Path:
    """Where the very file that was counted is now, under any name."""
    path, size, sample = notes.get("audio", {}).get(name, (None, 0, None))
    present = [place for place in _places(name, path, folder, moved) if place.is_file()]
    for place in present:
        if sample is None or sampled_digest(place, size) == sample:
            return place.absolute()
    if path and sample:
        near = moved or Path(path).parent
        if near.is_dir() and (renamed := contents_of(near).like(size, sample)):
            return renamed[0].absolute()
    if present:
        raise CoughkitError(f"{present[0]} has changed since it was counted. Count it again.")
    raise CoughkitError(
        f"{path or name}, which the count in {folder} is of, is no longer there. Give the folder "
        "that the recordings are in now as --audio (dataset.audio in a recipe)."
    )


def _places(name: str, counted: str | None, folder: Path, moved: Path | None) -> Iterator[Path]:
    parts = PurePosixPath(name).parts
    if moved:
        yield from (moved.joinpath(*parts[first:]) for first in range(parts[0] == "/", len(parts)))
    if counted:
        yield Path(counted)
    yield from (base / name for base in (Path(), *folder.absolute().parents))
