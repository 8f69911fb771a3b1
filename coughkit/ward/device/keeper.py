"""Keeps the audible parts on the device, for someone to listen to later."""

import shutil
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from coughkit.contracts import Array
from coughkit.system.files import atomic
from coughkit.system.progress import log

AUDIBLE = 0.01  # a peak of -40 dB from full scale
TRAIL_S = 1.0
LONGEST_S = 60.0
SPARE_BYTES = 500 << 20  # left free, so that the outbox can always be written


class Keeper:
    """Writes each audible part as a FLAC file named by its start in UTC."""

    def __init__(self, folder: Path, sample_rate: int) -> None:
        folder.mkdir(0o700, parents=True, exist_ok=True)
        self._folder, self._rate = folder, sample_rate
        self._blocks: list[Array] = []
        self._start_s = self._quiet_s = 0.0
        self._audible = self._failing = False

    def feed(self, block: Array, utc_s: float) -> None:
        """Add the block that starts at `utc_s`."""
        if not self._blocks:
            self._start_s = utc_s
        self._blocks.append(block)
        if np.abs(block).max() >= AUDIBLE:
            self._audible, self._quiet_s = True, 0.0
        else:
            self._quiet_s += len(block) / self._rate
        if not self._audible:  # held as the lead-in to the next sound
            self._blocks = self._blocks[-2:]
            self._start_s = utc_s - sum(map(len, self._blocks[:-1])) / self._rate
        elif self._quiet_s >= TRAIL_S or utc_s - self._start_s >= LONGEST_S:
            self.flush()

    def flush(self) -> None:
        """End the part in hand."""
        if self._audible:
            try:
                self._write(np.concatenate(self._blocks))
                self._failing = False
            except (OSError, RuntimeError) as error:  # counting matters more, and goes on
                if not self._failing:
                    log.warning("Audio is not being kept in %s (%s).", self._folder, error)
                self._failing = True
        self._blocks, self._audible = [], False

    def _write(self, samples: Array) -> None:
        import soundfile

        if shutil.disk_usage(self._folder).free < SPARE_BYTES:
            raise OSError("the disk is nearly full")
        name = datetime.fromtimestamp(self._start_s, UTC).strftime("%Y%m%dT%H%M%S.%f")[:-3]
        with atomic(self._folder / f"{name}Z.flac") as temporary:
            soundfile.write(temporary, samples.clip(-1, 1), self._rate)
