"""Counting one recording from start to end."""

import itertools
import math
from array import array
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from coughkit.audio.clips import cut
from coughkit.audio.decoding import Span
from coughkit.audio.hearing import monitored_seconds
from coughkit.contracts import COUGH, Array, Event
from coughkit.counting.stream import StreamingCounter

EXAMPLES = 6
EXAMPLE_S, EXAMPLE_LEAD_S = 1.2, 0.3


class Example(NamedTuple):
    """A cough for the report: the `clip` round it, or else its `picture` and any `sound`."""

    score: float
    file: str
    start_s: float
    clip: Array | None
    picture: bytes = b""
    sound: bytes = b""


class _Packed:
    """A field that reads as a list of coughs, and keeps 24 bytes of each: a ward has millions."""

    def __get__(self, holder: Any, _: type) -> list[Event]:
        if holder is None:
            return ()  # type: ignore[return-value]  # the field's default
        values = iter(holder.packed_events)
        return [
            Event(start_s, end_s, COUGH, None if math.isnan(score) else score)
            for start_s, end_s, score in zip(values, values, values, strict=True)
        ]

    def __set__(self, holder: Any, events: Iterable[Event]) -> None:
        rows = ((e.start_s, e.end_s, math.nan if e.score is None else e.score) for e in events)
        holder.packed_events = array("d", itertools.chain.from_iterable(rows))


@dataclass
class FileCount:
    """The coughs of one recording. `error` says why it could not be counted.

    `seconds` is its length, of which the `unheard` spans were gaps or digital silence, or else
    the `overlap_s` that another file covers. It may be `followed_by` a file with no break.
    """

    file: str
    seconds: float = 0.0
    events: _Packed = _Packed()
    warnings: list[str] = field(default_factory=list)
    error: str | None = None
    examples: list[Example] = field(default_factory=list, repr=False)
    unheard: list[Span] = field(default_factory=list)
    followed_by: str | None = None
    start: datetime | None = None
    patient: str | None = None
    overlap_s: float = 0.0

    @property
    def coughs(self) -> int:
        """How many `events` there are."""
        return len(vars(self)["packed_events"]) // 3

    @property
    def monitored_s(self) -> float:
        """The seconds in which a cough would have been counted."""
        return monitored_seconds(self.unheard, 0, self.seconds)

    @property
    def problems(self) -> list[str]:
        """Its error, or else its warnings. Each is worded to follow the file's name."""
        return [self.error] if self.error else self.warnings


def problems_of(files: Iterable[FileCount]) -> list[str]:
    """Each of their errors and warnings, as a sentence."""
    return [f"{counted.file} {text}." for counted in files for text in counted.problems]


def extremes(examples: Iterable[Example]) -> list[Example]:
    """The most doubtful few, then the surest few."""
    ranked = sorted(examples, key=lambda example: example[:3])
    return ranked if len(ranked) <= 2 * EXAMPLES else ranked[:EXAMPLES] + ranked[-EXAMPLES:]


def count_stream(counted: FileCount, blocks: Iterable[Array], counter: StreamingCounter) -> None:
    """Feed `blocks` to a fresh counter, and give `counted` their coughs and the examples.

    Once it is `followed_by` another file, the blocks are that file's. Its coughs are listed too.
    """
    rate, position = counter.sample_rate, 0
    recent: deque[tuple[int, Array]] = deque()  # each block, after its first sample's position
    events, examples = list[Event](), counted.examples

    def take(settled: list[Event]) -> None:
        events.extend(settled)
        for event in settled:
            score, start_s = event.score or 0.0, event.start_s
            is_full = len(examples) == 2 * EXAMPLES
            if is_full and examples[EXAMPLES - 1].score <= score <= examples[EXAMPLES].score:
                continue
            is_in_next = counted.followed_by and start_s >= counted.seconds
            if not is_in_next and (clip := _clip_around(event, recent, rate)) is not None:
                examples[:] = extremes([*examples, Example(score, counted.file, start_s, clip)])

    for block in blocks:
        recent.append((position, block))
        position += len(block)
        take(counter.feed(block))
        needed = (max(counter.settled_s, counter.seconds - 600) - EXAMPLE_S) * rate
        while len(recent) > 1 and recent[1][0] < needed:
            recent.popleft()
    take(counter.finish())
    counted.events = events


def _clip_around(event: Event, blocks: Iterable[tuple[int, Array]], rate: int) -> Array | None:
    """None if the blocks hold none of it."""
    start, length = round((event.start_s - EXAMPLE_LEAD_S) * rate), round(EXAMPLE_S * rate)
    near = [(start - at, block) for at, block in blocks if -length < start - at < len(block)]
    return np.sum([cut(block, first, length) for first, block in near], axis=0) if near else None
