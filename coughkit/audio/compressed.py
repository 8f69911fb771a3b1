"""Every format but plain WAV, through the FFmpeg that comes inside PyAV."""

import gc
import os
from collections.abc import Iterator
from typing import Any, BinaryIO, Literal

import av
import numpy as np

from coughkit.audio.containers import (
    bare_aac_bytes,
    choose_track,
    has_false_times,
    lacks_its_end,
    open_container,
    states_its_length,
)
from coughkit.audio.decoding import Decoded, Span, UnreadableError, listed_spans
from coughkit.contracts import Array

MIN_GAP_S, MAX_GAP_S = 0.25, 3600.0
BLOCK_SAMPLES = 1 << 16
BARE_STREAMS, TAGS = ("mp3", "aac", "ac3", "eac3"), (b"ID3\x03", b"ID3\x04", b"APETAGEX")
MIN_SKIPPED_BYTES, MIN_SOUNDLESS_S = 2048, 5.0
LOSSLESS = ("pcm_", "flac", "alac", "wavpack", "tta", "ape")

# A dropped resampler waits for the garbage collector, which then joins its threads. A forked
# process, such as a loader's worker, has none of those threads and would wait for ever. So it
# never collects what it inherits; collecting the young first keeps it from starting too soon.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=lambda: gc.collect(0), after_in_child=gc.freeze)


def open_compressed(file: BinaryIO, channel: int | None, warnings: list[str]) -> Decoded:
    """The first sound track, or that of `channel`. Lost audio becomes silence, so times hold."""
    is_cut = lacks_its_end(file)
    stream_bytes = bare_aac_bytes(file)
    file.seek(0)
    container = open_container(file)
    try:
        stream, before = choose_track(container, file, channel, warnings)
    except UnreadableError:
        container.close()
        raise
    seconds = container.duration / av.time_base if container.duration else None
    track = _Track(stream, seconds if states_its_length(container, file) else None, warnings)
    blocks = track.blocks(container, is_cut, stream_bytes)
    return Decoded(
        stream.rate, stream.channels, seconds, blocks, _storage(stream), track.gaps, before
    )


def _storage(stream: Any) -> Literal["integers", "floats", "lossy"]:
    if not stream.codec_context.name.startswith(LOSSLESS):
        return "lossy"
    return "floats" if stream.format and stream.format.name[:3] in ("flt", "dbl") else "integers"


class _Track:
    """One pass over a sound track. `stated_s` is the file's length, if its header gives one."""

    def __init__(self, stream: Any, stated_s: float | None, warnings: list[str]) -> None:
        self.stream, self.stated_s, self.warnings = stream, stated_s, warnings
        self.gaps: list[Span] = []
        # AMR marks its pauses with packets that FFmpeg refuses: those are no damage.
        self._has_pauses = stream.codec_context.name.startswith("amr")
        self._position = self._others_end_s = 0.0
        self._is_bare = stream.container.format.name in BARE_STREAMS
        self._decoded_s, self._decoded_bytes, self._refused_bytes = 0.0, 0, 0
        self._converter = _Converter(stream.rate, stream.layout)

    def blocks(self, container: Any, is_cut: bool, stream_bytes: int) -> Iterator[Array]:
        """`is_cut`: the file is known to lack its end. Packets should fill `stream_bytes`."""
        origin, damaged, holes, decoded = None, list[Span](), list[Span](), False
        start_s = (container.start_time or 0) / av.time_base
        with container:
            for frame, time, lost_s in self._frames(container):
                if time is not None:
                    if origin is None:  # beside a picture or another track, times are the file's
                        origin = start_s if len(container.streams) > 1 else time - self._position
                    late_s = time - origin - self._position
                    is_within = time - origin < (self.stated_s or np.inf)
                    if MIN_GAP_S < late_s < MAX_GAP_S and is_within:
                        yield from self._silence(late_s, holes)
                if frame is not None:
                    decoded = True
                    self._position += frame.samples / frame.sample_rate
                    yield from self._converter.convert(frame)
                elif lost_s and (decoded or self._has_pauses):
                    yield from self._silence(lost_s, None if self._has_pauses else damaged)
            yield from self._converter.flush()
        if holes:
            self.warnings.append(f"has a gap {listed_spans(holes)}, read as silence")
        if (damaged_s := sum(end - start for start, end in damaged)) > 0.1:
            self.warnings.append(
                f"is damaged: {damaged_s:.1f} s could not be decoded and was read as silence, "
                f"{listed_spans(damaged)}"
            )
        if not decoded:
            return
        if stream_bytes - self._decoded_bytes - self._refused_bytes > MIN_SKIPPED_BYTES:
            lost_s = self._decoded_s * (stream_bytes / self._decoded_bytes - 1)
            self.warnings.append(
                f"is damaged: about {lost_s:.1f} s is missing at a place that cannot be told, so "
                "the times after it are early"
            )
        self._check_length(start_s, is_cut)

    def _check_length(self, start_s: float, is_cut: bool) -> None:
        reached_s = max(self._position, self._others_end_s - start_s)
        # Some containers count their length from zero, and not from their first sound.
        if self.stated_s and self.stated_s - max(start_s, 0) - reached_s > 0.5:
            self.warnings.append(
                f"is cut short or damaged: it claims {self.stated_s:.1f} s and holds "
                f"{self._position:.1f} s"
            )
        elif is_cut:
            self.warnings.append(
                f"is cut short or damaged: it breaks off at {self._position:.1f} s"
            )
        elif reached_s - self._position > MIN_SOUNDLESS_S:
            self.warnings.append(
                f"lasts {reached_s:.1f} s, but its sound ends at {self._position:.1f} s"
            )

    def _silence(self, seconds: float, kind: list[Span] | None) -> Iterator[Array]:
        """`kind` collects the spans of one cause; None is for a pause, which is no gap."""
        yield from self._converter.flush()
        start_s, self._position = self._position, self._position + seconds
        for spans in () if kind is None else (kind, self.gaps):
            if spans and spans[-1][1] == start_s:
                spans[-1] = (spans[-1][0], self._position)
            else:
                spans.append((start_s, self._position))
        for left in range(round(seconds * self.stream.rate), 0, -BLOCK_SAMPLES):
            yield np.zeros((min(left, BLOCK_SAMPLES), self.stream.channels), np.float32)

    def _lost_s(self, packet: Any) -> float:
        """In a bare stream, damaged bytes come as one packet, whose length only its size tells."""
        stated_s = float((packet.duration or 0) * self.stream.time_base)
        if not (self._is_bare and self._decoded_bytes) or any(tag in bytes(packet) for tag in TAGS):
            return stated_s
        return max(stated_s, packet.size * self._decoded_s / self._decoded_bytes)

    def _frames(self, container: Any) -> Iterator[tuple[Any, float | None, float]]:
        """(frame, its time, 0) for what decodes, and (None, None, seconds) for what does not."""
        is_timed = None
        try:
            for packet in container.demux():
                if packet.stream.index != self.stream.index:
                    end = (packet.pts or packet.dts or 0) + (packet.duration or 0)
                    end_s = float(end * (packet.time_base or 0))
                    self._others_end_s = max(self._others_end_s, end_s)
                    continue
                if is_timed is None:
                    is_timed = not has_false_times(self.stream, packet)
                try:
                    for frame in packet.decode():
                        self._decoded_s += frame.samples / frame.sample_rate
                        yield frame, frame.time if is_timed else None, 0.0
                    self._decoded_bytes += packet.size
                except av.FFmpegError:
                    self._refused_bytes += packet.size
                    yield None, None, min(self._lost_s(packet), MAX_GAP_S)
        except av.FFmpegError as error:
            self.warnings.append(
                f"is cut short or damaged at {self._position:.1f} s ({error.strerror}); what came "
                "before was read"
            )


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
