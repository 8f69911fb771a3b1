"""Counting one recording from start to end."""

import csv
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from coughkit.audio.clips import cut
from coughkit.contracts import Array, Event
from coughkit.counting.stream import StreamingCounter
from coughkit.files import spreadsheet_cell
from coughkit.tasks.scores import Scored

EXAMPLES = 6
EXAMPLE_S, EXAMPLE_LEAD_S = 1.2, 0.3


class Example(NamedTuple):
    """A found cough with the audio round it, for the report."""

    score: float
    file: str
    start_s: float
    clip: Array


@dataclass
class FileCount:
    """The coughs of one recording. `error` says why it could not be counted."""

    file: str
    seconds: float = 0.0
    events: list[Event] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    error: str | None = None
    examples: list[Example] = field(default_factory=list, repr=False)


def extremes(examples: Iterable[Example]) -> list[Example]:
    """The most doubtful few, then the surest few."""
    ranked = sorted(examples, key=lambda example: example[:3])
    return ranked if len(ranked) <= 2 * EXAMPLES else ranked[:EXAMPLES] + ranked[-EXAMPLES:]


def count_stream(
    name: str,
    blocks: Iterable[Array],
    counter: StreamingCounter,
    advance: Callable[[float], object] | None = None,
) -> FileCount:
    """Feed `blocks` to a fresh counter. `advance` is told the seconds read so far."""
    result, rate = FileCount(name), counter.sample_rate
    recent: deque[tuple[int, Array]] = deque()
    position, peak = 0, 0.0

    def take(events: list[Event]) -> None:
        result.events += events
        for event in events:
            score, kept = event.score or 0.0, result.examples
            if (
                len(kept) < 2 * EXAMPLES
                or not kept[EXAMPLES - 1].score <= score <= kept[EXAMPLES].score
            ):
                start, length = (
                    round((event.start_s - EXAMPLE_LEAD_S) * rate),
                    round(EXAMPLE_S * rate),
                )
                near = [
                    cut(block, start - at, length)
                    for at, block in recent
                    if at < start + length and at + len(block) > start
                ]
                result.examples = (
                    extremes([*kept, Example(score, name, event.start_s, np.sum(near, axis=0))])
                    if near
                    else kept
                )

    for block in blocks:
        recent.append((position, block))
        position += len(block)
        peak = peak if peak > 1e-4 else float(np.abs(block).max())
        take(counter.feed(block))
        needed = (max(counter.settled_s, counter.seconds - 600) - EXAMPLE_S) * rate
        while len(recent) > 1 and recent[1][0] < needed:
            recent.popleft()
        if advance:
            advance(counter.seconds)
    take(counter.finish())
    result.seconds = counter.seconds
    if peak <= 1e-4:
        result.warnings.append("is silent throughout; check the microphone and the channel")
    return result


def frame_writer(name: str, file: Any) -> Callable[[Scored], None]:
    """Writes `file,time_s,score` rows to an open text file as scores arrive."""
    writer, cell = csv.writer(file, lineterminator="\n"), spreadsheet_cell(name)

    def write(scored: Scored) -> None:
        pairs = zip(scored.times.tolist(), scored.scores[:, 0].tolist(), strict=True)
        writer.writerows((cell, f"{abs(time):.3f}", f"{score:.5g}") for time, score in pairs)

    return write
