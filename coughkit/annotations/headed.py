"""Tables of labels with a header: Raven's, ELAN's, DCASE's, marker lists and people's own."""

import itertools
import re
from collections.abc import Iterable, Sequence
from pathlib import PureWindowsPath

from coughkit.annotations.marks import (
    TEXT,
    LabelFile,
    Mark,
    checked_span,
    names_audio,
    unit_warnings,
)
from coughkit.annotations.words import is_unnamed
from coughkit.contracts import COUGH
from coughkit.data import headings
from coughkit.data.headings import with_units
from coughkit.data.tables import Table
from coughkit.data.text import is_missing, key, parse_number, parse_seconds
from coughkit.errors import CoughkitError

BARE_STARTS = (*headings.START_NAMES, *headings.LOOSE_START_NAMES)
STARTS = with_units(*BARE_STARTS)
ENDS, DURATIONS = with_units(*headings.END_NAMES), with_units(*headings.DURATION_NAMES)
# ELAN heads its times in the user's language, but never translates their format.
ELAN_TIME = re.compile(r".*?(_hh_mm_ss_ms|_ss_msec|_msec|_hh_mm_ss_ff|_pal|_ntsc|_smpte)")
NUMBER_OR_DATE = re.compile(r"[\W_]*\d[\d\WTZe]*(am|pm|m?s|sec|k?hz|db)?|-?inf\w*", re.IGNORECASE)
TIMECODE = re.compile(r"(\d+:\d+(?::\d+)?):(\d+)")
BESIDE_ONSETS = ("id", "index", "n", "no", "number", "value", "score", "channel")
EVEN_STEPS = 10
UNTIMED = "In {}, rows with no time were left out. If one is a cough, give its start."
Times = list[float | None]


def read_headed(table: Table) -> LabelFile:
    """A mark for each row; a row with no times names a recording that has none."""
    is_raven = "begin_time_s" in table.columns and bool(
        table.find("selection", "view", "begin_file", "begin_path", "file_offset_s")
    )
    elan_times = [name for name in table.columns if ELAN_TIME.fullmatch(name)]
    is_elan = any(re.search(r"\s-\s", table.headings[name]) for name in elan_times)
    starts, ends, used = _times(table, elan_times if is_elan else [])
    file_column = _file_column(table, is_raven)
    if is_raven:
        starts, ends = _in_own_files(table, file_column, starts, ends)
    file = LabelFile(table.path, "Raven table" if is_raven else "table", headings=table.headings)
    file.recordings = {} if file_column else {"": []}
    if (column := used[0]) and column in BARE_STARTS and "time_format" not in table.columns:
        file.warnings += unit_warnings(table.cells(column))
    tier, rater = table.find("tier", "tier_name"), table.find(*headings.ANNOTATOR_COLUMNS)
    for index, (row, start, end) in enumerate(zip(table.rows, starts, ends, strict=True)):
        name = _recording(table, index, file_column)
        annotators, annotator = file.recordings.setdefault(name, []), row.get(rater or "", "")
        if annotator not in annotators:
            annotators.append(annotator)
        if start is not None or end is not None:
            span = checked_span(table.path, f"line {table.lines[index]}", start, end)
            tier_name = (row[tier] or "tier") if tier else ""
            score = parse_number(row.get("score", ""))
            file.marks.append(Mark(*span, row, name, tier_name, annotator, score))
        elif not is_missing(row.get("event_label", "")):
            raise table.error(index, "a sound is named without its times. Give its onset.")
        elif COUGH in map(key, row.values()) or not (file_column or tier or rater):
            file.warnings.append(UNTIMED)
    file.recordings = {name: who or [""] for name, who in file.recordings.items()}
    file.tiers = list(dict.fromkeys(mark.tier for mark in file.marks if tier))
    file.omits_empty_tiers = bool(tier)
    spare = [name for name in table.columns if name not in (*used, *elan_times, file_column)]
    if is_elan and not tier:
        return _columns_as_tiers(file, [name for name in spare if name != "file_path"])
    if is_raven and "selection" in table.columns:
        file.marks = _each_selection_once(file.marks)
    if "time_format" in table.columns:  # Audition, whose Type is the kind of marker
        file.format, spare = "marker list", [name for name in spare if name != "type"]
    _fill_unnamed(table)
    file.columns = [name for name in spare if _could_be_labels(table, name)]
    return file


def _times(table: Table, elan_times: Sequence[str]) -> tuple[Times, Times, list[str | None]]:
    """Starts, ends, and the columns that gave them."""
    units = STARTS | ENDS | DURATIONS
    start, end, duration = (table.find(*names) for names in (STARTS, ENDS, DURATIONS))
    if start is None:
        alike = {u: [n for n in elan_times if n.endswith(u)] for u in headings.ELAN_UNITS}
        unit = next((unit for unit, names in alike.items() if len(names) > 1), None)
        if unit is None:
            raise CoughkitError(
                f"{table.path} has no column of starts in seconds. Name one start_s, or export "
                "the begin and end times as ss.msec."
            )
        start, end = alike[unit][:2]
        units = dict.fromkeys((start, end), headings.ELAN_UNITS[unit])
        duration = None
    starts = _seconds(table, start, units[start])
    ends: Times = _seconds(table, end, units[end]) if end else [None] * len(starts)
    if None in ends:
        lengths = _seconds(table, duration, units[duration]) if duration else [0.0] * len(starts)
        ends = [
            first + (length or 0) if last is None and first is not None else last
            for first, last, length in zip(starts, ends, lengths, strict=True)
        ]
    if start in with_units(*headings.LOOSE_START_NAMES) and not (end or duration):
        _check_onsets(table, start, starts)
    return starts, ends, [start, end, duration]


def _seconds(table: Table, column: str, unit: float) -> Times:
    if not any(re.search("hz|fps", row.get("time_format", ""), re.I) for row in table.rows):
        for index, row in enumerate(table.rows):
            if re.fullmatch(r"\d+\.\d+\.\d\d|\d+([:;]\d+){3}", row[column]):
                raise table.error(
                    index,
                    f"'{row[column]}' is in beats or video frames. Set the editor's ruler to "
                    "seconds, and export again.",
                )
        return [time and time * unit for time in table.numbers(column, parse_seconds)]
    return [_marker_time(table, index, column) for index in range(len(table.rows))]


def _marker_time(table: Table, index: int, column: str) -> float | None:
    """Audition writes times as its ruler shows them, and says how in Time Format."""
    cell, ruler = table.rows[index][column], table.rows[index]["time_format"].lower()
    rate = re.fullmatch(r"(?:[a-z ]+ )?([1-9]\d*)(?:\.0+)? ?(hz|fps)", ruler)
    timecode = TIMECODE.fullmatch(cell)
    if not cell or ruler == "decimal":
        return parse_seconds(cell)
    if rate and rate[2] == "hz" and (samples := parse_number(cell)) is not None:
        return samples / int(rate[1])
    if rate and rate[2] == "fps" and timecode:
        return (parse_seconds(timecode[1]) or 0) + int(timecode[2]) / int(rate[1])
    raise table.error(
        index, f"'{cell}' as '{ruler}' cannot be read. Export with a decimal time display."
    )


def _check_onsets(table: Table, column: str, starts: Times) -> None:
    """Under a heading such as 'time', rows could as well be a detector's frames or hours."""
    for name in table.columns:
        if {"start", "stop"} <= (said := {key(row[name]) for row in table.rows}) and len(said) < 4:
            raise CoughkitError(
                f"{table.path} has one row for each start and another for each stop. Export one "
                "row for each sound, with both its times (in BORIS, aggregated events)."
            )
    times = [time for time in starts if time is not None]
    steps = {round(later - time, 2) for time, later in itertools.pairwise(times) if later > time}
    has_measures = any(
        name not in (column, *BESIDE_ONSETS, *headings.LABEL_COLUMNS, *headings.CONTEXT_COLUMNS)
        and any(parse_number(row[name]) is not None for row in table.rows)
        for name in table.columns
    )
    if has_measures or (len(times) > EVEN_STEPS and steps and max(steps) - min(steps) < 0.02):
        raise CoughkitError(
            f"{table.path} looks like measurements over time, not labels. If each row is one "
            f"sound, rename '{table.headings[column]}' to start_s."
        )


def _file_column(table: Table, is_raven: bool) -> str | None:
    if is_raven and (named := [n for n in ("begin_file", "begin_path") if n in table.columns]):
        return max(named, key=lambda name: len(set(table.cells(name))))
    of_audio = (n for n in table.columns if table.rows and all(map(names_audio, table.cells(n))))
    return table.find(*headings.FILE_COLUMNS) or next(of_audio, None)


def _recording(table: Table, index: int, column: str | None) -> str:
    if column is None:
        return ""
    name = table.rows[index][column]
    if not name:
        raise table.error(index, f"'{column}' is empty. Name the recording on every row.")
    if key(name) in headings.TOTALS:
        raise table.error(index, "a row of totals is no label. Remove it.")
    return PureWindowsPath(name).stem if name.lower().endswith(".eaf") else name


def _in_own_files(
    table: Table, column: str | None, starts: Times, ends: Times
) -> tuple[Times, Times]:
    """Raven's Begin Time runs on through a sequence of files; File Offset starts again in each."""
    offset = table.find("file_offset_s", "file_offset")
    offsets = table.numbers(offset, parse_seconds) if offset else starts
    is_sequence = any(abs((a or 0) - (b or 0)) > 0.01 for a, b in zip(starts, offsets, strict=True))
    files = set(table.cells(column)) if column else set()
    if (len(files) > 1 and not offset) or (is_sequence and not column):
        raise CoughkitError(
            f"{table.path} is a Raven table of several files, whose times run on from one to the "
            "next. In Raven, add the measurements Begin File and File Offset, and save it again."
        )
    return offsets, [
        end if start is None or end is None or at is None else round(at + end - start, 9)
        for start, end, at in zip(starts, ends, offsets, strict=True)
    ]


def _each_selection_once(marks: Iterable[Mark]) -> list[Mark]:
    """Raven lists a selection again for every view and channel."""
    selections: dict[object, Mark] = {}
    for mark in marks:
        same = (mark.recording, mark.annotator, mark.texts["selection"], round(mark.start_s, 2))
        first = selections.get(same, mark)
        texts = {name: text or mark.texts[name] for name, text in first.texts.items()}
        selections[same] = first._replace(texts=texts)
    return list(selections.values())


def _columns_as_tiers(file: LabelFile, columns: Sequence[str]) -> LabelFile:
    """ELAN writes a column for each tier, which is empty in the other tiers' rows."""
    names = {name: file.headings[name] for name in columns}
    rows, file.marks = file.marks, []
    for mark in rows:
        filled = [name for name in names if mark.texts[name] or len(names) == 1]
        if not filled:
            raise CoughkitError(
                f"{file.path} has an empty annotation at {mark.start_s:g} s, whose tier cannot be "
                "told. Give the .eaf file, or export only the tier of coughs."
            )
        file.marks += [mark._replace(texts={TEXT: mark.texts[n]}, tier=names[n]) for n in filled]
    file.format, file.tiers, file.headings = "ELAN text", list(names.values()), {}
    return file


def _fill_unnamed(table: Table) -> None:
    """A marker's label is typed as its name or as its description, whichever came to hand."""
    if "name" in table.columns and "description" in table.columns:
        for row in table.rows:
            if is_unnamed(row["name"]):
                row["name"] = row["description"]
            row["description"] = row["description"] or row["name"]


def _could_be_labels(table: Table, column: str) -> bool:
    if column in headings.LABEL_COLUMNS or headings.CLASS_CODES.fullmatch(column):
        return True
    cells = set(table.cells(column))
    if COUGH in column and cells <= {"0", "1", ""}:
        return True
    return column not in headings.CONTEXT_COLUMNS and (
        all(map(is_unnamed, cells))
        or not all(is_missing(c) or NUMBER_OR_DATE.fullmatch(c) or names_audio(c) for c in cells)
    )
