"""What a reviewer decided: a log that is only added to, with a line of JSON for each step."""

import json
import os
from collections import Counter, defaultdict
from datetime import UTC, datetime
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
from coughkit.reviewing.recognising import Contents, counted_in, recording_of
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
        self.standing: dict[int, Decision] = {}
        """Those that are in use and were not undone, by the number of their line."""
        self._contents = Contents(counted.paths)
        self._overlapped = Counter[str]()
        self._line_of: dict[int, int] = {}  # the line that introduces each recording
        self._lines = self._bytes = 0
        if self.path.exists():
            self._read()

    def by_recording(self) -> dict[int, list[Decision]]:
        """Those in force, in order of time. A later one on the same sound replaces an earlier."""
        in_order: dict[int, list[Decision]] = defaultdict(list)
        for decision in sorted(self.standing.values(), key=lambda decision: decision[:2]):
            in_order[decision.recording].append(decision)
        line_of = {decision: line for line, decision in self.standing.items()}
        return {number: _latest_of_each(made, line_of) for number, made in in_order.items()}

    def add(self, decision: Decision) -> int:
        """Record one, and return the number of its line."""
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
        self.standing[line := self._append(entry)] = decision
        return line

    def undo(self, line: int) -> None:
        """Take back the one on this line."""
        self._append({"undo": line, "time": _now()})
        del self.standing[line]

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
        for file, count in self._overlapped.items():
            log.warning(
                "%d decision(s) on %s are kept but not used: another file is counted in that time.",
                count,
                file,
            )
        self._lines, self._bytes = len(lines), sum(map(len, lines)) + len(lines)

    def _take(self, number: int, entry: Line, recordings: dict[int, int | None]) -> None:
        files, paths = self._counted.files, self._counted.paths
        if "undo" in entry:
            self.standing.pop(entry["undo"], None)
        elif "file" in entry:
            if (recording := recording_of(entry, files, paths, self._contents)) is None:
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
            start_s, end_s = float(entry["start_s"]), float(entry["end_s"])
            if (holder := counted_in(recording, start_s, files, paths)) is None:
                self._overlapped[files[recording].file] += 1
            else:
                self.standing[number] = Decision(holder, start_s, end_s, entry["verdict"])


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
