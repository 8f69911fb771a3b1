"""Unpacking zip and tar archives, whole or in pieces, into their own folder and nowhere else."""

import bisect
import gzip
import io
import itertools
import re
import shutil
import stat
import struct
import tarfile
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Generator, Iterable, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import IO, Any

from coughkit.errors import CoughkitError
from coughkit.system.files import atomic, path_within
from coughkit.system.progress import progress_bar

MAX_GROWTH, ALWAYS_ALLOWED_BYTES, MAX_MEMBERS = 200, 100_000_000, 2_000_000
ZIP_END, ZIP64_END, ZIP64_LOCATOR = map(struct.Struct, ("<4s4H2LH", "<4sQ2H2L4Q", "<4sLQL"))
Member = tuple[str, int, IO[bytes]]


def group_archives(names: Iterable[str]) -> dict[str, list[str]]:
    """The pieces of each archive, in order: x.z01, x.z02, x.zip; or x.tar.gz.aa, x.tar.gz.ab."""
    archives = defaultdict(list)
    for name in names:
        if match := re.fullmatch(r"(.+)\.(?:zip|z(\d{2,}))", name):
            archives[f"{match[1]}.zip"].append((float(match[2] or "inf"), name))
        elif match := re.fullmatch(r"(.+\.(?:tar\.gz|tgz))(\.[a-z]{2})?|(.+\.tar)", name):
            archives[match[1] or match[3]].append((0.0, name))
    return {whole: [name for _, name in sorted(pieces)] for whole, pieces in archives.items()}


def unpack(name: str, pieces: Sequence[Path], protected: Path) -> None:
    """Write an archive's files beside it. Links, devices and absurd sizes are refused."""
    folder, packed = pieces[0].parent, sum(piece.stat().st_size for piece in pieces)
    budget = max(ALWAYS_ALLOWED_BYTES, MAX_GROWTH * packed)
    read_members = _zip_members if name.endswith(".zip") else _tar_members
    try:
        with ExitStack() as stack:
            files = [stack.enter_context(piece.open("rb")) for piece in pieces]
            bar = stack.enter_context(progress_bar(f"Unpacking {name}", total=packed))
            members = stack.enter_context(closing(read_members(files, name)))
            for count, (member, size, content) in enumerate(members, 1):
                budget -= size
                if budget < 0 or count > MAX_MEMBERS:
                    raise ValueError(f"it grows over {MAX_GROWTH} times, or has too many files")
                if (path := path_within(folder, member)) in (protected, *pieces):
                    raise ValueError(f"it would replace {path}")
                with atomic(path) as temporary, temporary.open("wb") as sink:
                    shutil.copyfileobj(content, sink, 1 << 20)
                bar.update(sum(file.tell() for file in files) - bar.n)
    except (
        zipfile.BadZipFile,
        tarfile.TarError,
        gzip.BadGzipFile,
        zlib.error,
        struct.error,
        EOFError,
        IndexError,
        RuntimeError,
        ValueError,
    ) as error:
        raise CoughkitError(
            f"{pieces[-1]} cannot be unpacked: {error}. Tell its publisher, or unpack it with "
            "another program and give the folder as dataset.root."
        ) from None


def _tar_members(files: Sequence[IO[bytes]], name: str) -> Generator[Member, None, None]:
    joined = io.BufferedReader(_Joined(files))
    stream = joined if name.endswith(".tar") else gzip.GzipFile(fileobj=joined)
    with tarfile.open(fileobj=stream, mode="r|") as archive:
        for member in archive:
            if member.isfile() and (content := archive.extractfile(member)):
                yield member.name, member.size, content
            elif not member.isdir():
                raise ValueError(f"{member.name!r} is a link or a device")
    while stream.read(1 << 20):  # gzip checks its CRC only at the end
        pass


def _zip_members(files: Sequence[IO[bytes]], name: str) -> Generator[Member, None, None]:
    joined = _Joined(files)
    whole = files[0] if len(files) == 1 else io.BufferedReader(_as_one_volume(joined))
    with zipfile.ZipFile(whole) as archive:
        for listed in archive.infolist():
            if stat.S_ISLNK(listed.external_attr >> 16):
                raise ValueError(f"{listed.filename!r} is a link")
            if listed.is_dir():
                continue
            # A new record, because the listed one is bounded by offsets within its own piece.
            member = zipfile.ZipInfo(listed.orig_filename)
            for field in ("compress_type", "flag_bits", "CRC", "compress_size", "file_size"):
                setattr(member, field, getattr(listed, field))
            member.header_offset = joined.starts[listed.volume] + listed.header_offset
            with archive.open(member) as content:
                yield member.filename, member.file_size, content


def _as_one_volume(joined: "_Joined") -> "_Joined":
    """zipfile refuses a split zip, so its end records are replaced with those of a whole one."""
    reader = io.BufferedReader(joined)
    reader.seek(max(0, joined.starts[-1] - 70_000))
    tail = reader.read()
    reader.detach()
    end = tail.rfind(b"PK\5\6")
    if end < 0:
        raise ValueError("its last piece is not the end of a zip file")
    _, last, piece, _, count, size, offset, _ = ZIP_END.unpack_from(tail, end)
    if tail[:end].startswith(b"PK\6\7", end - ZIP64_LOCATOR.size):
        *_, last, piece, _, count, size, offset = ZIP64_END.unpack_from(
            tail, tail.rfind(b"PK\6\6", 0, end - ZIP64_LOCATOR.size)
        )
    if last + 1 != len(joined.files):
        raise ValueError(f"it should have {last + 1} pieces, not {len(joined.files)}")
    offset += joined.starts[piece]
    records = (
        ZIP64_END.pack(b"PK\6\6", ZIP64_END.size - 12, 45, 45, 0, 0, count, count, size, offset)
        + ZIP64_LOCATOR.pack(b"PK\6\7", 0, offset + size, 1)
        + ZIP_END.pack(b"PK\5\6", 0, 0, 0xFFFF, 0xFFFF, 0xFFFFFFFF, 0xFFFFFFFF, 0)
    )
    return _Joined([joined, io.BytesIO(records)], [offset + size, len(records)])


class _Joined(io.RawIOBase):
    """Several files, or the first `sizes` bytes of each, read as one."""

    def __init__(self, files: Sequence[Any], sizes: Sequence[int] | None = None) -> None:
        self.files, self.position = files, 0
        sizes = sizes or [file.seek(0, io.SEEK_END) for file in files]
        self.starts = [0, *itertools.accumulate(sizes)]
        for file in files:
            file.seek(0)

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self.position = max(0, offset + (0, self.position, self.starts[-1])[whence])
        return self.position

    def readinto(self, buffer: Any) -> int:
        if self.position >= self.starts[-1]:
            return 0
        piece = bisect.bisect_right(self.starts, self.position) - 1
        self.files[piece].seek(self.position - self.starts[piece])
        room = memoryview(buffer)[: self.starts[piece + 1] - self.position]
        count = self.files[piece].readinto(room)
        self.position += count
        return count
