"""The one way in for audio: any file, as mono float32 blocks at the rate asked for."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from coughkit.audio.decoding import STEP_OF_16_BITS, Decoded, Span, UnreadableError
from coughkit.audio.samples import SampleCheck, without_corrupt
from coughkit.audio.wav import open_wav
from coughkit.contracts import Array
from coughkit.errors import AudioError, CoughkitError
from coughkit.system.progress import log

MIN_RATE, MAX_RATE, MAX_CHANNELS = 1_000, 768_000, 64
AUDIBLE_OFFSET = 0.005


class AudioReader:
    """Iterate to stream a file. `channel` counts from 1; None mixes the first track's.

    Reading fills in `native_rate`, `channels`, `seconds_hint`, `warnings`, the `gaps` where audio
    was lost, the `step` between sample values, and whether the recorder says that it `is_gated`.
    A file that gives no audio raises `AudioError`.
    """

    def __init__(
        self, path: Path | str, sample_rate: int = 16000, channel: int | None = None
    ) -> None:
        self.path, self.sample_rate, self.channel = Path(path), sample_rate, channel
        self.native_rate = self.channels = 0
        self.seconds_hint: float | None = None
        self.warnings: list[str] = []
        self.gaps: list[Span] = []
        self.step, self.is_gated = STEP_OF_16_BITS, False

    def __iter__(self) -> Iterator[Array]:
        self.warnings = []
        try:
            if self.path.exists() and not self.path.is_file():
                raise UnreadableError("is a folder with no audio in it, or a device")
            with self.path.open("rb") as file:
                decoded = self._open(file)
                mono = to_mono(self._checked(decoded))
                empty = True
                for block in resample_blocks(mono, self.native_rate, self.sample_rate):
                    empty = False
                    yield block
            if empty:
                raise UnreadableError("has a header but no audio; record or copy it again")
        except UnreadableError as error:
            raise AudioError(self.path, str(error)) from None
        except OSError as error:
            raise unopenable(self.path, error) from None

    def _open(self, file: BinaryIO) -> Decoded:
        size = os.fstat(file.fileno()).st_size
        if size == 0:
            raise UnreadableError("is empty (0 bytes); record or copy it again")
        decoded = open_wav(file, size, self.warnings)
        if decoded is None:
            from coughkit.audio.compressed import open_compressed

            file.seek(0)
            decoded = open_compressed(file, self.channel, self.warnings)
        self.native_rate, self.channels = decoded.sample_rate, decoded.channels
        self.seconds_hint, self.gaps = decoded.seconds, decoded.gaps
        self.is_gated = decoded.is_gated
        if not MIN_RATE <= self.native_rate <= MAX_RATE or self.channels > MAX_CHANNELS:
            raise UnreadableError(
                f"claims {self.channels} channel(s) at {self.native_rate} Hz; the limits are "
                f"{MAX_CHANNELS} channels and {MIN_RATE} to {MAX_RATE} Hz"
            )
        if (
            self.channel is not None
            and not 1 <= self.channel - decoded.channels_before <= self.channels
        ):
            raise UnreadableError(
                f"has {self.channels} channel(s), counted from 1, so no channel {self.channel}"
            )
        return decoded

    def _checked(self, decoded: Decoded) -> Iterator[Array]:
        """The blocks of the chosen channels."""
        check, last = SampleCheck(decoded), self.channel and self.channel - decoded.channels_before
        for block in filter(len, decoded.blocks):
            checked = check(block[:, last - 1 : last] if last else block)
            self.step = check.step
            yield checked
        self.warnings += check.warnings()


def read_audio(path: Path | str, sample_rate: int = 16000, channel: int | None = None) -> Array:
    """A whole file as mono float32 (samples,). `channel` counts from 1; None mixes them all."""
    reader = AudioReader(path, sample_rate, channel)
    waveform = np.concatenate(list(reader))
    for warning in reader.warnings:
        log.warning("%s: %s", path, warning)
    return waveform


def unopenable(path: Path, error: OSError) -> AudioError:
    """The error for a file that the system will not give."""
    if isinstance(error, FileNotFoundError):
        return AudioError(path, "does not exist; check the name and the folder")
    return AudioError(path, f"cannot be read ({error.strerror})")


def to_mono(blocks: Iterable[Array], channel: int | None = None) -> Iterator[Array]:
    """(samples, channels) blocks to (samples,), without a recorder's constant offset.

    A channel wired in opposite phase to the loudest is turned over, or the mix would be silent.
    """
    offset, products = None, np.zeros((1, 1))
    for block in blocks:
        if channel is not None:
            block = block[:, channel - 1 : channel]
        if offset is None:
            offset = np.sort(block[:16384], axis=0)[min(len(block), 16384) // 2]
            offset = np.where(np.abs(offset) > AUDIBLE_OFFSET, offset, np.float32(0))
        if offset.any():
            block = block - offset
        if block.shape[1] == 1:
            yield block[:, 0]
            continue
        products = products + (block.T @ block).astype(np.float64)
        power = np.diagonal(products)
        loudest = int(power.argmax())
        opposed = products[loudest] < -0.5 * np.sqrt(power * power[loudest])
        yield block @ (np.where(opposed, -1, 1) / block.shape[1]).astype(np.float32)


def resample_blocks(blocks: Iterable[Array], from_rate: int, to_rate: int) -> Iterator[Array]:
    """Resample a stream of mono float32 blocks; no block that comes out is empty."""
    if from_rate == to_rate:
        yield from filter(len, blocks)
        return
    import soxr

    stream = soxr.ResampleStream(from_rate, to_rate, 1, "float32")
    yield from filter(len, (stream.resample_chunk(np.ascontiguousarray(b)) for b in blocks))
    yield from filter(len, [stream.resample_chunk(np.zeros(0, np.float32), last=True)])


def array_blocks(
    samples: Array, from_rate: int, to_rate: int, channel: int | None = None
) -> Iterator[Array]:
    """Stream an array as a file would be: float or integer PCM, mono or with a channel axis."""
    if samples.ndim not in (1, 2) or samples.size == 0 or samples.dtype.kind not in "fi":
        raise CoughkitError(
            "Audio must be floats or signed integers shaped (samples,) or (samples, channels), "
            f"not {samples.dtype} {samples.shape}."
        )
    if samples.ndim == 1:
        samples = samples[:, None]
    elif samples.shape[0] < samples.shape[1]:
        samples = samples.T
    if samples.shape[1] > MAX_CHANNELS or not 1 <= (channel or 1) <= samples.shape[1]:
        raise CoughkitError(
            f"The array has {samples.shape[1]} channel(s); choose one from 1 to {MAX_CHANNELS} "
            "that it has."
        )
    if not MIN_RATE <= from_rate <= MAX_RATE:
        raise CoughkitError(
            f"sample_rate must be from {MIN_RATE} to {MAX_RATE} Hz, not {from_rate}."
        )
    scale = np.float32(2.0 ** (1 - 8 * samples.itemsize) if samples.dtype.kind == "i" else 1)
    step = 1 << 17
    parts = (samples[i : i + step].astype(np.float32) * scale for i in range(0, len(samples), step))
    blocks = (without_corrupt(part)[0] for part in parts)
    return resample_blocks(to_mono(blocks, channel), from_rate, to_rate)
