"""Counting one recording from start to end."""

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from coughkit.audio.clips import cut
from coughkit.audio.decoding import Span
from coughkit.audio.hearing import Hearing, heard_s
from coughkit.contracts import Array, Event
from coughkit.counting.stream import StreamingCounter
from coughkit.tasks.scores import Scored

EXAMPLES = 6
EXAMPLE_S, EXAMPLE_LEAD_S = 1.2, 0.3


class Example(NamedTuple):
    """A found cough for the report: the `clip` round it, or else its `picture` and any `sound`."""

    score: float
    file: str
    start_s: float
    clip: Array | None
    picture: bytes = b""
    sound: bytes = b""


@dataclass
class FileCount:
    """The coughs of one recording. `error` says why it could not be counted.

    `seconds` is its length, of which the `unheard` spans were gaps or digital silence, or else
    the `overlap_s` that another file had heard. It may be `followed_by` a file with no break.
    """

    file: str
    seconds: float = 0.0
    events: list[Event] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    error: str | None = None
    examples: list[Example] = field(default_factory=list, repr=False)
    unheard: list[Span] = field(default_factory=list)
    followed_by: str | None = None
    start: datetime | None = None
    patient: str | None = None
    overlap_s: float = 0.0

    @property
    def monitored_s(self) -> float:
        """The seconds in which a cough would have been heard."""
        return heard_s(self.unheard, 0, self.seconds)


def extremes(examples: Iterable[Example]) -> list[Example]:
    """The most doubtful few, then the surest few."""
    ranked = sorted(examples, key=lambda example: example[:3])
    return ranked if len(ranked) <= 2 * EXAMPLES else ranked[:EXAMPLES] + ranked[-EXAMPLES:]


def count_stream(
    name: str,
    blocks: Iterable[Array],
    counter: StreamingCounter,
    hearing: Hearing,
    advance: Callable[[float], object] | None = None,
    after: Callable[[float], Iterable[Array]] = lambda _: (),
) -> FileCount:
    """Feed `blocks` to a fresh counter and `hearing`. `advance` is told the seconds read so far.

    `after`, given the length, has any audio that follows. Coughs in that are listed too.
    """
    result, rate = FileCount(name), counter.sample_rate
    recent: deque[tuple[int, Array]] = deque()
    position, seconds = 0, np.inf

    def take(events: list[Event]) -> None:
        result.events += events
        for event in (event for event in events if event.start_s < seconds):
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
        hearing.feed(block)
        take(counter.feed(block))
        needed = (max(counter.settled_s, counter.seconds - 600) - EXAMPLE_S) * rate
        while len(recent) > 1 and recent[1][0] < needed:
            recent.popleft()
        if advance:
            advance(counter.seconds)
    seconds = counter.seconds
    for block in after(seconds):
        recent.append((position, block))
        position += len(block)
        take(counter.feed(block))
    take(counter.finish())
    hearing.finish()
    result.seconds, result.unheard, result.warnings = seconds, hearing.unheard, hearing.warnings()
    return result


def frame_writer(file: Any, end_s: Callable[[], float]) -> Callable[[Scored], None]:
    """Writes `time_s,score` lines to an open text file as scores arrive, up to `end_s()`."""

    def write(scored: Scored) -> None:
        pairs = zip(scored.times.tolist(), scored.scores[:, 0].tolist(), strict=True)
        last_s = end_s()
        file.write(
            "".join(f"{abs(time):.3f},{score:.5g}\n" for time, score in pairs if time < last_s)
        )

    return write
