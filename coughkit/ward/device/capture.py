"""Capture on a thread of its own, so that slow detection delays audio and does not lose it."""

import contextlib
import queue
import threading
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from coughkit.contracts import Array
from coughkit.system.progress import log
from coughkit.ward.device.timing import Stream, steady_s

BLOCK_S = 0.5
BACKLOG_BLOCKS = 1200  # ten minutes, or 38 MB at 16 kHz
TICK_S = 0.5


@dataclass(frozen=True)
class Source:
    """Mono float32 blocks of at most `BLOCK_S`, with None wherever audio was lost.

    can_wait: whether it keeps its audio while nobody reads, as a microphone does not.
    recorded: the stream, if its start is known; live audio is timed as it arrives.
    """

    blocks: Iterable[Array | None]
    can_wait: bool
    recorded: Stream | None = None


class Block(NamedTuple):
    """Samples, the steady time at which they arrived, and whether audio was lost before them."""

    samples: Array
    arrived_s: float
    after_loss: bool


class Capture:
    """Iterate for blocks, with None for each `TICK_S` in which nothing came.

    It ends with the source, which sets `complete`, or when `halt` is set.
    """

    def __init__(self, source: Source, halt: threading.Event) -> None:
        self.complete = False
        self._source, self.halt = source, halt
        self._queue: queue.Queue[Block | Exception | None] = queue.Queue(BACKLOG_BLOCKS)

    def __iter__(self) -> Iterator[Block | None]:
        threading.Thread(target=self._run, name="capture", daemon=True).start()
        # A recording can be replayed, but live audio that has been captured must be counted.
        while not self.halt.is_set() or not (self._source.recorded or self._queue.empty()):
            try:
                item = self._queue.get(timeout=TICK_S)
            except queue.Empty:
                yield None
                continue
            if isinstance(item, Exception):
                raise item
            if item is None:
                self.complete = True
                return
            yield item

    def _run(self) -> None:
        try:
            self._read()
            self._put(None)
        except Exception as error:  # raised again on the thread that iterates
            self._put(error)

    def _read(self) -> None:
        lost = behind = False
        for samples in self._source.blocks:
            if self.halt.is_set():
                return
            if samples is None:
                lost = True
            elif self._source.can_wait or not self._is_behind(behind):
                self._put(Block(samples, steady_s(), lost))
                lost = behind = False
            elif not behind:
                lost = behind = True
                log.warning(
                    "Detection is too slow for this device, so audio is being skipped. That time "
                    "counts as not monitored."
                )

    def _is_behind(self, was_behind: bool) -> bool:
        """Waits for real room once full, which makes one gap instead of many small ones."""
        return self._queue.qsize() >= self._queue.maxsize * (0.9 if was_behind else 1)

    def _put(self, item: Block | Exception | None) -> None:
        while not self.halt.is_set():
            with contextlib.suppress(queue.Full):
                self._queue.put(item, timeout=TICK_S)
                return
