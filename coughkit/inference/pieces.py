"""Cuts a stream into overlapping pieces on a fixed grid, so that block size changes nothing."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from coughkit.audio.clips import cut, release_pages
from coughkit.contracts import Array, Segmenter
from coughkit.outputs.scores import Scored

PIECE_S = 64.0
BLOCK_SAMPLES = 1 << 20
SLACK_S = 1e-4  # keeps a span that starts on a piece's edge from falling to either side by rounding


def frame_spans(steps: int, step_s: float, first: int = 0) -> Array:
    """(steps, 2), from step `first`: step i is centred on i * step_s."""
    return (np.arange(first, first + steps)[:, None] + np.array([-0.5, 0.5])) * step_s


@dataclass(frozen=True)
class PieceScorer:
    """`score(piece, first_s, last_s)` gives what starts in that part of a piece.

    Pieces begin at multiples of `stride_s` and reach `context_s` beyond that part; with
    `pads_edges`, silence stands in for the context before and after the recording.
    """

    score: Callable[[Array, float, float], Scored]
    sample_rate: int
    stride_s: float
    context_s: float
    pads_edges: bool = False

    @staticmethod
    def for_frames(
        frames: Callable[[Array], Scored], sample_rate: int, step_s: float, context_s: float
    ) -> "PieceScorer":
        """From a function that scores every step of a piece."""

        def score(piece: Array, first_s: float, last_s: float) -> Scored:
            return frames(piece)[math.ceil(first_s / step_s) : math.ceil(last_s / step_s)]

        return PieceScorer(score, sample_rate, step_s, context_s, pads_edges=True)

    @staticmethod
    def for_windows(
        windows: Callable[[Array, Array], Array], sample_rate: int, segmenter: Segmenter
    ) -> "PieceScorer":
        """From a function that scores the (rows, 2) spans that `segmenter` finds in a piece."""

        def score(piece: Array, first_s: float, last_s: float) -> Scored:
            spans = np.asarray(segmenter.spans(piece, sample_rate), float).reshape(-1, 2)
            starts = np.maximum(spans[:, 0], 0)
            spans = spans[(starts >= first_s) & (starts < last_s)]
            return Scored(spans, windows(piece, spans)) if len(spans) else Scored.join([])

        context_s = (segmenter.clip_s or 0) + segmenter.stride_s
        return PieceScorer(score, sample_rate, segmenter.stride_s, context_s)


class ScoreStream:
    """Feed it blocks; it returns scores as they become known. Memory does not grow."""

    def __init__(self, scorer: PieceScorer, piece_s: float = PIECE_S, threads: int = 1) -> None:
        self.scorer, self.threads = scorer, threads
        self.piece_s = math.ceil(piece_s / scorer.stride_s) * scorer.stride_s
        self.margin_s = math.ceil(scorer.context_s / scorer.stride_s) * scorer.stride_s
        self.samples = 0
        self.scored_s = 0.0
        """Everything before this has been returned."""
        self._blocks: list[Array] = []
        self._buffer_start = self._next_piece = 0
        self._pool: ThreadPoolExecutor | None = None
        self._pending: deque[Future[Scored]] = deque()

    @property
    def seconds(self) -> float:
        """How much has been fed."""
        return self.samples / self.scorer.sample_rate

    def feed(self, block: Array) -> Scored:
        """Add mono float32 (samples,) at the scorer's rate."""
        self._blocks.append(np.array(block, np.float32))
        self.samples += len(block)
        done = []
        while self.samples >= self._sample((self._next_piece + 1) * self.piece_s + self.margin_s):
            done += self._submit()
        return Scored.join(done)

    def finish(self) -> Scored:
        """The scores of whatever is left."""
        done = []
        while self.samples > self._sample(self._next_piece * self.piece_s):
            done += self._submit()
        done += [future.result() for future in self._pending]
        self._pending.clear()
        if self._pool:
            self._pool.shutdown()
        self.scored_s = self.seconds
        return Scored.join(done)

    def _sample(self, seconds: float) -> int:
        return round(seconds * self.scorer.sample_rate)

    def _submit(self) -> list[Scored]:
        first_s = self._next_piece * self.piece_s
        last_s = min(first_s + self.piece_s, self.seconds)
        start_s, end_s = first_s - self.margin_s, last_s + self.margin_s
        if not self.scorer.pads_edges:
            start_s, end_s = max(start_s, 0), min(end_s, self.seconds)
        buffer = np.concatenate(self._blocks) if len(self._blocks) > 1 else self._blocks[0]
        start = self._sample(start_s)
        offset, length = start - self._buffer_start, self._sample(end_s) - start
        is_inside = 0 <= offset <= len(buffer) - length
        piece = buffer[offset : offset + length] if is_inside else cut(buffer, offset, length)
        self._next_piece += 1
        keep_from = self._sample(self._next_piece * self.piece_s - self.margin_s) - 1
        spent = min(len(buffer), max(0, keep_from - self._buffer_start))
        self._blocks, self._buffer_start = [buffer[spent:]], self._buffer_start + spent

        def work() -> Scored:
            scored = self.scorer.score(
                piece, first_s - start_s - SLACK_S, last_s - start_s - SLACK_S
            )
            return Scored((scored.spans + start_s).round(6), scored.scores)

        if self.threads == 1:
            done = [work()]
        else:
            self._pool = self._pool or ThreadPoolExecutor(self.threads)
            self._pending.append(self._pool.submit(work))
            done = (
                [self._pending.popleft().result()] if len(self._pending) > self.threads + 1 else []
            )
        self.scored_s = (self._next_piece - len(self._pending)) * self.piece_s
        return done


def score_in_parts(scorer: PieceScorer, waveform: Array) -> Iterator[Scored]:
    """A recording's scores, as a stream gives them; a memory map is read a block at a time."""
    stream = ScoreStream(scorer)
    for start in range(0, len(waveform), BLOCK_SAMPLES):
        yield stream.feed(waveform[start : start + BLOCK_SAMPLES])
        release_pages(waveform)
    yield stream.finish()
