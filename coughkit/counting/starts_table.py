"""`count --starts`: a table that says when each file began."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

from coughkit.counting.batch import Source
from coughkit.data.clock import order_shown_by, parse_start
from coughkit.data.headings import FILE_COLUMNS
from coughkit.data.locating import path_parts
from coughkit.data.stamps import Stamp
from coughkit.data.tables import Table, read_table
from coughkit.data.text import is_missing, parse_number
from coughkit.data.time_text import read_typed
from coughkit.errors import CoughkitError

START_COLUMNS = (
    *("start", "start_time", "started", "begin", "datetime", "date_time", "timestamp"),
    *("start_datetime", "start_date", "recording_date", "date", "recording_time", "time"),
)
HALF_COLUMNS = ("am_pm", "ampm")
ZONE_COLUMNS = ("timezone", "time_zone", "tz", "utc_offset")
TIME_ALONE = re.compile(r"(?i)\d\d?([:h]\d\d|\s?[ap]\.?m).*|\d{4}(\d\d)?")
DATE_WITH_TIME = re.compile(r"\d[ T,]+\d\d?:\d\d|^\d{5}[.,]\d*[1-9]")
# A spreadsheet gives a date the time of midnight, and a time its own first day.
MIDNIGHT, NO_DAY = r"[ T]0?0:00(:00)?$", r"^(1899-12-3[01]|1900-01-01)[ T]"


def stamps_in_table(
    path: Path, sources: Sequence[Source], zone: str | None, date_order: str | None
) -> dict[str, Stamp]:
    """By the name of each source that has a row with a start."""
    table = read_table(path, FILE_COLUMNS)
    file, texts = table.require(*FILE_COLUMNS), _start_texts(table)
    if not any(texts):
        raise CoughkitError(f"{path} gives no file's start. Fill it in, or leave out --starts.")
    order = order_shown_by(texts) or date_order
    by_ending = defaultdict(list)
    for source in sources:
        parts = path_parts(source.path.as_posix())
        for first in range(len(parts)):
            by_ending[parts[first:]].append(source.name)
    patient = table.find("patient", "patient_id", "subject", "folder")
    stamps: dict[str, Stamp] = {}
    for index, (row, text) in enumerate(zip(table.rows, texts, strict=True)):
        if not text:
            continue
        parts = path_parts(row[file])
        within = (*path_parts(row[patient]), *parts) if patient else parts
        endings = (within, *(parts[first:] for first in range(max(1, len(parts) - 1))))
        names = next((by_ending[ending] for ending in endings if ending in by_ending), [])
        if len(names) != 1 or names[0] in stamps:
            cause = (
                "is listed twice, or could be several files" if names else "is not among the files"
            )
            raise table.error(index, f"'{row[file]}' {cause}. Give each once, with its folder.")
        try:
            moment, written = parse_start(text, zone, order), read_typed(text)
        except CoughkitError as error:
            raise table.error(index, str(error)) from None
        stamps[names[0]] = Stamp(moment, path.name, written.resolution_s if written else 1)
    return stamps


def _start_texts(table: Table) -> list[str]:
    """Each row's start as one text, from all the columns that hold a part of it; or ''."""
    headings = {name + zone: zone[1:] for name in START_COLUMNS for zone in ("", "_utc", "_local")}
    table.require(*headings)
    columns = [name for name in headings if name in table.columns]
    first = columns[0]
    if any(DATE_WITH_TIME.search(re.sub(MIDNIGHT, "", _as_time(row[first]))) for row in table.rows):
        columns = [first]
    qualifiers = [name for names in (HALF_COLUMNS, ZONE_COLUMNS) if (name := table.find(*names))]
    texts = []
    for row in table.rows:
        used = _start_cells({name: row[name] for name in columns if not is_missing(row[name])})
        parts = [*used.values(), *(row[name] for name in qualifiers if not is_missing(row[name]))]
        text = "" if is_missing(row[first]) else " ".join(parts)
        is_in_utc = any(headings[name] == "utc" for name in used)
        has_zone = re.search(r"(?i)(z|utc|gmt|\+00:?00)$", text)
        texts.append(f"{text} UTC" if text and is_in_utc and not has_zone else text)
    return texts


def _start_cells(cells: Mapping[str, str]) -> dict[str, str]:
    """By column: the first that is a whole start, or else a date and then a time."""
    cells = {name: _as_time(cell) for name, cell in cells.items()}
    times = {name: cell for name, cell in cells.items() if TIME_ALONE.fullmatch(cell)}
    dates = {name: cell for name, cell in cells.items() if name not in times}
    if not (dates and times):
        return dict(list(cells.items())[:1])
    (date_column, day), (time_column, time) = next(iter(dates.items())), next(iter(times.items()))
    day = re.sub(MIDNIGHT, "", day)
    if DATE_WITH_TIME.search(day):
        return {date_column: day}
    if re.fullmatch(r"\d{5}", day):
        day = parse_start(f"{day}.0").date().isoformat()
    return {date_column: day, time_column: time}


def _as_time(cell: str) -> str:
    """A spreadsheet's time of day as 23:30:00. Any other cell stays as it is."""
    if re.fullmatch(r"0[.,]\d+", cell):
        minutes, seconds = divmod(round((parse_number(cell) or 0) * 86400), 60)
        return f"{minutes // 60:02d}:{minutes % 60:02d}:{seconds:02d}"
    return re.sub(NO_DAY, "", cell)
