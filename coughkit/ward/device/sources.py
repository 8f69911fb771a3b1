"""Audio from a replayed file or from a pipe."""

import hashlib
import itertools
import threading
import time
from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import BinaryIO

import numpy as np

from coughkit.audio.reader import (
    MAX_CHANNELS,
    MAX_RATE,
    MIN_RATE,
    AudioReader,
    resample_blocks,
    to_mono,
)
from coughkit.contracts import Array
from coughkit.errors import CoughkitError
from coughkit.system.checksums import file_digest
from coughkit.system.progress import log
from coughkit.ward.device.capture import BLOCK_S, Source
from coughkit.ward.device.outbox import Outbox
from coughkit.ward.device.timing import Stream

PIPE_FRAMES = 16384  # as many as `to_mono` judges a recorder's offset by
CONTAINERS = (b"RIFF", b"RF64", b"OggS", b"fLaC", b"FORM", b"ID3\x03", b"ID3\x04")


def short_blocks(blocks: Iterable[Array], sample_rate: int) -> Iterator[Array]:
    """The same samples, in blocks of at most `BLOCK_S`."""
    step = round(BLOCK_S * sample_rate)
    return (block[at : at + step] for block in blocks for at in range(0, len(block), step))


def replay(
    reader: AudioReader,
    speed: float,
    start_s: float | None,
    outbox: Outbox | None,
    stop: threading.Event,
    occupied_from_s: float = 0,
) -> Source:
    """A file at `speed` times real time (inf for no waiting), which began at UTC `start_s`.

    With no start, it is placed so as to end when the replay does, and refused if it would then
    begin before `occupied_from_s`. The same file and start are the same stream, so a replay that
    is run again catches up and is not counted twice.
    """
    blocks = iter(reader)
    first = next(blocks)
    name = _name(file_digest(reader.path), start_s)
    began_s = time.time()
    is_guessed = start_s is None
    if start_s is None:
        again = AudioReader(reader.path, reader.sample_rate, reader.channel)
        seconds = reader.seconds_hint or sum(map(len, again)) / reader.sample_rate
        start_s = began_s - max(seconds - seconds / speed, 0)
    earlier = outbox.earlier_replay(name, start_s, began_s) if outbox else None
    if earlier:
        start_s, began_s = earlier
        log.info(
            "%s has been replayed before, so it keeps its times and only what the server lacks "
            "is added. Give a new --start to count it again.",
            reader.path,
        )
    elif outbox and is_guessed and start_s < occupied_from_s:
        outbox.forget_replay(name)
        raise CoughkitError(
            f"With no --start, {reader.path} is dated to end now. It would begin while the bed had "
            "another patient, or none. Give its real --start, and admit its patient --since then."
        )
    if outbox:
        log.info(
            "The recording is dated from %s, and counts for whoever was in the bed then.",
            datetime.fromtimestamp(start_s).astimezone().isoformat(" ", "seconds"),
        )
    zero_s = time.monotonic() - max(time.time() - began_s, 0)

    def paced() -> Iterator[Array]:
        samples = 0
        for block in short_blocks(itertools.chain([first], blocks), reader.sample_rate):
            samples += len(block)
            early_s = zero_s + samples / reader.sample_rate / speed - time.monotonic()
            if early_s > 0:
                stop.wait(min(early_s, threading.TIMEOUT_MAX))
            yield block
        for warning in reader.warnings:
            log.warning("%s: %s", reader.path, warning)

    return Source(paced(), can_wait=True, recorded=Stream(start_s, live=False, id=name))


def pipe(
    file: BinaryIO,
    rate: int,
    channels: int,
    channel: int | None,
    sample_rate: int,
    start_s: float | None,
) -> Source:
    """Signed 16-bit little-endian PCM at `rate`. With no `start_s` it is taken to be live."""
    if not (MIN_RATE <= rate <= MAX_RATE and 1 <= (channel or 1) <= channels <= MAX_CHANNELS):
        raise CoughkitError(
            f"--rate must be from {MIN_RATE} to {MAX_RATE}, --channels from 1 to {MAX_CHANNELS}, "
            "and --channel one of those channels."
        )
    if file.isatty():
        raise CoughkitError("Nothing is piped in. Pipe raw PCM in, or name a file.")
    blocks = resample_blocks(to_mono(_pcm(file, channels), channel), rate, sample_rate)
    recorded = None if start_s is None else Stream(start_s, live=False, id=_name("pipe", start_s))
    return Source(short_blocks(blocks, sample_rate), can_wait=True, recorded=recorded)


def _pcm(file: BinaryIO, channels: int) -> Iterator[Array]:
    # Unbuffered, since Python cannot exit while a thread is blocked in a buffered read.
    raw = getattr(file, "raw", file)
    size = PIPE_FRAMES * channels * 2
    for number in itertools.count():
        pcm = bytearray()
        while len(pcm) < size and (more := raw.read(size - len(pcm))):
            pcm += more
        if number == 0 and (len(pcm) < channels * 2 or pcm.startswith(CONTAINERS)):
            cause = "holds a file with a header" if pcm[3:] else "held no audio"
            raise CoughkitError(
                f"Standard input {cause}. Pipe raw 16-bit PCM (arecord -t raw -f S16_LE, or "
                "ffmpeg -f s16le), or give a file's name."
            )
        if frames := len(pcm) // (channels * 2):
            whole = np.frombuffer(pcm, "<i2", frames * channels).reshape(frames, channels)
            yield whole.astype(np.float32) / 32768
        if len(pcm) < size:
            return


def _name(content: str, start_s: float | None) -> str:
    return hashlib.sha256(f"{content} {start_s}".encode()).hexdigest()[:24]
