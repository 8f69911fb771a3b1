"""When a recording began, by its name or by what its recorder wrote in it."""

import contextlib
import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path
from typing import NamedTuple

from coughkit.audio.decoding import UnreadableError
from coughkit.data.clock import in_24_hours
from coughkit.errors import CoughkitError

_TIME = (
    r"([01]\d|2[0-3])[-_.:h]?([0-5]\d)(?:[-_.:m]?([0-5]\d))?(?:\d{3})?(?!\d) ?(z(?![a-z])|[ap]m)?"
)
_THEN = r"(?:[-_ .t]{0,3}|[_ ]at[_ ])"
YEAR_FIRST = re.compile(rf"(?<!\d)(20\d\d)[-_.]?(0[1-9]|1[0-2])[-_.]?([0-3]\d){_THEN}{_TIME}")
YEAR_LAST = re.compile(rf"(?<!\d)([0-3]\d)[-_.]?([0-3]\d)[-_.]?(20\d\d){_THEN}{_TIME}")
SHORT_YEAR = re.compile(rf"(?<!\d)(\d\d)([-.]?)(\d\d)\2(\d\d)[-_ t]{_TIME}")
ORDERS = {"ymd": (0, 1, 2), "dmy": (2, 1, 0), "mdy": (2, 0, 1)}
AUDIOMOTH = re.compile(
    rb"Recorded at (\d\d):(\d\d):(\d\d)\S* (\d\d)/(\d\d)/(\d{4})"
    rb"(?: \(UTC(?:([+-])(\d+)(?::(\d+))?)?\))?"
)
BEXT_DATE = 8 + 320  # from the chunk's name: its header, description, originator and reference
HEADER_BYTES = 1 << 16
MP4_SUFFIXES = (".m4a", ".mp4", ".mov", ".3gp", ".m4v")
EARLIEST_YEAR, LATEST_YEARS_AHEAD = 2005, 1  # a clock that was never set says 1970, or 2000


class Stamp(NamedTuple):
    """A `moment`, with a zone only if the `source` gives one, that is good to `resolution_s`."""

    moment: datetime
    source: str
    resolution_s: float = 1.0


def stamps_in_names(paths: Sequence[Path], date_order: str | None) -> list[Stamp | None]:
    """From each file's name, or its folder's and its own. One recorder has one order of dates."""
    readings = [_readings(path, date_order) for path in paths]
    possible = set(ORDERS).intersection(*filter(None, readings))
    chosen = []
    for path, by_order in zip(paths, readings, strict=True):
        stamps = [by_order[o] for o in by_order if o in possible] or list(by_order.values())
        if len(set(stamps)) > 1:
            days = " or ".join(f"{by_order[o].moment:%d %B %Y} ({o})" for o in by_order)
            raise CoughkitError(f"The date of {path} could be {days}. Say which with --date-order.")
        chosen.append(stamps[0] if stamps else None)
    return chosen


def _readings(path: Path, date_order: str | None) -> dict[str, Stamp]:
    """For each order in which its date makes sense. One that starts with a full year has all."""
    for name in (path.stem.lower(), f"{path.parent.name}_{path.stem}".lower()):
        if (match := YEAR_FIRST.search(name)) and (stamp := _stamp(*match.groups())):
            return dict.fromkeys(ORDERS, stamp)
        if match := YEAR_LAST.search(name) or SHORT_YEAR.search(name):
            date = [part for part in match.groups()[:-4] if part.isdigit()]
            readings = {}
            for order in [date_order] if date_order else ORDERS:
                if stamp := _stamp(*(date[place] for place in ORDERS[order]), *match.groups()[-4:]):
                    readings[order] = stamp
            if readings:
                return readings
    return {}


def _stamp(*parts: str | None) -> Stamp | None:
    """From the year, month, day, hour, minute, second and any 'z', 'am' or 'pm'."""
    year, month, day, hour, minute, second = (int(part or 0) for part in parts[:6])
    hour = in_24_hours(hour, parts[6])
    with contextlib.suppress(ValueError):
        moment = datetime(year + 2000 if year < 100 else year, month, day, hour, minute, second)
        if len(parts[2] or "") == 2 and _is_plausible(moment):
            zone = UTC if parts[6] == "z" else None
            return Stamp(moment.replace(tzinfo=zone), "file names", 1 if parts[5] else 60)
    return None


def _is_plausible(moment: datetime) -> bool:
    return EARLIEST_YEAR <= moment.year <= datetime.now().year + LATEST_YEARS_AHEAD


def stamp_in_metadata(path: Path) -> Stamp | None:
    """From an AudioMoth's comment, a Broadcast WAV's header, or an MP4's creation time."""
    with contextlib.suppress(OSError, ValueError, OverflowError, UnreadableError):
        stamp = _in_mp4(path) if path.suffix.lower() in MP4_SUFFIXES else _in_wav(path)
        return stamp if stamp and _is_plausible(stamp.moment) else None
    return None


def _in_wav(path: Path) -> Stamp | None:
    if not path.is_file():
        return None
    with path.open("rb") as file:
        header = file.read(HEADER_BYTES)
    if match := AUDIOMOTH.search(header):
        hour, minute, second, day, month, year = map(int, match.groups()[:6])
        offset = timedelta(hours=int(match[8] or 0), minutes=int(match[9] or 0))
        zone = timezone(-offset if match[7] == b"-" else offset)
        return Stamp(
            datetime(year, month, day, hour, minute, second, 0, zone), "AudioMoth metadata"
        )
    if header[8:12] == b"WAVE" and (at := header.find(b"bext")) > 0:
        written = re.fullmatch(
            rb"(\d{4}).(\d\d).(\d\d)(\d\d).(\d\d).(\d\d)", header[at + BEXT_DATE :][:18]
        )
        if written:
            year, month, day, hour, minute, second = map(int, written.groups())
            return Stamp(datetime(year, month, day, hour, minute, second), "BWF metadata")
    return None


def _in_mp4(path: Path) -> Stamp | None:
    from coughkit.audio.containers import open_container  # plain WAV needs no FFmpeg

    with path.open("rb") as file, open_container(file) as container:
        tags, seconds = dict(container.metadata), (container.duration or 0) / 1e6
    if "creation_time" not in tags:
        return None
    moment = datetime.fromisoformat(tags["creation_time"])
    moment = moment if moment.tzinfo else moment.replace(tzinfo=UTC)
    if "com.android.version" in tags:  # it stamps the file when the recording stops
        return Stamp(moment - timedelta(seconds=seconds), "MP4 creation times, less the length", 2)
    return Stamp(moment, "MP4 creation times")
