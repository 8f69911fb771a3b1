"""Every format but plain WAV, through the FFmpeg that comes inside PyAV."""

from collections.abc import Iterator
from typing import Any, BinaryIO

import av
import numpy as np

from coughkit.audio.decoding import Decoded, UnreadableError
from coughkit.contracts import Array

# A playlist posing as audio must not make FFmpeg open other files or the network.
OPTIONS = {"protocol_whitelist": "none"}
MIN_GAP_S, MAX_GAP_S = 0.25, 3600.0
BLOCK_SAMPLES = 1 << 16


def open_compressed(file: BinaryIO, warnings: list[str]) -> Decoded:
    """The first sound track. What cannot be decoded becomes silence, so later times hold."""
    try:
        container = av.open(file, "r", container_options=OPTIONS, metadata_errors="ignore")
    except (av.FFmpegError, OSError, ValueError):
        file.seek(0)
        is_page = file.read(256).lstrip().startswith(b"<")
        raise UnreadableError(
            "is a web page, not audio; download it again"
            if is_page
            else "is damaged or not audio in any known format; export it again as WAV or FLAC"
        ) from None
    if not container.streams.audio:
        container.close()
        raise UnreadableError("has no sound track; record or export it again with sound")
    stream = container.streams.audio[0]
    if stream.codec_context is None or not stream.rate or not stream.channels:
        container.close()
        raise UnreadableError("holds no audio that can be decoded; export it again as WAV or FLAC")
    seconds = container.duration / av.time_base if container.duration else None
    rate, channels = stream.rate, stream.channels
    return Decoded(rate, channels, seconds, _blocks(container, stream, seconds, warnings))


def _blocks(
    container: Any, stream: Any, claimed_s: float | None, warnings: list[str]
) -> Iterator[Array]:
    rate, channels = stream.rate, stream.channels
    converter = _Converter(rate, stream.layout)
    position, origin, damaged_s, heard = 0.0, None, 0.0, False
    with container:
        for frame, lost_s in _frames(container, stream, warnings):
            gap_s = lost_s
            if frame is not None and frame.time is not None:
                origin = frame.time - position if origin is None else origin
                late_s = frame.time - origin - position
                if MIN_GAP_S < late_s < MAX_GAP_S:
                    gap_s = late_s
                    warnings.append(
                        f"has a gap of {late_s:.1f} s at {position:.1f} s, read as silence"
                    )
            if gap_s and (heard or stream.codec_context.name.startswith("amr")):
                yield from converter.flush()
                for left in range(round(gap_s * rate), 0, -BLOCK_SAMPLES):
                    yield np.zeros((min(left, BLOCK_SAMPLES), channels), np.float32)
                position, damaged_s = position + gap_s, damaged_s + lost_s
            if frame is not None:
                heard, position = True, position + frame.samples / frame.sample_rate
                yield from converter.convert(frame)
        yield from converter.flush()
        # AMR marks its pauses with packets that FFmpeg refuses: those are no damage.
        if damaged_s > 0.1 and not stream.codec_context.name.startswith("amr"):
            warnings.append(
                f"is damaged: {damaged_s:.1f} s could not be decoded and was read as silence"
            )
        exact_length = container.format.name in ("flac", "aiff")
        if exact_length and claimed_s and heard and claimed_s - position > 0.5:
            warnings.append(f"is cut short: it claims {claimed_s:.1f} s and holds {position:.1f} s")


def _frames(container: Any, stream: Any, warnings: list[str]) -> Iterator[tuple[Any, float]]:
    """(frame, 0) for what decodes, and (None, seconds) for what does not."""
    try:
        for packet in container.demux(stream):
            try:
                for frame in packet.decode():
                    yield frame, 0.0
            except av.FFmpegError:
                yield None, min(float((packet.duration or 0) * stream.time_base), MAX_GAP_S)
    except av.FFmpegError as error:
        warnings.append(f"is cut short or damaged ({error.strerror}); what came before was read")


class _Converter:
    """Frames to float blocks, at one rate and layout even where the stream changes its own."""

    def __init__(self, rate: int, layout: Any) -> None:
        self.rate, self.layout = rate, layout
        self.resampler: Any = None
        self.incoming: tuple[Any, ...] = ()

    def convert(self, frame: Any) -> Iterator[Array]:
        incoming = (frame.sample_rate, frame.format.name, frame.layout.nb_channels)
        if incoming != self.incoming:
            yield from self.flush()
            same_channels = frame.layout.nb_channels == self.layout.nb_channels
            layout = frame.layout if same_channels else self.layout
            self.resampler = av.AudioResampler("flt", layout, self.rate, BLOCK_SAMPLES)
            self.incoming = incoming
        frame.pts = None
        yield from self._arrays(frame)

    def flush(self) -> Iterator[Array]:
        if self.incoming:
            yield from self._arrays(None)
        self.incoming = ()

    def _arrays(self, frame: Any) -> Iterator[Array]:
        for converted in self.resampler.resample(frame):
            yield converted.to_ndarray().reshape(converted.samples, -1)
