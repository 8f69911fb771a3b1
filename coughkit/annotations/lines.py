"""Splitting a list that has no header into cells, whatever separates them."""

import csv
import re
from collections import Counter
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from coughkit.annotations.marks import names_audio
from coughkit.data.text import key, parse_seconds, tidy
from coughkit.errors import CoughkitError

# The frequency range of a spectral selection, or a comment; not a spreadsheet's #VALUE!.
NO_LABEL = re.compile(r'"?(\\(?![\\\w])|#(?!N/A|[A-Z/0]+[!?]))')
PLAIN_NUMBER = re.compile(r"[0-9]{1,15}(\.[0-9]+)?")
TIMECODE = re.compile(r"\d+([:;]\d+){3}")
OTHER_UNIT = re.compile(r"\b(ms|msec|millis\w*|samples?|frames?|min|minutes)\b", re.IGNORECASE)
BAD_TIME = re.compile(r"-?\.?\d|#|(nan?|n/a|null|inf)$|\w+ \d+\.\d+$", re.IGNORECASE)
LONGEST_SPAN_S = 10


class Row(NamedTuple):
    """`lead` is how many cells come before the first time; None if there is no time."""

    line: int
    cells: list[str]
    separator: str
    lead: int | None


def split_rows(path: Path, text: str) -> list[Row]:
    """The rows from the first label on; a title above them is dropped."""
    lines = {
        number: line
        for number, line in enumerate(text.split("\n"), 1)
        if tidy(line).strip(',;"\t ') and not NO_LABEL.match(tidy(line))
    }
    is_bare = _are_bare_onsets([tidy(line) for line in lines.values() if re.match(r"\s*\d", line)])
    rows = [_row(n, line, "\t" if is_bare else _separator(tidy(line))) for n, line in lines.items()]
    if not rows:
        return []
    leads = Counter(row.lead for row in reversed(rows) if _is_label(row))
    if not leads:
        raise CoughkitError(
            f"{path} needs a header with a column named 'start_s', or a time on each line. It "
            f"starts: {next(iter(lines.values()))[:120]!r}."
        )
    lead = leads.most_common(1)[0][0]
    first = next(i for i, row in enumerate(rows) if row.lead == lead and _is_label(row))
    while first and _belongs_below(rows[first - 1], bool(lead)):
        first -= 1
    if first:
        _check_heading(path, lines[rows[first - 1].line], rows[first])
    for row in rows[first:]:
        if row.lead not in (lead, None) or _skips_a_cell(row):
            raise CoughkitError(
                f"{path}, line {row.line}: its start is missing, or not where the other lines "
                "have theirs. Correct or remove it."
            )
    return rows[first:]


def seconds_in(cell: str) -> float | None:
    """As `parse_seconds`, but quick for the plain numbers that fill a long list."""
    return float(cell) if PLAIN_NUMBER.fullmatch(cell) else parse_seconds(cell)


def is_time(cell: str) -> bool:
    """Whether it is written as one, even in video frames."""
    return seconds_in(cell) is not None or TIMECODE.fullmatch(cell) is not None


def _are_bare_onsets(lines: list[str]) -> bool:
    """'0.7 s' has no label, and '0,70' is one time unless all such lines make sense as spans."""
    if all(re.fullmatch(r"[\d.,:]+ ?(s|sec)", line) for line in lines):
        return bool(lines)
    if not all(re.fullmatch(r"[\d:]+(,\d+)?", line) for line in lines):
        return False
    if not all(re.fullmatch(r"\d{1,9},[1-9]\d{0,8}", line) for line in lines):
        return True
    spans = sorted((int(start), int(end)) for start, end in (line.split(",") for line in lines))
    overlap = any(later[0] < span[1] for span, later in pairwise(spans))
    return overlap or not all(0 <= end - start <= LONGEST_SPAN_S for start, end in spans)


def _separator(line: str) -> str:
    """Whatever sets the first time apart; a comma last, as it may be decimal."""
    if "\t" in line and any(map(is_time, line.split("\t"))):
        return "\t"
    rows = {s: _row(0, line, s) for s in "\t;| ," if s in line}
    leads = {separator: row.lead for separator, row in rows.items()}
    if len(line.split()) > 1 and line.split()[0].endswith(","):
        leads.pop(" ", None)
    possible = [separator for separator, lead in leads.items() if lead is not None]
    if possible and possible[0] == "\t":
        return "\t"
    possible.sort(key=lambda s: (not names_audio(rows[s].cells[0]), leads[s] != 0))
    return next(iter(possible or leads), "\t")


def _row(number: int, line: str, separator: str) -> Row:
    source = " ".join(line.split()) if separator == " " else line.strip(" ")
    cells = next(csv.reader([source[:100_000]], delimiter=separator, skipinitialspace=True), [])
    cells = [tidy(cell) for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    while cells and not cells[0]:
        cells.pop(0)
    lead = next((index for index, cell in enumerate(cells) if is_time(cell)), None)
    return Row(number, cells, separator, lead)


def _skips_a_cell(row: Row) -> bool:
    """A number, a gap and then times: an ELAN tier named '1', which would pass for an onset."""
    return row.lead == 0 and row.cells[1:2] == [""] and is_time(row.cells[2])


def _is_label(row: Row) -> bool:
    """After a word, one number could be part of a title: 'Night 1'."""
    if not row.lead:
        return row.lead == 0
    times = row.cells[row.lead : row.lead + 2]
    is_span = len(times) == 2 and is_time(times[1])
    return is_span or (row.separator != " " and (names_audio(row.cells[0]) or "." in times[0]))


def _belongs_below(row: Row, has_lead: bool) -> bool:
    """Whether a line above the first good label is a recording without any, or a bad label."""
    first = "".join(row.cells[:1])
    if has_lead:
        return names_audio(first) or _is_label(row)
    is_date = re.match(r"\d+[-/.]\d+[-/.]\d+", first)
    return _is_label(row) or bool(BAD_TIME.match(first) and not is_date)


def _check_heading(path: Path, above: str, first: Row) -> None:
    """Headings that are not understood may say that the numbers are not a start and an end."""
    heading = _row(0, above, first.separator).cells
    if [key(cell) for cell in heading[:2]] in (["start", "end"], ["onset", "offset"]):
        return  # a header whose cells are set apart by spaces
    # A title has spaces too, so there only a word for each column makes a heading.
    is_wordy = len(heading) == len(first.cells) and not any(map(str.isdigit, above))
    is_heading = len(heading) > 1 and len(first.cells) > 1 and (first.separator != " " or is_wordy)
    if is_heading or (len(first.cells) == 1 and OTHER_UNIT.search(above.replace("_", " "))):
        raise CoughkitError(
            f"{path} has the headings {', '.join(heading)[:120]!r}, and none of them is the start "
            "of a label. Name the columns start_s and end_s, or remove that line."
        )
