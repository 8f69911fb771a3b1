"""Each recording's count, kept in the results folder so that none is counted twice."""

import hashlib
import json
import os
from base64 import b64decode, b64encode
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, cast

from coughkit.contracts import Event
from coughkit.counting.batch import Source
from coughkit.counting.recording import Example, FileCount
from coughkit.errors import CoughkitError
from coughkit.formats.count_progress import CountNotes, KeptCount
from coughkit.system.checksums import is_intact, read_checked, write_checked
from coughkit.system.files import remove
from coughkit.system.lock import STATE
from coughkit.system.progress import log
from coughkit.system.results import ResultsFolder

COUNTED, REQUEST = "counted", "request"
SAMPLED_BLOCKS, BLOCK_BYTES = 16, 4096


class _Stamp(NamedTuple):
    """Tells a changed file without reading a whole night again."""

    size: int
    sample: str
    mtime_ns: int


class KeptCounts:
    """The counts that were made with these `settings`, of the files at these absolute `paths`."""

    def __init__(
        self, folder: Path, settings: Mapping[str, object], paths: Mapping[str, Path]
    ) -> None:
        self._folder, self._settings = folder.absolute() / STATE / COUNTED, settings
        self._paths, self._stamps = paths, {path: _stamp(path) for path in paths.values()}

    def frames_file(self, source: Source) -> Path:
        """Where the scores of a recording's frames are kept."""
        return self._entry(source.path).with_suffix(".csv.gz")

    def find(self, source: Source) -> FileCount | None:
        """The count of this very file, under its present name; None if there is no whole one."""
        content = read_checked(self._entry(source.path))
        if not content or (source.frames and not is_intact(source.frames)):
            return None
        kept: KeptCount = json.loads(content)
        if kept["stamp"] != self._stamp_with(source, kept["seconds"]):
            return None
        events = [Event(*event) for event in kept["events"]]
        counted = FileCount(source.name, kept["seconds"], events, kept["warnings"])
        counted.examples = [
            Example(score, source.name, start_s, None, b64decode(picture), b64decode(sound))
            for score, start_s, picture, sound in kept["examples"]
        ]
        counted.unheard = [(start_s, end_s) for start_s, end_s in kept["unheard"]]
        counted.followed_by = source.following[0].name if kept["followed_by"] else None
        return counted

    def keep(self, source: Source, counted: FileCount, request: Sequence[Path]) -> None:
        """Its examples must be drawn. `request` is the files and folders that the user named."""
        kept: KeptCount = {
            "seconds": counted.seconds,
            "warnings": counted.warnings,
            "unheard": counted.unheard,
            "stamp": self._stamp_with(source, counted.seconds),
            "followed_by": bool(counted.followed_by),
            "events": [(e.start_s, e.end_s, e.label, e.score) for e in counted.events],
            "examples": [
                (e.score, e.start_s, b64encode(e.picture).decode(), b64encode(e.sound).decode())
                for e in counted.examples
            ],
        }
        write_checked(self._entry(source.path), json.dumps(kept).encode())
        if not (marker := self._folder / _request_name(request)).exists():
            marker.touch()

    def _stamp_with(self, source: Source, seconds: float) -> list[list[object]]:
        """Its own stamp, and those of the files that its count listened on into."""
        stamps: list[list[object]] = [[*self._stamps[source.path]]]
        if source.following and source.following[0].continues(seconds):
            stamps += [[file.after_s, *self._stamps[file.path]] for file in source.following]
        return stamps

    def notes(
        self, reported: Mapping[str, object], tracks: Mapping[Path, str], model: Path
    ) -> CountNotes:
        """For the folder's record. A review finds the `audio` and the `model` by them."""
        stamps = self._stamps
        return {
            "settings": {**self._settings, **reported},
            "files": {_digest(p): (*stamps[p][:2], p.name, track) for p, track in tracks.items()},
            "audio": {name: (str(path), *stamps[path][:2]) for name, path in self._paths.items()},
            "model": str(model),
        }

    def loss(self, earlier: CountNotes, reported: Mapping[str, object]) -> str:
        """Why new results would not hold all those with the `earlier` notes, or else ''."""
        for name, value in {**self._settings, **reported}.items():
            if earlier["settings"].get(name) != value:
                return f"it was made with another '{name}'"
        paths = {_digest(path): path for path in self._stamps}
        for key, (size, sample, name, _) in earlier["files"].items():
            if key not in paths:
                return f"it has {name}, which is not among these files or has moved"
            if sampled_digest(paths[key], size) != sample:
                return f"{paths[key]} is no longer the recording that it counted"
        return ""

    def check_corrections(self, folder: ResultsFolder, tracks: Mapping[Path, str]) -> None:
        """A corrected track must stay with the recording that it is of."""
        earlier = cast(CountNotes, folder.earlier_notes)
        made_for = {file[3]: file for file in earlier.get("files", {}).values()}
        now_for = {track: path for path, track in tracks.items()}
        for track in (track for track in folder.corrected() if track in made_for):
            (size, sample, name, _), path = made_for[track], now_for.get(track)
            if path and sampled_digest(path, size) == sample:
                if self._stamps[path].size > size:
                    log.warning("%s has grown, so your %s covers only its start.", path, track)
                continue
            same = (p for p in tracks if p.name == name and sampled_digest(p, size) == sample)
            moved = next(same, None)
            if moved or path:
                advice = f"Move it to {folder.path / tracks[moved]}" if moved else "Move it away"
                cause = "whose track now has another name" if moved else f"and not for {path}"
                raise CoughkitError(
                    f"{folder.path / track} was corrected for {moved or f'an earlier {name}'}, "
                    f"{cause}. {advice}, and run this again: nothing will be counted twice."
                )

    def drop_others(self) -> None:
        """Once the results are in place: forget other settings, other files and the request."""
        wanted = {self._entry(path).name for path in self._stamps}
        for file in self._folder.glob("*"):
            if file.name.partition(".")[0] not in wanted:
                remove(file)

    def _entry(self, path: Path) -> Path:
        return self._folder / _digest([self._settings, path])


def is_unfinished(folder: Path, request: Sequence[Path]) -> bool:
    """Whether a first count of these files and folders was interrupted in `folder`."""
    began = (folder / STATE / COUNTED / _request_name(request)).exists()
    return began and not (folder / "summary.json").exists()


def _request_name(request: Sequence[Path]) -> str:
    return f"{REQUEST}-{_digest([path.expanduser().absolute() for path in request])}"


def _stamp(path: Path) -> _Stamp:
    try:
        stat = path.stat()
    except OSError:
        return _Stamp(0, "", 0)  # counting it will name the cause
    return _Stamp(stat.st_size, sampled_digest(path, stat.st_size), stat.st_mtime_ns)


def sampled_digest(path: Path, size: int) -> str:
    """A hash of parts of its first `size` bytes. A recording that has only grown keeps it."""
    try:
        return hashlib.sha256(sampled_bytes(path, size)).hexdigest()[:32] if path.is_file() else ""
    except OSError:
        return ""


def sampled_bytes(path: Path, size: int) -> bytes:
    """Those parts."""
    parts, first = [], min(BLOCK_BYTES, size // 2)  # a header changes with growth
    with path.open("rb") as file:
        for start in range(first, size, max(BLOCK_BYTES, (size - first) // SAMPLED_BLOCKS)):
            file.seek(start)
            parts.append(file.read(min(BLOCK_BYTES, size - start)))
    return b"".join(parts)


def _digest(value: object) -> str:
    text = json.dumps(value, sort_keys=True, default=os.path.normpath)
    return hashlib.sha256(text.encode()).hexdigest()[:32]
