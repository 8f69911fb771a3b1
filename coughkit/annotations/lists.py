"""Lists with no header: Audacity's, DCASE's, ELAN's, Sonic Visualiser's and bare onsets."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

from coughkit.annotations.lines import TIMECODE, Row, is_time, seconds_in, split_rows
from coughkit.annotations.marks import (
    TEXT,
    LabelFile,
    Mark,
    checked_span,
    names_audio,
    unit_warnings,
)
from coughkit.errors import CoughkitError

NANOSECONDS = re.compile(r"\d+\.\d{9}")  # how Sonic Visualiser writes a time, but not a value
DCASE = "DCASE list"
TIER_WORDS = re.compile(r"tier|rater|annotator|speaker|track|cough", re.IGNORECASE)
Cells = Sequence[Sequence[str]]


class Layout(NamedTuple):
    """Where the times are, counted from a row's first, and where its text begins."""

    format: str
    text: int
    start: int = 0
    end: int | None = None
    duration: int | None = None
    unit: float = 1.0


def read_list(path: Path, text: str) -> LabelFile:
    """A mark for each line. What the cells are is told from all the lines together."""
    rows = _one_a_line(split_rows(path, text))
    timed = [row for row in rows if row.lead is not None]
    if not timed:
        return LabelFile(path, "label track")
    lead = timed[0].lead or 0
    layout = None if names_audio(timed[0].cells[0]) else _elan_layout(timed, lead)
    if layout is None:
        layout = _plain_layout(timed, lead)
        if lead and _are_recordings(timed, lead + layout.text):
            layout = layout._replace(format=DCASE)
    file = _read_rows(path, rows, lead, layout)
    if layout.unit == 1:
        file.warnings += unit_warnings(row.cells[lead + layout.start] for row in timed)
    return file


def _are_recordings(rows: Sequence[Row], text: int) -> bool:
    """Whether the first cells name audio files, or are several ids such as night1 and night2."""
    names = {row.cells[0] for row in rows}
    are_ids = all(re.search(r"[\d/]", name) and not TIER_WORDS.match(name) for name in names)
    has_labels = all(len(row.cells) > text for row in rows)
    return any(map(names_audio, names)) or (are_ids and has_labels and len(names) > 1)


def _read_rows(path: Path, rows: Sequence[Row], lead: int, layout: Layout) -> LabelFile:
    file = LabelFile(path, layout.format, recordings={}, omits_empty_tiers=True)
    has_files = layout.format == DCASE
    has_suffixes = any(names_audio(row.cells[0]) for row in rows)
    has_text = any(len(row.cells) > lead + layout.text for row in rows)
    # A word before the times is the tier, or else the label itself if none comes after them.
    has_tiers = lead > 0 and not has_files and (has_text or layout.format == "ELAN text")
    for row in rows:
        name, where = row.cells[0] if has_files else "", f"line {row.line}"
        if has_files and not names_audio(name) and (has_suffixes or row.lead is None):
            raise CoughkitError(f"{path}, {where}: it names no audio file. Name one on each line.")
        if has_files and len(row.cells) == 1:
            file.recordings[name] = [""]
            continue
        words = dict(enumerate(row.cells[lead + layout.text :], lead + layout.text + 1))
        # ELAN's export of several files ends each row with the file's name and path.
        for place in [place for place, cell in words.items() if cell.lower().endswith(".eaf")]:
            name = PureWindowsPath(words.pop(place)).stem
        if lead > (1 if has_files else 0) and not has_text and not has_tiers:
            words = {lead: row.cells[lead - 1]}
        texts = {str(place): cell for place, cell in words.items()}
        label = _label([*words.values()], row.separator, has_files)
        span = checked_span(path, where, *_span(row.cells[lead:], layout))
        tier = row.cells[0] if has_tiers else ""
        file.marks.append(Mark(*span, texts | {TEXT: label}, name, tier))
        file.recordings[name] = [""]
        file.headings |= {place: place for place in texts}
    file.tiers = list(dict.fromkeys(mark.tier for mark in file.marks if has_tiers))
    return file


def _label(cells: Sequence[str], separator: str, is_dcase: bool) -> str:
    """The words after the times, without any score or frequency beside them."""
    if separator == " ":
        return " ".join(cells)
    words = [cell for cell in cells if cell and not is_time(cell)] or cells
    return ", ".join(words[:1] if is_dcase else words)  # DCASE goes on to the clip's source


def _span(cells: Sequence[str], layout: Layout) -> tuple[float | None, float | None]:
    def seconds(place: int) -> float | None:
        time = seconds_in(cells[place]) if place < len(cells) else None
        return time and time * layout.unit

    start = seconds(layout.start)
    if layout.duration is not None:
        length = seconds(layout.duration)
        return start, None if start is None or length is None else round(start + length, 9)
    return start, start if layout.end is None else seconds(layout.end)


def _one_a_line(rows: list[Row]) -> list[Row]:
    """Onsets that were typed along one line, as rows of their own."""
    if len(rows) == 1 and len(cells := rows[0].cells) > 2 and "." in cells[2]:
        times = [time for time in map(seconds_in, cells) if time is not None]
        is_track = rows[0].separator == "\t" and len(cells) == 3
        if len(times) == len(cells) and times == sorted(set(times)) and not is_track:
            return [rows[0]._replace(cells=[cell]) for cell in cells]
    return rows


def _numbers(rows: Cells, place: int) -> list[float]:
    """A whole column, or nothing if some cell of it is no time."""
    times = [seconds_in(row[place]) if place < len(row) else None for row in rows]
    return [] if None in times else [time or 0.0 for time in times]


def _has_fractions(times: Iterable[float]) -> bool:
    return any(time % 1 for time in times)


def _are_spans(starts: Sequence[float], ends: Sequence[float]) -> bool:
    return bool(ends) and all(start <= end for start, end in zip(starts, ends, strict=False))


def _plain_layout(timed: Sequence[Row], lead: int) -> Layout:
    rows = [row.cells[lead:] for row in timed]
    if not any(len(row) > 1 and is_time(row[1]) for row in rows):
        return Layout("onset list", 1)
    first, second, third = (_numbers(rows, place) for place in range(3))
    counting = list(range(1, len(rows) + 1))
    if first == counting and _has_fractions(third) and _are_spans(second, third):
        return Layout("label track", 3, start=1, end=2)
    is_exact = [all(len(r) > n and NANOSECONDS.fullmatch(r[n]) for r in rows) for n in range(3)]
    # Sonic Visualiser puts a value between a region's time and its duration.
    is_value = _has_fractions(first) and bool(second) and not _has_fractions(second)
    if is_exact[0] and not is_exact[1] and second:
        return Layout("region list", 3, duration=2) if is_exact[2] else Layout("onset list", 2)
    if is_value and _has_fractions(third):
        return Layout("region list", 3, duration=2)
    if second == counting and not _are_spans(first, second) and is_value:
        return Layout("onset list", 1)
    return Layout("label track", 2, end=1)


def _elan_layout(timed: Sequence[Row], lead: int) -> Layout | None:
    """Begin, end and perhaps duration, each in up to four formats; None without a sign of ELAN."""
    rows = [row.cells[lead:] for row in timed]
    begins, formats = _numbers(rows, 0), 1
    while formats < 4 and _repeats(rows, formats, begins) and _numbers(rows, formats + 1):
        formats += 1
    if formats > 1 and not lead and ":" not in rows[0][0]:
        return None  # a point label, whose end is its start
    ends = _numbers(rows, formats)
    if not begins or not ends:
        return None
    lengths = [end - begin for begin, end in zip(begins, ends, strict=True)]
    has_duration = any(lengths) and _agree(_numbers(rows, 2 * formats), lengths)
    has_participant = lead == 2 and timed[0].separator != " "
    # Seconds are always written with a point, so whole numbers are milliseconds.
    is_whole = all(cell.isdecimal() for row in rows for cell in (row[0], row[formats]))
    is_ms = is_whole and min(lengths) >= 10
    is_tier_in_ms = is_ms and lead and all(len(row) > 2 for row in rows) and min(lengths) >= 100
    if not (formats > 1 or has_participant or (has_duration and lead) or is_tier_in_ms):
        return Layout("label track", 3, end=1) if has_duration and _has_fractions(lengths) else None
    unit = 0.001 if is_ms else 1.0
    return Layout("ELAN text", (3 if has_duration else 2) * formats, end=formats, unit=unit)


def _repeats(rows: Cells, place: int, times: Sequence[float]) -> bool:
    if all(place < len(row) and TIMECODE.fullmatch(row[place]) for row in rows):
        return True
    column = _numbers(rows, place)
    in_ms = not _has_fractions(column) and _agree([time / 1000 for time in column], times)
    return in_ms or _agree(column, times)


def _agree(these: Sequence[float], those: Sequence[float]) -> bool:
    pairs = zip(these, those, strict=False)
    return len(these) == len(those) > 0 and all(abs(a - b) < 0.0025 for a, b in pairs)
