"""What the two decoders hand to the reader."""

from collections.abc import Iterator
from dataclasses import dataclass

from coughkit.contracts import Array


@dataclass
class Decoded:
    """An opened file. `blocks` are float32 (samples, channels); `seconds` is only a hint."""

    sample_rate: int
    channels: int
    seconds: float | None
    blocks: Iterator[Array]
    always_finite: bool = False


class UnreadableError(Exception):
    """The cause alone; the reader adds the file's name."""
