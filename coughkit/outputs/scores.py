"""A recording's scores in time. Those of a long one wait on disk, so that memory stays flat."""

import tempfile
import threading
import weakref
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from coughkit.contracts import Array

CHUNK_ROWS = 1 << 16  # 35 minutes of the counter's frames
SCRATCH_BYTES = 1 << 29


class Scored:
    """`spans` (rows, 2) in seconds, and `scores` (rows, columns).

    The columns are classes for clips; for detection the chance of coughing, then of an onset.
    `fallback` says that the segmenter found nothing, so the whole recording was scored.
    """

    def __init__(self, spans: Array, scores: Array, fallback: bool = False) -> None:
        self.spans, self.scores, self.fallback = spans, scores, fallback

    @property
    def times(self) -> Array:
        """The centre of each span."""
        return self.spans.mean(axis=1)

    def __len__(self) -> int:
        return len(self.spans)

    def __getitem__(self, rows: slice | Array) -> "Scored":
        return Scored(self.spans[rows], self.scores[rows])

    def chunks(self) -> Iterator["Scored"]:
        """The rows in order, a bounded number at a time. Use this where there may be hours."""
        yield self

    @staticmethod
    def join(parts: Iterable["Scored"]) -> "Scored":
        """The parts one after another, in memory."""
        parts = [part for part in parts if len(part)]
        if not parts:
            return Scored(np.zeros((0, 2)), np.zeros((0, 2), np.float32))
        return Scored(
            np.concatenate([part.spans for part in parts]),
            np.concatenate([part.scores for part in parts]),
            parts[0].fallback,
        )

    @staticmethod
    def collect(parts: Iterable["Scored"]) -> "Scored":
        """As `join`, but on disk if there are many rows."""
        collector = Collector()
        for part in parts:
            collector.add(part)
        return collector.scored()

    @staticmethod
    def mean(copies: Sequence["Scored"]) -> "Scored":
        """The mean of several networks' scores for the same spans."""
        if len(copies) == 1:
            return copies[0]
        return Scored.collect(
            Scored(same[0].spans, np.mean([one.scores for one in same], axis=0), same[0].fallback)
            for same in zip(*(copy.chunks() for copy in copies), strict=True)
        )


def rounded(score: float) -> float:
    """A score for predictions.csv."""
    return float(f"{score:.8g}")


class Collector:
    """Takes a recording's scores part by part, and moves each full chunk to disk."""

    def __init__(self) -> None:
        self._parts: list[Scored] = []
        self._rows = 0
        self._stored: list[_StoredChunk] = []

    def add(self, part: Scored) -> None:
        """Append rows."""
        self._parts.append(part)
        self._rows += len(part)
        while self._rows > CHUNK_ROWS:
            joined = Scored.join(self._parts)
            self._stored.append(_Scratch.current().write(joined[:CHUNK_ROWS]))
            self._parts, self._rows = [joined[CHUNK_ROWS:]], self._rows - CHUNK_ROWS

    def scored(self) -> Scored:
        """Everything that was added."""
        rest = Scored.join(self._parts)
        return _OnDisk([*self._stored, _Scratch.current().write(rest)]) if self._stored else rest


class _StoredChunk(NamedTuple):
    scratch: "_Scratch"
    offset: int
    rows: int


class _Scratch:
    """A file with no name, which goes when its last chunk does, or when the process is killed.

    Recordings share one, since a process may keep only a few hundred files open.
    """

    _latest: "weakref.ref[_Scratch] | None" = None

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._lock, self._size = threading.Lock(), 0
        weakref.finalize(self, self._file.close)

    @classmethod
    def current(cls) -> "_Scratch":
        scratch = cls._latest() if cls._latest else None
        if scratch is None or scratch._size > SCRATCH_BYTES:
            scratch = cls()
            cls._latest = weakref.ref(scratch)
        return scratch

    def write(self, chunk: Scored) -> _StoredChunk:
        with self._lock:
            offset = self._file.seek(self._size)
            np.save(self._file, chunk.spans)
            np.save(self._file, chunk.scores)
            self._size = self._file.tell()
        return _StoredChunk(self, offset, len(chunk))

    def read(self, offset: int) -> Scored:
        with self._lock:
            self._file.seek(offset)
            return Scored(np.load(self._file), np.load(self._file))


class _OnDisk(Scored):
    def __init__(self, stored: Sequence[_StoredChunk]) -> None:
        self._stored, self.fallback = stored, False

    def __getattr__(self, name: str) -> Array:
        if name not in ("spans", "scores"):
            raise AttributeError(name)
        return np.concatenate([getattr(chunk, name) for chunk in self.chunks()])

    def __len__(self) -> int:
        return sum(chunk.rows for chunk in self._stored)

    def __reduce__(self) -> Any:
        return Scored.collect, (list(self.chunks()),)

    def chunks(self) -> Iterator[Scored]:
        for chunk in self._stored:
            yield chunk.scratch.read(chunk.offset)
