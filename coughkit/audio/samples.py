"""Faults in decoded samples: values that cannot be sound, and clipping."""

import numpy as np

from coughkit.audio.decoding import STEP_OF_16_BITS, STEP_OF_24_BITS, Decoded, timestamp
from coughkit.contracts import Array

IMPOSSIBLE = 2.0**32  # some programs scale floats as if they were integers, but never beyond this
LOUDEST_USUAL, SPIKE_RATIO, MAX_SPIKES = 4.0, 30.0, 16
GARBAGE_REACH = 32  # samples: among random bytes, some values look like sound
FULL_SCALE, CLIPPED_SHARE, CLIPPING_FRAME_S = 0.98, 0.05, 0.1


class SampleCheck:
    """Passes a file's (samples, channels) blocks, and keeps what it saw for `warnings`.

    `step` is the least change that a sample can have: that of 16 bits, unless finer ones are seen.
    """

    def __init__(self, decoded: Decoded) -> None:
        self._storage, self._rate = decoded.storage, decoded.sample_rate
        self._frame = round(CLIPPING_FRAME_S * decoded.sample_rate)
        self._position = self._clipped_frames = 0
        self._corrupt_at: int | None = None
        self._clipped_at, self._gaps = 0, decoded.gaps
        self.step = STEP_OF_16_BITS

    def __call__(self, block: Array) -> Array:
        """The block, with silence in place of any corrupt samples."""
        peak = max(block.max(), -block.min())
        if not peak < FULL_SCALE:  # NaN too
            block, rows = without_corrupt(block)
            self._note_corrupt(self._position + rows)
            self._count_clipping(block)
        if self._storage != "lossy" and (block[:: len(block) // 64 + 1] * 2**15 % 1).any():
            self.step = STEP_OF_24_BITS
        self._position += len(block)
        return block

    def warnings(self) -> list[str]:
        """To follow the file's name."""
        warnings = []
        if self._corrupt_at is not None:
            warnings.append(
                "holds samples that are not numbers, or far too large to be sound, first at "
                f"{timestamp(self._corrupt_at / self._rate)}; they were read as silence"
            )
        if self._clipped_frames:
            warnings.append(
                f"is clipped for {self._clipped_frames * CLIPPING_FRAME_S:.1f} s in all, first at "
                f"{timestamp(self._clipped_at / self._rate)}, which can hide coughs; lower the "
                "recorder's gain"
            )
        return warnings

    def _note_corrupt(self, rows: Array) -> None:
        """A long run of them is a gap."""
        if not len(rows):
            return
        if self._corrupt_at is None:
            self._corrupt_at = int(rows[0])
        for run in np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1):
            start_s, end_s = float(run[0]) / self._rate, float(run[-1] + 1) / self._rate
            if self._gaps and self._gaps[-1][1] == start_s > 0:
                self._gaps[-1] = (self._gaps[-1][0], end_s)
            elif len(run) >= self._frame:
                self._gaps.append((start_s, end_s))

    def _count_clipping(self, block: Array) -> None:
        at_top = np.abs(block) >= FULL_SCALE
        if self._storage == "floats":  # they have no ceiling, so only a flat top is clipping
            at_top[1:] &= block[1:] == block[:-1]
        starts = np.arange(0, len(block), self._frame)
        counts = np.add.reduceat(at_top.any(axis=1), starts, dtype=np.int32)
        clipped = starts[counts >= CLIPPED_SHARE * self._frame]
        if len(clipped) and not self._clipped_frames:
            self._clipped_at = self._position + int(clipped[0])
        self._clipped_frames += len(clipped)


def without_corrupt(block: Array) -> tuple[Array, Array]:
    """A (samples, channels) block with silence for any corrupt samples, and their rows."""
    if max(block.max(), -block.min()) <= LOUDEST_USUAL or not (corrupt := _corrupt(block)).any():
        return block, np.zeros(0, int)
    return np.where(corrupt, np.float32(0), block), np.flatnonzero(corrupt.any(axis=1))


def _corrupt(block: Array) -> Array:
    """Bool, shaped as the (samples, channels) block: not numbers, garbage, or lone spikes."""
    with np.errstate(invalid="ignore"):
        size = np.abs(block)
        corrupt = ~(size <= IMPOSSIBLE)
    if corrupt.sum() > MAX_SPIKES and (garbage := (corrupt & np.isfinite(block)).any(axis=1)).any():
        near = np.convolve(garbage, np.ones(2 * GARBAGE_REACH + 1))[GARBAGE_REACH:-GARBAGE_REACH]
        corrupt |= near[:, None] > 0
    size = np.where(corrupt, 0, size)
    if size.size > MAX_SPIKES:
        ordinary = np.partition(size.ravel(), -MAX_SPIKES - 1)[-MAX_SPIKES - 1]
        corrupt |= size > max(LOUDEST_USUAL, SPIKE_RATIO * ordinary)
    return corrupt
