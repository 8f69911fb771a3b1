"""Uncompressed WAV and RF64, read by the bytes that are there and not by the header's claim.

Libraries trust the header, and so lose the audio of a recorder whose battery died, or all but
a part of a file past 4 GiB.
"""

import struct
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from coughkit.audio import triggered
from coughkit.audio.decoding import Decoded, UnreadableError
from coughkit.contracts import Array

PCM, FLOAT, EXTENSIBLE = 1, 3, 0xFFFE
ENCODINGS = {(PCM, 1), (PCM, 2), (PCM, 3), (PCM, 4), (FLOAT, 4), (FLOAT, 8)}
UNKNOWN_SIZES = (0xFFFFFFFF, 0x7FFFFFFF, 0x7FFFF000)
BLOCK_SAMPLES = 1 << 17
MAX_CHUNKS = 1000


def open_wav(file: BinaryIO, size: int, warnings: list[str]) -> Decoded | None:
    """The samples of a PCM or float WAV of `size` bytes; None for any other kind of file."""
    riff = file.read(12)
    if riff[:4] not in (b"RIFF", b"RIFX", b"RF64", b"BW64") or riff[8:] != b"WAVE":
        return None
    order = ">" if riff[:4] == b"RIFX" else "<"
    chunks: dict[bytes, bytes] = {}
    for _ in range(MAX_CHUNKS):
        header = file.read(8)
        if len(header) < 8:
            return None
        name, declared = struct.unpack(f"{order}4sI", header)
        if name == b"data":
            break
        chunks[name] = file.read(min(declared, 40))
        file.seek(declared + declared % 2 - len(chunks[name]), 1)
    layout = chunks.get(b"fmt ", b"")
    if name != b"data" or len(layout) < 16:
        return None
    code, channels, rate, _, frame_bytes, _ = struct.unpack(f"{order}HHIIHH", layout[:16])
    if code == EXTENSIBLE:
        code = max(layout[24:28], default=0)  # the one byte that is set, in either order
    if not (channels and rate) or (code, frame_bytes / channels) not in ENCODINGS:
        if order == ">" and code in (PCM, FLOAT):  # FFmpeg would read it as noise
            raise UnreadableError("is a big-endian WAV of an unusual kind; export it again as FLAC")
        return None
    if declared == 0xFFFFFFFF and b"ds64" in chunks:
        declared = int.from_bytes(chunks[b"ds64"][8:16], "little")
    length = _audio_bytes(file, declared, size, order)
    seconds, claimed = length / frame_bytes / rate, declared / frame_bytes / rate
    if length and abs(seconds - claimed) > 0.01 and declared not in UNKNOWN_SIZES:
        state = "is cut short" if length < declared else "has a wrong length in its header"
        warnings.append(
            f"{state}: it claims {claimed:.1f} s and holds {seconds:.1f} s, all of which was read"
        )
    if (code, channels, frame_bytes, order) == (PCM, 1, 2, "<"):
        start = file.tell()
        if decoded := _open_triggered(file, start, length, rate, warnings):
            return decoded
        file.seek(start)
    blocks = _blocks(file, length, code, channels, frame_bytes, order)
    return Decoded(rate, channels, seconds, blocks, "integers" if code == PCM else "floats")


def _open_triggered(
    file: BinaryIO, start: int, length: int, rate: int, warnings: list[str]
) -> Decoded | None:
    """An AudioMoth's triggered recording, with silence for what it dropped; None for any other."""
    says_so = triggered.is_triggered(file, start)
    if not (says_so or triggered.has_triggered_name(file)):
        return None
    stretches = triggered.dropped_stretches(file, start, length, rate)
    if not (says_so or stretches):
        return None

    def blocks() -> Iterator[Array]:
        at = start
        for marker, samples in [*stretches, (start + length, 0)]:
            file.seek(at)
            yield from _blocks(file, max(marker - at, 0), PCM, 1, 2, "<")
            for left in range(samples, 0, -BLOCK_SAMPLES):
                yield np.zeros((min(left, BLOCK_SAMPLES), 1), np.float32)
            at = marker + triggered.BLOCK_BYTES

    dropped_s = sum(samples for _, samples in stretches) / rate
    seconds = dropped_s + (length - len(stretches) * triggered.BLOCK_BYTES) / 2 / rate
    if stretches:
        warnings.append(
            f"is a triggered recording: {dropped_s / seconds:.0%} of it was too quiet to be "
            "stored, and is taken for a quiet room. Coughs below the trigger are missed"
        )
    return Decoded(rate, 1, seconds, blocks(), "integers", is_gated=True)


def _audio_bytes(file: BinaryIO, declared: int, size: int, order: str) -> int:
    """The declared size if another chunk or the file's end follows it; otherwise all there is."""
    start = file.tell()
    present = size - start
    length = min(declared, present)
    while length < present:
        file.seek(start + length)
        following = file.read(9)
        if len(following) < 8 or any(
            _starts_chunk(following[pad:], present - length, order) for pad in (0, 1)
        ):
            break
        length = min(length + (1 << 32), present)  # sizes wrap at 4 GiB
    file.seek(start)
    return length


def _starts_chunk(header: bytes, room: int, order: str) -> bool:
    is_tag = header[:3] in (b"ID3", b"TAG")
    return is_tag or (
        header[:4].replace(b"_", b"").strip().isalnum()
        and int.from_bytes(header[4:8], "little" if order == "<" else "big") <= room
    )


def _blocks(
    file: BinaryIO, length: int, code: int, channels: int, frame_bytes: int, order: str
) -> Iterator[Array]:
    width = frame_bytes // channels
    samples: Array
    while raw := file.read(min(length, BLOCK_SAMPLES * frame_bytes)):
        length -= len(raw)
        octets = np.frombuffer(raw, np.uint8, len(raw) - len(raw) % frame_bytes)
        if order == ">":
            octets = octets.reshape(-1, width)[:, ::-1].ravel()
        if code == FLOAT:
            with np.errstate(over="ignore", invalid="ignore"):  # the reader mends such values
                samples = octets.view(f"<f{width}").astype(np.float32)
        elif width == 1:
            samples = octets.astype(np.float32) / 128 - 1
        else:
            if width == 3:
                octets = np.pad(octets.reshape(-1, 3), ((0, 0), (1, 0))).ravel()
            whole = octets.view("<i2" if width == 2 else "<i4")
            samples = np.multiply(whole, 2.0 ** (1 - 8 * whole.itemsize), dtype=np.float32)
        yield samples.reshape(-1, channels)
