"""Decoded audio on disk, keyed by content and settings, and mapped into memory on demand."""

import hashlib
import json
import mmap
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from coughkit.audio.reader import AudioReader, unopenable
from coughkit.contracts import Array
from coughkit.errors import AudioError
from coughkit.system.checksums import file_digest, has_digest, read_checked, write_checked
from coughkit.system.files import atomic, cache_folder

DECODER_VERSION = 3  # raise it when the reader's output changes


@dataclass(frozen=True)
class CachedAudio:
    """`digest` identifies the decoded sound, and `file_digest` the file's bytes."""

    location: str
    file_digest: str
    digest: str
    sample_rate: int
    samples: int
    native_rate: int
    channels: int
    peak: float
    warnings: list[str]

    @property
    def seconds(self) -> float:
        """The decoded length."""
        return self.samples / self.sample_rate

    def waveform(self) -> Array:
        """Mono float32 (samples,), read-only and paged in as it is used."""
        with Path(self.location).open("rb", 0) as file:  # np.memmap takes twice as long
            pages = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        return np.ndarray(len(pages) // 4, np.float32, pages)


def cached_audio(path: Path, sample_rate: int, channel: int | None = None) -> CachedAudio:
    """Decode a file, or find it decoded. Raises `AudioError` if it is unreadable or changing."""
    content, version = _digest_and_version(path)
    name = f"{content[:32]}-{sample_rate}-{channel or 'mix'}-v{DECODER_VERSION}"
    samples_file = cache_folder("audio") / content[:2] / f"{name}.f32"
    facts_file = samples_file.with_suffix(".facts")
    if facts := read_checked(facts_file):
        audio = CachedAudio(**json.loads(facts) | {"location": str(samples_file)})
        if has_digest(samples_file, audio.digest):
            return audio
    reader = AudioReader(path, sample_rate, channel)
    digest, samples, peak = hashlib.sha256(), 0, 0.0
    with atomic(samples_file) as temporary, temporary.open("wb") as file:
        for block in reader:
            raw = block.tobytes()
            file.write(raw)
            digest.update(raw)
            samples, peak = samples + len(block), max(peak, float(np.abs(block).max()))
        if _digest_and_version(path) != (content, version):
            raise AudioError(path, "changed while it was being read; run the command again")
    audio = CachedAudio(
        str(samples_file),
        content,
        digest.hexdigest(),
        sample_rate,
        samples,
        reader.native_rate,
        reader.channels,
        peak,
        reader.warnings,
    )
    write_checked(facts_file, json.dumps(asdict(audio)).encode())
    return audio


def _digest_and_version(path: Path) -> tuple[str, tuple[int, ...]]:
    """A coarse clock can hide a change from the version, and putting a file back from the hash."""
    try:
        if not path.is_file():
            return "", ()  # decoding will name the cause
        stat = path.stat()
        return file_digest(path), (stat.st_ino, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns)
    except OSError as error:
        raise unopenable(path, error) from None
