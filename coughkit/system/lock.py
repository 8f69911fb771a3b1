"""One command at a time in a folder. The system holds the lock, so a kill releases it."""

import contextlib
import os
import threading
from collections.abc import Iterator
from pathlib import Path

from fasteners import InterProcessLock

from coughkit.errors import CoughkitError
from coughkit.system.progress import log

STATE = ".coughkit"
"""The hidden folder, inside a results folder, for its record and for unfinished work."""
_held: set[Path] = set()  # the system's lock does not stop a second thread of this process
_changing = threading.Lock()


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold `folder`, or refuse. Folders that this had to make are removed if they stay empty."""
    _check_writable(folder)
    file = folder.resolve() / STATE / "lock"
    made = {file.parent, *(parent for parent in file.parents if not parent.exists())}
    with _changing:
        if file in _held:
            raise _in_use(folder)
        lock = _acquire(file, folder)
        _held.add(file)
    try:
        yield
    finally:
        with _changing, contextlib.suppress(OSError):
            _held.remove(file)
            try:
                file.unlink()  # while it is held, or it might by then be another command's
            finally:
                lock.lockfile.close()
            for parent in (parent for parent in file.parents if parent in made):
                parent.rmdir()


@contextlib.contextmanager
def waiting_turn(file: Path) -> Iterator[None]:
    """Hold the lock `file`, once no other process does. A disk with no locks lets everyone in."""
    lock = InterProcessLock(file)
    with contextlib.suppress(threading.ThreadError):
        lock.acquire()
    try:
        yield
    finally:
        if lock.acquired:
            lock.release()


def _acquire(file: Path, folder: Path) -> InterProcessLock:
    lock = InterProcessLock(file)
    try:
        # Its last holder may have removed the file between our opening it and locking it.
        if lock.acquire(blocking=False) and os.path.samestat(
            os.fstat(lock.lockfile.fileno()), file.stat()
        ):
            return lock
    except FileNotFoundError:
        pass
    except threading.ThreadError:
        log.warning("%s is on a disk with no locks. Run only one command on it at a time.", folder)
        return lock
    if lock.lockfile:
        lock.lockfile.close()
    raise _in_use(folder)


def _in_use(folder: Path) -> CoughkitError:
    return CoughkitError(
        f"{folder} is in use by another coughkit command. Wait for it, or choose another --out."
    )


def _check_writable(folder: Path) -> None:
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        cause = "cannot be written to" if nearest.is_dir() else "is a file, not a folder"
        raise CoughkitError(f"{nearest} {cause}. Choose another --out.")
