"""An AudioMoth's triggered recording, which stores only the stretches that were loud enough.

In place of each quiet stretch it writes one block of 256 samples. The first 32, each 1 or -1, are
the bits of the stretch's length in such blocks, lowest first, and the rest are zero.
"""

import re
from typing import BinaryIO

import numpy as np

from coughkit.audio.decoding import UnreadableError

BLOCK_SAMPLES, BLOCK_BYTES, BITS = 256, 512, 32
SEARCHED_BYTES = 1 << 22
HEADER_BYTES = 4096
LONGEST_DAYS = 7


def is_triggered(file: BinaryIO, start: int) -> bool:
    """By the comment in the header of a WAV whose samples begin at byte `start`."""
    file.seek(0)
    header = file.read(min(start, HEADER_BYTES))
    return b"AudioMoth" in header and bool(re.search(rb"(?i)threshold|trigger", header))


def has_triggered_name(file: BinaryIO) -> bool:
    """As 20260301_230000T.WAV, which outlasts a header that was written anew."""
    return bool(re.search(r"(?i)\d{6}T\.wav$", str(getattr(file, "name", ""))))


def dropped_stretches(file: BinaryIO, start: int, length: int, rate: int) -> list[tuple[int, int]]:
    """In order: the byte at which each one's block lies, and how many samples it stands for."""
    # The recorder lines blocks up with the file's start; a new header may have another length.
    phases, stretches = {0, -start % BLOCK_BYTES}, list[tuple[int, int]]()
    for offset in range(start, start + length, SEARCHED_BYTES):
        file.seek(offset)
        raw = file.read(min(SEARCHED_BYTES + BLOCK_BYTES, start + length - offset))
        for phase in phases:
            whole = min(len(raw[phase:]), SEARCHED_BYTES) // BLOCK_BYTES
            blocks = np.frombuffer(raw[phase:], "<i2", whole * BLOCK_SAMPLES)
            bits, padding = np.hsplit(blocks.reshape(whole, BLOCK_SAMPLES), [BITS])
            places = np.flatnonzero((np.abs(bits) == 1).all(axis=1) & ~padding.any(axis=1))
            samples = BLOCK_SAMPLES * ((bits[places] == 1) @ 2 ** np.arange(BITS))
            at = offset + phase + places * BLOCK_BYTES
            stretches += zip(at[samples > 0].tolist(), samples[samples > 0].tolist(), strict=True)
    if sum(samples for _, samples in stretches) > LONGEST_DAYS * 86400 * rate:
        raise UnreadableError(
            f"is a triggered recording that claims over {LONGEST_DAYS} days of quiet, so it is "
            "damaged; copy it again"
        )
    return sorted(stretches)
