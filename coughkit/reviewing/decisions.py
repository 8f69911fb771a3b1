"""What a reviewer decided: a log that is only added to, with a line of JSON for each step."""

import json
import os
from collections import defaultdict
from collections.abc import Collection
from datetime import UTC, datetime
from pathlib import PurePosixPath
from typing import NamedTuple, get_args

from coughkit.counting.resuming import sampled_digest
from coughkit.errors import CoughkitError
from coughkit.formats.decisions import (
    DECISIONS_FORMAT,
    DecisionLine,
    FirstLine,
    Line,
    RecordingLine,
    Verdict,
)
from coughkit.reviewing.counted import Counted
from coughkit.system.progress import log

DECISIONS = "decisions.jsonl"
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
        in_order: dict[int, list[Decision]] = defaultdict(list)
        for decision in sorted(self._standing.values(), key=lambda decision: decision[:2]):
            in_order[decision.recording].append(decision)
        line_of = {decision: line for line, decision in self._standing.items()}
        return {number: _latest_of_each(made, line_of) for number, made in in_order.items()}

    def add(self, decision: Decision) -> None:
        """Record one."""
        number, start_s, end_s, verdict = decision
        if not self._lines:
            self._append(FirstLine(format=DECISIONS_FORMAT))
        if number not in self._line_of:
            counted, path = self._counted.files[number], self._counted.paths[number]
            size = path.stat().st_size
            sample = sampled_digest(path, size)
            self._line_of[number] = self._append(
                RecordingLine(file=counted.file, patient=counted.patient, bytes=size, sample=sample)
            )
        about = self._line_of[number]
        entry = DecisionLine(
            recording=about, start_s=start_s, end_s=end_s, verdict=verdict, time=_now()
        )
        self._standing[self._append(entry)] = decision

    def undo(self, recordings: Collection[int]) -> Decision | None:
        """Take back the latest one on any of these recordings, and return it."""
        lines = [line for line, made in self._standing.items() if made.recording in recordings]
        if not lines:
            return None
        self._append({"undo": lines[-1], "time": _now()})
        return self._standing.pop(lines[-1])

    def _append(self, entry: FirstLine | Line) -> int:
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
                if number > 1:
                    self._take(number, json.loads(line), recordings)
                elif json.loads(line)["format"] > DECISIONS_FORMAT:
                    raise CoughkitError(f"{self.path} is from a later coughkit. Upgrade coughkit.")
            except (ValueError, KeyError, TypeError, RecursionError):
                raise CoughkitError(
                    f"Line {number} of {self.path} is not as coughkit wrote it. Restore the file "
                    "from a backup, or move it away to start the review again."
                ) from None
        self._lines, self._bytes = len(lines), sum(map(len, lines)) + len(lines)

    def _take(self, number: int, entry: Line, recordings: dict[int, int | None]) -> None:
        if "undo" in entry:
            self._standing.pop(entry["undo"], None)
        elif "file" in entry:
            if (recording := self._find(entry)) is None:
                log.warning(
                    "%s is no longer in this count. The decisions on it are kept, but not used.",
                    entry["file"],
                )
            else:
                self._line_of[recording] = number
            recordings[number] = recording
        elif entry["verdict"] not in get_args(Verdict):
            raise ValueError(entry["verdict"])
        elif (recording := recordings[entry["recording"]]) is not None:
            times = float(entry["start_s"]), float(entry["end_s"])
            self._standing[number] = Decision(recording, *times, entry["verdict"])

    def _find(self, entry: RecordingLine) -> int | None:
        """By content, since a later count may name it otherwise, and it may have grown."""
        files, name = self._counted.files, PurePosixPath(entry["file"]).name
        alike = [
            number
            for number, counted in enumerate(files)
            if counted.file.endswith(name)
            and sampled_digest(self._counted.paths[number], entry["bytes"]) == entry["sample"]
        ]

        def likeness(number: int) -> tuple[bool, bool]:
            return files[number].file == entry["file"], files[number].patient == entry["patient"]

        return max(alike, key=likeness, default=None)


def _latest_of_each(in_order: list[Decision], line_of: dict[Decision, int]) -> list[Decision]:
    kept: list[Decision] = []
    stretches = {decision for decision in in_order if decision.verdict == "heard"}
    for decision in (decision for decision in in_order if decision not in stretches):
        if kept and decision.start_s - kept[-1].start_s <= SAME_SOUND_S:
            decision = max(kept.pop(), decision, key=line_of.__getitem__)
        kept.append(decision)
    return sorted({*kept, *stretches})


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")
