"""What a reviewer decided: a log that is only added to, with a line of JSON for each step."""

import json
import os
from collections import defaultdict
from collections.abc import Collection
from datetime import UTC, datetime
from pathlib import PurePosixPath
from typing import Any, Literal, NamedTuple, get_args

from coughkit.counting.resuming import sampled_digest
from coughkit.errors import CoughkitError
from coughkit.reviewing.counted import Counted
from coughkit.system.progress import log

DECISIONS, DECISIONS_FORMAT = "decisions.jsonl", 1
Verdict = Literal["cough", "not", "unsure", "heard"]
"""Of a sound; or 'heard', of a stretch of the random sample in which every cough is marked."""
SAME_SOUND_S = 0.1  # another model, or another release, may place an onset a little differently


class Decision(NamedTuple):
    """About a span of the count's recording number `recording`."""

    recording: int
    start_s: float
    end_s: float
    verdict: Verdict


class Decisions:
    """The log in a count's folder. A change is on disk before its method returns."""

    def __init__(self, counted: Counted) -> None:
        self._counted, self.path = counted, counted.folder / DECISIONS
        self._standing: dict[int, Decision] = {}  # by line
        self._line_of: dict[int, int] = {}  # the line that introduces each recording
        self._lines = self._bytes = 0
        if self.path.exists():
            self._read()

    def by_recording(self) -> dict[int, list[Decision]]:
        """Those in force, in order of time. A later one on the same sound replaces an earlier."""
        found: dict[int, list[Decision]] = defaultdict(list)
        for _, own in sorted(self._standing.items(), key=lambda pair: pair[1][:2]):
            found[own.recording].append(own)
        line_of = {own: line for line, own in self._standing.items()}
        return {number: _latest_of_each(own, line_of) for number, own in found.items()}

    def add(self, decision: Decision) -> None:
        """Record one."""
        if not self._lines:
            self._append({"format": DECISIONS_FORMAT})
        if decision.recording not in self._line_of:
            one = self._counted.files[decision.recording]
            path = self._counted.paths[decision.recording]
            size = path.stat().st_size
            about = {"file": one.file, "patient": one.patient, "bytes": size}
            line = self._append(about | {"sample": sampled_digest(path, size)})
            self._line_of[decision.recording] = line
        entry = decision._asdict() | {"recording": self._line_of[decision.recording]}
        self._standing[self._append(entry | {"time": _now()})] = decision

    def undo(self, recordings: Collection[int]) -> Decision | None:
        """Take back the latest one on any of these recordings, and return it."""
        lines = [line for line, own in self._standing.items() if own.recording in recordings]
        if not lines:
            return None
        self._append({"undo": lines[-1], "time": _now()})
        return self._standing.pop(lines[-1])

    def _append(self, entry: dict[str, Any]) -> int:
        """Returns its line's number."""
        text = json.dumps(entry).encode() + b"\n"
        with self.path.open("ab", buffering=0) as file:
            file.truncate(self._bytes)  # drops a line that a kill or a full disk cut short
            left = memoryview(text)
            while left:
                left = left[file.write(left) :]
            os.fsync(file.fileno())
        self._lines, self._bytes = self._lines + 1, self._bytes + len(text)
        return self._lines

    def _read(self) -> None:
        *lines, _ = self.path.read_bytes().split(b"\n")
        recordings: dict[int, int | None] = {}
        for number, line in enumerate(lines, 1):
            try:
                self._take(number, json.loads(line), recordings)
            except (ValueError, KeyError, TypeError, RecursionError):
                raise CoughkitError(
                    f"Line {number} of {self.path} is not as coughkit wrote it. Restore the file "
                    "from a backup, or move it away to start the review again."
                ) from None
        self._lines, self._bytes = len(lines), sum(map(len, lines)) + len(lines)

    def _take(self, number: int, entry: dict[str, Any], recordings: dict[int, int | None]) -> None:
        if number == 1:
            if entry["format"] > DECISIONS_FORMAT:
                raise CoughkitError(f"{self.path} is from a later coughkit. Upgrade coughkit.")
        elif "undo" in entry:
            self._standing.pop(entry["undo"], None)
        elif "file" in entry:
            if (found := self._find(entry)) is None:
                log.warning(
                    "%s is no longer in this count. The decisions on it are kept, but not used.",
                    entry["file"],
                )
            else:
                self._line_of[found] = number
            recordings[number] = found
        elif entry["verdict"] not in get_args(Verdict):
            raise ValueError(entry["verdict"])
        elif (recording := recordings[entry["recording"]]) is not None:
            times = float(entry["start_s"]), float(entry["end_s"])
            self._standing[number] = Decision(recording, *times, entry["verdict"])

    def _find(self, entry: dict[str, Any]) -> int | None:
        """By content, since a later count may name it otherwise, and it may have grown."""
        files, name = self._counted.files, PurePosixPath(entry["file"]).name
        alike = [
            number
            for number, one in enumerate(files)
            if one.file.endswith(name)
            and sampled_digest(self._counted.paths[number], entry["bytes"]) == entry["sample"]
        ]

        def likeness(number: int) -> tuple[bool, bool]:
            return files[number].file == entry["file"], files[number].patient == entry["patient"]

        return max(alike, key=likeness, default=None)


def _latest_of_each(in_order: list[Decision], line_of: dict[Decision, int]) -> list[Decision]:
    kept: list[Decision] = []
    for own in (own for own in in_order if own.verdict != "heard"):
        if kept and own.start_s - kept[-1].start_s <= SAME_SOUND_S:
            own = max(kept.pop(), own, key=line_of.__getitem__)
        kept.append(own)
    return sorted({*kept, *(own for own in in_order if own.verdict == "heard")})


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")
