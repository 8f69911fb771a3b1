"""What the two decoders hand to the reader."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Literal

from coughkit.contracts import Array

STEP_OF_16_BITS, STEP_OF_24_BITS = 2.0**-15, 2.0**-23
MAX_SPANS_NAMED = 5
Span = tuple[float, float]
"""From and to, in seconds."""


@dataclass
class Decoded:
    """An opened file. `blocks` are float32 (samples, channels); `seconds` is only a hint.

    `storage` says how its samples were kept. `gaps`, where silence stands in for lost audio,
    grows as the blocks are read. The file's earlier sound tracks have `channels_before`.
    If it `is_gated`, its recorder stored silence whenever the room was quiet.
    """

    sample_rate: int
    channels: int
    seconds: float | None
    blocks: Iterator[Array]
    storage: Literal["integers", "floats", "lossy"]
    gaps: list[Span] = field(default_factory=list)
    channels_before: int = 0
    is_gated: bool = False


class UnreadableError(Exception):
    """The cause alone; the reader adds the file's name."""


def listed_spans(spans: Sequence[Span]) -> str:
    """As 'from 0:00:04.0 to 0:20:00.0', for a warning."""
    named = ", ".join(f"from {timestamp(a)} to {timestamp(b)}" for a, b in spans[:MAX_SPANS_NAMED])
    rest = len(spans) - MAX_SPANS_NAMED
    return f"{named} and {rest:,} more time(s)" if rest > 0 else named


def timestamp(seconds: float) -> str:
    """As '1:02:03.4'."""
    minutes, tenths = divmod(round(seconds * 10), 600)
    return f"{minutes // 60}:{minutes % 60:02d}:{tenths / 10:04.1f}"
