"""What a media file says of itself: its sound tracks, its length, and why it does not open."""

from collections.abc import Iterator
from typing import Any, BinaryIO

import av

from coughkit.audio.decoding import UnreadableError

# A playlist posing as audio must not make FFmpeg open other files or the network.
OPTIONS = {"protocol_whitelist": "none"}
STATE_THEIR_LENGTH = {
    "aiff",
    "asf",
    "au",
    "avi",
    "caf",
    "flac",
    "flv",
    "matroska",
    "mov",
    "w64",
    "wav",
    "wv",
}
MP4_STARTS = (b"ftyp", b"mdat", b"wide", b"free")
MAX_BOXES = 200_000
ASF_FILE_PROPERTIES = bytes.fromhex("a1dcab8c47a9cf118ee400c00c205365")
LARGEST_OGG_PAGE, ALIGNMENT, UNKNOWN_SIZE = 65_307, 8, 1 << 62


def open_container(file: BinaryIO) -> Any:
    """A PyAV container, or the cause."""
    try:
        return av.open(file, "r", container_options=OPTIONS, metadata_errors="ignore")
    except (av.FFmpegError, OSError, ValueError):
        raise UnreadableError(_why_unreadable(file)) from None


def choose_track(
    container: Any, file: BinaryIO, channel: int | None, warnings: list[str]
) -> tuple[Any, int]:
    """The track that holds `channel`, and the channels before it. They count on through tracks."""
    if not container.streams.audio:
        if _lacks_index(file):
            raise UnreadableError(_why_unreadable(file))
        raise UnreadableError("has no sound track; record or export it again with sound")
    tracks = [s for s in container.streams.audio if s.codec_context and s.rate and s.channels]
    if not tracks:
        raise UnreadableError("holds no audio that can be decoded; export it again as WAV or FLAC")
    before, places = 0, []
    for number, track in enumerate(tracks, 1):
        if channel is not None and channel <= before + track.channels:
            return track, before
        first, last = before + 1, before + track.channels
        channels = f"channels {first} to {last}" if last > first else f"channel {first}"
        places.append(f"track {number} is {channels}")
        before += track.channels
    if channel is not None:
        raise UnreadableError(
            f"has {before} channel(s) in {len(tracks)} track(s), counted from 1, so no "
            f"channel {channel}"
        )
    if len(container.streams.audio) > 1:
        warnings.append(
            f"has {len(container.streams.audio)} sound tracks, and only track 1 was read. "
            f"Choose another with --channel: {', '.join(places)}"
        )
    return tracks[0], 0


def states_its_length(container: Any, file: BinaryIO) -> bool:
    """Whether its duration is from a header. FFmpeg otherwise guesses it from the bit rate."""
    if (name := container.format.name.partition(",")[0]) != "mp3":
        return name in STATE_THEIR_LENGTH
    resume_at = file.tell()
    _skip_tag(file)
    first_frame = file.read(200)
    file.seek(resume_at)
    return any(mark in first_frame for mark in (b"Xing", b"Info", b"VBRI"))


def bare_aac_bytes(file: BinaryIO) -> int:
    """The size of an ADTS stream, in which FFmpeg passes over damage unseen; else 0."""
    start = _skip_tag(file)
    if int.from_bytes(file.read(2)) & 0xFFF6 != 0xFFF0:
        return 0
    file.seek(max(0, (end := file.seek(0, 2)) - 256))
    return 0 if b"APETAGEX" in file.read() else end - start


def _skip_tag(file: BinaryIO) -> int:
    """Go to the first byte after any ID3 tag."""
    file.seek(0)
    tag = file.read(10)
    size = sum(byte << 7 * place for place, byte in enumerate(reversed(tag[6:])))
    return file.seek(10 + size if tag.startswith(b"ID3") else 0)


def lacks_its_end(file: BinaryIO) -> bool:
    """Whether promised bytes are missing, in the formats where FFmpeg hides that."""
    end = file.seek(0, 2)
    file.seek(0)
    header = file.read(8192)
    if header.startswith(b"RIFF") and header[8:12] == b"AVI ":
        promised = int.from_bytes(header[4:8], "little") % 0xFFFFFFFF  # that one means unknown
    elif header.startswith(b"riff"):  # Wave64
        promised = int.from_bytes(header[16:24], "little")
    elif header.startswith(b"caff") and (at := header.find(b"data", 8)) > 0:
        promised = at + 12 + int.from_bytes(header[at + 4 : at + 12], signed=True)
    elif (at := header.find(ASF_FILE_PROPERTIES)) > 0:
        promised = int.from_bytes(header[at + 40 : at + 48], "little")
    elif header.startswith(b"OggS"):
        start = file.seek(max(0, end - LARGEST_OGG_PAGE))
        at = (tail := file.read()).rfind(b"OggS")
        lengths = tail[at + 27 :][: sum(tail[at + 26 : at + 27])]
        promised = start + at + 27 + len(lengths) + sum(lengths)
    elif header[4:8] in MP4_STARTS:  # a fragmented one states no length
        return not all(is_whole for _, is_whole in _boxes(file))
    else:
        return False
    return end + ALIGNMENT < promised < UNKNOWN_SIZE


def has_false_times(stream: Any, packet: Any) -> bool:
    """Early FLAC encoders varied the block size without the flag, so FFmpeg mistimes each block."""
    header = stream.codec_context.extradata or b""
    is_flac = stream.container.format.name == "flac"
    return is_flac and header[:2] != header[2:4] and bytes(packet)[:2] == b"\xff\xf8"


def _why_unreadable(file: BinaryIO) -> str:
    if _lacks_index(file):
        return (
            "was never finished, or was only partly copied: its index (the 'moov' box) is missing. "
            "The sound is probably still in it. Copy it again, or rebuild the index with a repair "
            "tool such as untrunc and a whole recording from the same device"
        )
    file.seek(0)
    if file.read(256).lstrip().startswith(b"<"):
        return "is a web page, not audio; download it again"
    return "is damaged or not audio in any known format; export it again as WAV or FLAC"


def _lacks_index(file: BinaryIO) -> bool:
    """Whether it is an MP4, M4A, MOV or 3GP with no whole 'moov' box, which is written last."""
    boxes = _boxes(file)
    return next(boxes, (b"",))[0] in MP4_STARTS and (b"moov", True) not in boxes


def _boxes(file: BinaryIO) -> Iterator[tuple[bytes, bool]]:
    """The kind of each top-level box of an MP4, and whether it is all there."""
    end, at = file.seek(0, 2), 0
    for _ in range(MAX_BOXES):
        file.seek(at)
        if len(header := file.read(16)) < 8:
            return
        size, kind = int.from_bytes(header[:4]), header[4:8]
        size = int.from_bytes(header[8:]) if size == 1 else size or end - at
        if not kind.isalnum() or size < 8:
            # Phones append data of their own, which is no box; a failed disk leaves zeros.
            if not any(header) and b"moof" in file.read(1 << 24):  # more fragments follow
                yield kind, False
            return
        yield kind, at + size <= end or kind not in (b"moov", b"moof", b"mdat")
        at += size
