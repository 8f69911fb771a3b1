"""Batches that wait on the device's disk until the server has acknowledged them."""

import secrets
import sqlite3
import threading
from pathlib import Path
from typing import Any

from coughkit.errors import CoughkitError
from coughkit.ward.device.timing import steady_to_utc_s
from coughkit.ward.protocol import Batch

OUTBOX_FORMAT = 1
SAME_CLOCK_S = 2.0
SCHEMA = f"""
BEGIN EXCLUSIVE;
CREATE TABLE IF NOT EXISTS batches (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    state TEXT NOT NULL CHECK (state IN ('growing', 'ready', 'refused')),
    run TEXT NOT NULL,
    steady_to_utc_s REAL NOT NULL,
    batch TEXT NOT NULL
);
CREATE INDEX IF NOT EXISTS batches_by_state ON batches (state);
CREATE TABLE IF NOT EXISTS replays (stream TEXT PRIMARY KEY, start_s REAL, began_s REAL);
CREATE TABLE IF NOT EXISTS ward (id INTEGER PRIMARY KEY, model TEXT);
UPDATE batches SET state = 'ready' WHERE state != 'ready';
PRAGMA user_version = {OUTBOX_FORMAT};
COMMIT;
"""


class Outbox:
    """One device's SQLite file, locked while it is open. Any thread may use it.

    Opening it makes ready whatever an earlier run left growing, or had refused.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._run, self._lock = secrets.token_hex(8), threading.Lock()
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch(0o600)
        self._database = sqlite3.connect(path, timeout=1, check_same_thread=False)
        try:
            self._execute("PRAGMA locking_mode = EXCLUSIVE")
            self._execute("PRAGMA secure_delete = ON")
            self._execute("PRAGMA journal_mode = TRUNCATE")
            if self._execute("PRAGMA user_version")[0][0] > OUTBOX_FORMAT:
                raise CoughkitError(f"{path} was written by a newer coughkit. Upgrade coughkit.")
            self._database.executescript(SCHEMA)
        except (CoughkitError, sqlite3.Error) as error:
            self.close()
            raise (self._unusable(error) if isinstance(error, sqlite3.Error) else error) from None

    def close(self) -> None:
        """Release the file."""
        with self._lock:
            self._database.close()

    def put(self, batch: Batch, ready: bool) -> None:
        """Store a batch in place of the growing one. Only a ready batch is sent."""
        row = ("ready" if ready else "growing", self._run, steady_to_utc_s())
        self._execute(
            "REPLACE INTO batches VALUES "
            "((SELECT id FROM batches WHERE state = 'growing'), ?, ?, ?, ?)",
            *row,
            batch.model_dump_json(),
        )

    def ready(self, most: int) -> dict[int, Batch]:
        """The oldest ready batches by id, with times on the device's clock as it is now set."""
        rows = self._execute(
            "SELECT id, run, steady_to_utc_s, batch FROM batches WHERE state = 'ready' "
            "ORDER BY id LIMIT ?",
            most,
        )
        batches = {}
        for number, run, earlier_s, text in rows:
            batch = batches[number] = Batch.model_validate_json(text)
            moved_s = steady_to_utc_s() - earlier_s
            if batch.by_device_clock and abs(moved_s) > SAME_CLOCK_S:
                if run == self._run:  # as when a device with no battery clock finds the network
                    batch.origin_ms = max(batch.origin_ms + round(moved_s * 1000), 0)
                else:  # another boot, whose clock's error nobody knows
                    batch.by_device_clock = False
        return batches

    def forget(self, numbers: list[int]) -> None:
        """Drop batches that the server has."""
        self._execute(f"DELETE FROM batches WHERE id IN ({','.join('?' * len(numbers))})", *numbers)

    def set_aside(self, number: int) -> None:
        """Keep a batch that the server refuses, but out of the others' way until the next run."""
        self._execute("UPDATE batches SET state = 'refused' WHERE id = ?", number)

    def count(self, state: str) -> int:
        """How many batches are 'ready', or 'refused'."""
        return self._execute("SELECT count(*) FROM batches WHERE state = ?", state)[0][0]

    def earlier_replay(
        self, stream: str, start_s: float, began_s: float
    ) -> tuple[float, float] | None:
        """The times with which this stream was first replayed; if never, these are noted."""
        rows = self._execute("SELECT start_s, began_s FROM replays WHERE stream = ?", stream)
        if not rows:
            self._execute("INSERT INTO replays VALUES (?, ?, ?)", stream, start_s, began_s)
        return rows[0] if rows else None

    def stays_model(self) -> str | None:
        """The model that counts the bed's patient, as the server last named it."""
        rows = self._execute("SELECT model FROM ward")
        return rows[0][0] if rows else None

    def keep_stays_model(self, model: str | None) -> None:
        """For a run that starts while the server cannot be reached."""
        if model != self.stays_model():
            self._execute("REPLACE INTO ward VALUES (1, ?)", model)

    def forget_replay(self, stream: str) -> None:
        """Of one that was refused before it began."""
        self._execute("DELETE FROM replays WHERE stream = ?", stream)

    def _execute(self, statement: str, *values: Any) -> list[Any]:
        try:
            with self._lock, self._database:
                return self._database.execute(statement, values).fetchall()
        except sqlite3.Error as error:
            raise self._unusable(error) from None

    def _unusable(self, error: sqlite3.Error) -> CoughkitError:
        if "locked" in str(error):
            return CoughkitError(
                f"Another monitor is running with this device's token ({self.path} is in use). "
                "Stop it, or give each bed its own token."
            )
        return CoughkitError(
            f"{self.path} cannot be used ({error}). Free some disk space, or move the file away "
            "if it is damaged."
        )
