"""Knowing a recording by its content, whatever it is called and however often it was copied."""

from collections.abc import Iterable, Sequence
from functools import cache
from pathlib import Path, PurePosixPath

from coughkit.audio.hearing import monitored_seconds
from coughkit.counting.recording import FileCount
from coughkit.counting.resuming import sampled_bytes, sampled_digest
from coughkit.formats.decisions import RecordingLine

MOMENT_S = 0.01


class Contents:
    """Files to be searched by content. A ward may have thousands, so none is read twice."""

    def __init__(self, paths: Iterable[Path]) -> None:
        self._sizes = {path: path.stat().st_size for path in paths if path.is_file()}
        self._digest = cache(sampled_digest)

    def like(self, size: int, sample: str) -> list[Path]:
        """Those that are, or else have grown from, the file with this size and `sampled_digest`."""
        as_large = [path for path, theirs in self._sizes.items() if theirs == size]
        larger = [path for path, theirs in self._sizes.items() if theirs > size]
        for sized in (as_large, larger):
            if alike := [path for path in sized if self._digest(path, size) == sample]:
                # A gated recorder's files are mostly zeros, and a sample of zeros fits any of them.
                return alike if len(set(sampled_bytes(alike[0], size))) > 1 else []
        return []


def recording_of(
    line: RecordingLine, files: Sequence[FileCount], paths: Sequence[Path], contents: Contents
) -> int | None:
    """The number in a count of the recording that a line of decisions.jsonl introduced."""
    name = PurePosixPath(line["file"]).name

    def likeness(number: int) -> tuple[bool, bool]:
        return files[number].patient == line["patient"], files[number].file == line["file"]

    # Looking under its old name first spares reading every file.
    alike = [
        number
        for number, counted in enumerate(files)
        if PurePosixPath(counted.file).name == name
        and sampled_digest(paths[number], line["bytes"]) == line["sample"]
    ]
    if not any(files[number].patient == line["patient"] for number in alike):
        alike += map(paths.index, contents.like(line["bytes"], line["sample"]))
    return max(alike, key=likeness, default=None)


def counted_in(
    number: int, at_s: float, files: Sequence[FileCount], paths: Sequence[Path]
) -> int | None:
    """The recording in which the count has this moment of recording `number`.

    Time that two files of a patient cover counts in only one. That may be a copy, in which a
    decision holds just as well; None if it is other audio.
    """
    file = files[number]
    if not file.patient or not file.start or _is_monitored(file, at_s):
        return number
    for other, rival in enumerate(files):
        if rival.patient != file.patient or not rival.start or other == number:
            continue
        later_s = rival.start.timestamp() - file.start.timestamp()
        if _is_monitored(rival, at_s - later_s):
            is_converted = max(abs(later_s), abs(rival.seconds - file.seconds)) < MOMENT_S
            is_same = is_converted or _is_copy(paths[number], paths[other])
            return other if is_same and _is_monitored(rival, at_s) else None
    return number


def _is_monitored(file: FileCount, at_s: float) -> bool:
    is_inside = 0 <= at_s < file.seconds
    return is_inside and monitored_seconds(file.unheard, at_s, at_s + MOMENT_S) > MOMENT_S / 2


def _is_copy(one: Path, other: Path) -> bool:
    """Either may have been copied while the recorder was still writing."""
    size = min(one.stat().st_size, other.stat().st_size)
    return sampled_digest(one, size) == sampled_digest(other, size)
