"""When a recording began, by its name or by what its recorder wrote in it."""

import contextlib
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from datetime import UTC, date, datetime, timedelta
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from coughkit.audio.decoding import UnreadableError
from coughkit.data.clock import moment_of, parse_start, possible_days, shared_orders
from coughkit.data.time_text import WrittenTime, days_in_name, is_plausible, read_name
from coughkit.errors import CoughkitError

AUDIOMOTH_COMMENT = re.compile(rb"Recorded at (\S+ \d\d/\d\d/\d{4})( \(UTC[-+:\d]*\))?")
AUDIOMOTH = "AudioMoth metadata"
BEXT_DATE = 8 + 320  # from the chunk's name: its header, description, originator and reference
HEADER_BYTES = 1 << 16
MP4_SUFFIXES = (".m4a", ".mp4", ".mov", ".3gp", ".m4v")
LONGEST_COUNTER_STEP = 10


class Stamp(NamedTuple):
    """A `moment`, with a zone only if the `source` gives one, that is good to `resolution_s`."""

    moment: datetime
    source: str
    resolution_s: float = 1.0


def recording_dates(paths: Sequence[Path]) -> list[date | None]:
    """The date in each file's name, else its folder's, else its header; None if none is sure.

    A name needs no time. A date such as 04-03-2026 is settled by the other names, if they can.
    """
    readings = [days_in_name(path.stem) or days_in_name(path.parent.name) for path in paths]
    orders, dates = shared_orders(readings), list[date | None]()
    for path, days in zip(paths, readings, strict=True):
        if len(possible := set(possible_days(days, orders).values())) == 1:
            dates.append(possible.pop())
        else:
            dates.append(stamp.moment.date() if (stamp := stamp_in_metadata(path)) else None)
    return dates


def stamps_in_names(
    paths: Sequence[Path],
    date_order: str | None,
    zone: str | None = None,
    length_s: Callable[[Path], float | None] = lambda _: None,
) -> list[Stamp | None]:
    """From each file's name, or its folder's and its own. One recorder has one order of dates.

    Raises if a name has two readings, or if the files' lengths show that its number is no time.
    """
    times = [read_name(p.stem) or read_name(f"{p.parent.name}_{p.stem}") for p in paths]
    orders = shared_orders((written.days for written in times if written), date_order)
    stamps: list[Stamp | None] = []
    series = defaultdict(list)  # files whose names differ only in their times
    for path, written in zip(paths, times, strict=True):
        stamps.append(None)
        if written:
            moment = moment_of(written._replace(text=str(path)), orders, zone)
            series[path.parent, path.suffix, written.rest, written.zone].append(
                _Named(moment, path, written)
            )
            stamps[-1] = Stamp(moment, "file names", written.resolution_s)
    for files in series.values():
        if sign := _sign_of_a_counter(sorted(files), length_s):
            raise CoughkitError(
                f"The number in names such as {files[0].path} looks like a counter, and not a time "
                f"of day: {sign}. Give --starts a table with the columns file and start."
            )
    return stamps


class _Named(NamedTuple):
    moment: datetime
    path: Path
    written: WrittenTime


def _sign_of_a_counter(files: Sequence[_Named], length_s: Callable[[Path], float | None]) -> str:
    """Why the times of one series of files, in order, cannot be trusted; else ''."""
    for before, after in pairwise(files):
        apart_s, step_s = (
            (after.moment - before.moment).total_seconds(),
            before.written.resolution_s,
        )
        if 0 < apart_s <= LONGEST_COUNTER_STEP * step_s:
            seconds = length_s(before.path) or 0
            if seconds > max(2 * apart_s, apart_s + step_s + 1):
                return f"a file of {seconds:,.0f} s cannot start {apart_s:,.0f} s before the next"
    numbers = sorted({file.written.number or 0 for file in files})
    is_bare = all(file.written.number is not None for file in files)
    is_a_run = numbers[-1] - numbers[0] == len(numbers) - 1 and (numbers[1:] or numbers == [1])
    if is_bare and is_a_run and numbers[-1] < 60:
        return f"the files are numbered from {numbers[0]} to {numbers[-1]}"
    if is_bare and _creep_from_day_to_day(files):
        return f"the files are numbered from {numbers[0]} to {numbers[-1]}, over several days"
    return ""


def _creep_from_day_to_day(files: Sequence[_Named]) -> bool:
    """As 0347, 0348, 0349. A count from 1 is believed even if a file or two were deleted."""
    numbers = [file.written.number or 0 for file in files]
    if len(files) < 3 or files[0].moment.date() == files[-1].moment.date():
        return False
    if numbers[-1] < 60:
        return all(0 < after - before <= 3 for before, after in pairwise(numbers))
    # Seconds may well creep, as a recorder's timer drifts.
    is_to_the_minute = files[0].written.resolution_s == 60
    return is_to_the_minute and all(after - before == 1 for before, after in pairwise(numbers))


def stamp_in_metadata(path: Path) -> Stamp | None:
    """From an AudioMoth's comment, a Broadcast WAV's header, or an MP4's creation time."""
    with contextlib.suppress(OSError, ValueError, OverflowError, UnreadableError, CoughkitError):
        stamp = _in_mp4(path) if path.suffix.lower() in MP4_SUFFIXES else _in_wav(path)
        return stamp if stamp and is_plausible(stamp.moment) else None
    return None


def _in_wav(path: Path) -> Stamp | None:
    if not path.is_file():
        return None
    with path.open("rb") as file:
        header = file.read(HEADER_BYTES)
    if match := AUDIOMOTH_COMMENT.search(header):
        text = (match[1] + (match[2] or b" UTC")).decode()
        return Stamp(parse_start(text, order="dmy"), AUDIOMOTH)
    if header[8:12] == b"WAVE" and (at := header.find(b"bext")) > 0:
        # The standard lets any character part the numbers.
        digits = re.sub(rb"\D", b"", header[at + BEXT_DATE :][:18]).decode()
        if len(digits) == len("20260301223000"):
            return Stamp(parse_start(digits), "BWF metadata")
    return None


def _in_mp4(path: Path) -> Stamp | None:
    from coughkit.audio.containers import open_container  # plain WAV needs no FFmpeg

    with path.open("rb") as file, open_container(file) as container:
        tags, seconds = dict(container.metadata), (container.duration or 0) / 1e6
    if "creation_time" not in tags:
        return None
    moment = parse_start(tags["creation_time"])
    moment = moment if moment.tzinfo else moment.replace(tzinfo=UTC)
    if "com.android.version" in tags:  # it stamps the file when the recording stops
        return Stamp(moment - timedelta(seconds=seconds), "MP4 creation times, less the length", 2)
    return Stamp(moment, "MP4 creation times")
