"""Telling whether a file is still what was written."""

import functools
import hashlib
import json
import time
import zlib
from collections.abc import Iterable
from pathlib import Path

from coughkit.system.files import atomic, write_json

CLOCK_TICK_NS = 2 * 10**9  # of the coarsest file system


def file_digest(path: Path) -> str:
    """SHA-256 of a file's bytes, in hex."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def current_digest(path: Path) -> str:
    """Its `file_digest`. An untouched file is read only once."""
    stat = path.stat()
    if time.time_ns() - stat.st_ctime_ns < CLOCK_TICK_NS:  # a change now might not show
        return file_digest(path)
    version = (stat.st_ino, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns)
    return _digest_of_version(path.absolute(), version)


def has_digest(path: Path, digest: str) -> bool:
    """Whether it exists and has this `file_digest`."""
    try:
        return current_digest(path) == digest
    except OSError:
        return False


@functools.lru_cache(1 << 17)
def _digest_of_version(path: Path, version: tuple[int, ...]) -> str:
    return file_digest(path)


def seal(path: Path, companions: Iterable[Path] = ()) -> None:
    """Note beside `path` its checksum, and those of files in its folder that belong with it."""
    write_json(_seal_of(path), {file.name: file_digest(file) for file in (path, *companions)})


def is_intact(path: Path) -> bool:
    """Whether it was sealed, and nothing under the seal has changed."""
    try:
        digests = json.loads(_seal_of(path).read_bytes())
        return path.name in digests and all(
            has_digest(path.with_name(name), digest) for name, digest in digests.items()
        )
    except (OSError, ValueError, TypeError, AttributeError):
        return False


def _seal_of(path: Path) -> Path:
    return path.with_name(f"{path.name}.sha256")


def write_checked(path: Path, content: bytes) -> None:
    """Write a small file atomically, with a checksum at its end."""
    with atomic(path) as temporary:
        temporary.write_bytes(content + _crc(content))


def read_checked(path: Path) -> bytes | None:
    """What `write_checked` wrote; None if it is absent or damaged."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    return stored[:-4] if len(stored) > 4 and stored[-4:] == _crc(stored[:-4]) else None


def _crc(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(4, "little")
