"""Timed labels from Audacity, Praat TextGrid and tables."""

import csv
import re
import unicodedata
from collections.abc import Collection, Iterable
from dataclasses import replace
from pathlib import Path

from coughkit.contracts import COUGH, NEGATIVE, POSITIVE, UNSURE, Event
from coughkit.data.tables import Table, read_table
from coughkit.data.text import class_name, key, parse_number, parse_seconds, read_text, tidy
from coughkit.data.textgrid import read_tiers
from coughkit.errors import CoughkitError
from coughkit.progress import log

LABEL_SUFFIXES = (".txt", ".textgrid", ".csv", ".tsv", ".xlsx")
FILE_COLUMNS = (
    "file",
    "path",
    "filename",
    "file_name",
    "filepath",
    "file_path",
    "audio",
    "audio_file",
    "audio_path",
    "wav",
    "recording",
)
SUBJECT_COLUMNS = tuple(
    word + ending
    for word in ("subject", "patient", "participant", "person", "speaker")
    for ending in ("_id", "id", "", "_no", "_nr", "_number", "_code")
)
START_NAMES = ("start", "start_time", "starttime", "onset", "begin", "begin_time", "tmin", "xmin")
END_NAMES = ("end", "end_time", "endtime", "offset", "stop", "stop_time", "tmax", "xmax")
UNITS = {"_s": 1.0, "": 1.0, "_sec": 1.0, "_secs": 1.0, "_seconds": 1.0, "_ms": 0.001}
LABEL_COLUMNS = (
    *("label", "labels", "event_label", "event_type", "sound", "annotation"),
    *("class", "category", "type", "event", "text"),
)
MAX_SECONDS = 366 * 86_400
# The frequency range of a spectral selection, or a comment; not a spreadsheet's #VALUE!.
NO_LABEL = re.compile(r"\\|#(?!N/A|[A-Z/0]+[!?])")
UNSURE_WORDS = re.compile(r"\?|\b(unsure|uncertain|maybe|not sure|possible|possibly|doubtful)\b")
COUGH_WORDS = re.compile(
    r"[\d\s.,]*|c\d*|(?!.*\b(no|non|not)[ -]?(a )?cough).*\bcough(s|ing)?\d*\b.*"
)


def read_events(
    path: Path, cough_labels: Collection[str] = (), encoding: str | None = None
) -> dict[str, list[Event]]:
    """Events in order of time, by the file that they belong to ('' where none is named).

    Coughs are labelled `COUGH`: those marked 'cough', 'c', a number, one of `cough_labels`, or
    (except in a TextGrid) nothing. Doubtful marks are `UNSURE`; other sounds keep their label.
    """
    is_workbook = path.suffix.lower() == ".xlsx"
    text = "" if is_workbook else read_text(path, encoding)
    also = {_plain(label) for label in cough_labels}
    found: dict[str, list[Event]]
    if "ooTextFile" in text[:200] or path.suffix.lower() == ".textgrid":
        found = {"": _textgrid_events(path, text, also)}
    elif not is_workbook and _is_headerless(text):
        found = {"": _audacity_events(path, text)}
    else:
        starts = [name + unit for unit in UNITS for name in START_NAMES]
        found = _table_events(read_table(path, starts, encoding))
    kinds = _kinds({event.label for events in found.values() for event in events}, also)
    named = {
        file: _in_order(path, [replace(event, label=kinds[event.label]) for event in events])
        for file, events in found.items()
    }
    labels = {event.label for events in named.values() for event in events}
    if labels and not labels & {COUGH, UNSURE}:
        log.warning(
            "%s marks no cough, only: %s. If one of these means a cough, name it with "
            "--cough-label, or in a recipe with dataset.cough_labels.",
            path,
            ", ".join(sorted(labels)[:8]),
        )
    return named


def audacity_text(events: Iterable[Event]) -> str:
    """A label track that Audacity imports."""
    return "".join(f"{event.start_s:.3f}\t{event.end_s:.3f}\t{event.label}\n" for event in events)


def subject_key(written: str) -> str:
    """A person's id as it is compared: 'P01' and 'p1' are one, and so are '007' and '7.0'."""
    return re.sub(r"(?<!\d)0+(?=\d)", "", written.casefold().removesuffix(".0"))


def _plain(label: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", tidy(label)).casefold().replace("_", " ").split())


def _kind(label: str, also: Collection[str]) -> str:
    text = _plain(label)
    if text in also:
        return COUGH
    if UNSURE_WORDS.search(text):
        return UNSURE
    return COUGH if COUGH_WORDS.fullmatch(text) else text


def _kinds(labels: Collection[str], also: Collection[str]) -> dict[str, str]:
    """What each of a file's labels means. Nothing but 0 and 1 is no and yes, not a numbering."""
    answers = {label: class_name(label) for label in labels}
    kinds = {label: _kind(label, also) for label in labels}
    if set(answers.values()) <= {NEGATIVE, POSITIVE, None}:
        for label, answer in answers.items():
            # Single letters such as t and y could as well be codes for other sounds.
            if answer and not (len(label) == 1 and label.isalpha()) and _plain(label) not in also:
                kinds[label] = COUGH if answer == POSITIVE else "no cough"
    return kinds


def _in_order(path: Path, events: list[Event]) -> list[Event]:
    """Sorted, and each once: Raven, for one, lists a selection again for every view."""
    distinct = {(event.start_s, event.end_s, event.label): event for event in events}
    if len(distinct) < len(events):
        log.warning("%s repeats %d label(s); each is read once.", path, len(events) - len(distinct))
    return [distinct[span] for span in sorted(distinct)]


def _event(
    path: Path,
    line: int,
    start: float | None,
    end: float | None,
    label: str,
    score: float | None = None,
) -> Event:
    if start is None or end is None or start < 0 or end < start:
        raise CoughkitError(
            f"{path}, line {line}: a label needs a start and an end in seconds, with 0 <= start "
            "<= end. Correct or remove it."
        )
    if end > MAX_SECONDS:
        raise CoughkitError(
            f"{path}, line {line}: {end:g} s is over a year. Give times in seconds from the start "
            "of the recording."
        )
    return Event(start, end, label, score)


def _is_headerless(text: str) -> bool:
    starts = "|".join(START_NAMES)
    for line in text[:20_000].split("\n"):
        if re.match(r'\s*"?-?\.?\d[\d.,:eE+-]*"?[\s;,]+"?-?\.?\d', line):
            return True
        if re.search(rf"(^|[,;\t|{{])\s*\"?({starts})(?![a-z])", line, re.IGNORECASE):
            return False
    return not any(line.strip() and not line.startswith("#") for line in text.split("\n"))


def _audacity_events(path: Path, text: str) -> list[Event]:
    events: list[Event] = []
    above = ""
    for number, line in enumerate(map(tidy, text.split("\n")), 1):
        if not line.strip(',;"\t ') or NO_LABEL.match(line):
            continue
        if not events and not re.match(r'"?-?\.?\d', line):
            above = line
            continue
        separator = _separator(line)
        cells = _cells(line, separator)
        if not events:
            heading = _cells(above, separator)
            # A title has spaces too, so there only a word for each column makes a heading.
            is_wordy = len(heading) == len(cells) and not any(map(str.isdigit, above))
            if len(heading) > 1 and (separator != " " or is_wordy):
                _check_heading(path, heading)
        start, end, *label = [*cells, "", ""]
        events.append(
            _event(path, number, parse_seconds(start), parse_seconds(end), " ".join(label).strip())
        )
    return events


def _separator(line: str) -> str:
    """Whatever follows the first time; a comma only if nothing else does, as it may be decimal."""
    for separator in "\t;|":
        first, follows, _ = line.partition(separator)
        if follows and parse_seconds(first.strip(' "')) is not None:
            return separator
    return " " if re.match(r'"?[\d.,:]*\d"?\s+"?\.?\d', line) else ","


def _cells(line: str, separator: str) -> list[str]:
    """The cells of a line, without the empty ones at its end."""
    source = " ".join(line.split()) if separator == " " else line
    cells = next(csv.reader([source[:10_000]], delimiter=separator, skipinitialspace=True), [])
    cells = [tidy(cell) for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _check_heading(path: Path, cells: list[str]) -> None:
    """Headings that are not understood may say that the numbers are not a start and an end."""
    if [key(c) for c in cells[:2]] != ["from", "to"]:
        raise CoughkitError(
            f"{path} has the headings {', '.join(cells)[:120]!r}, and none of them is the start "
            "of a label. Name the columns start_s and end_s, or remove that line."
        )


def _table_events(table: Table) -> dict[str, list[Event]]:
    def seconds(names: Iterable[str]) -> list[float | None] | None:
        for name in names:
            for unit, factor in UNITS.items():
                if name + unit in table.columns:
                    return [t and t * factor for t in table.numbers(name + unit, parse_seconds)]
        return None

    starts = seconds(START_NAMES) or []
    lengths = seconds(["duration", "length"]) or [0.0] * len(starts)
    ends = seconds(END_NAMES) or [
        s if s is None else s + (d or 0) for s, d in zip(starts, lengths, strict=True)
    ]
    file_column = table.find(*FILE_COLUMNS)
    label_column = table.find(*LABEL_COLUMNS, "is_cough", "cough")
    found: dict[str, list[Event]] = {} if file_column else {"": []}
    for row, line, start, end in zip(table.rows, table.lines, starts, ends, strict=True):
        if file_column and not row[file_column]:
            raise CoughkitError(
                f"{table.path}, line {line}: '{file_column}' is empty. Name the recording on "
                "every row."
            )
        if file_column and key(row[file_column]) in ("total", "totals", "sum"):
            raise CoughkitError(
                f"{table.path}, line {line}: a row of totals is no label. Remove it."
            )
        events = found.setdefault(row[file_column] if file_column else "", [])
        if start is not None or end is not None:  # a row with no times: a file with no coughs
            label = row[label_column] if label_column else ""
            events.append(
                _event(table.path, line, start, end, label, parse_number(row.get("score", "")))
            )
    return found


def _textgrid_events(path: Path, text: str, also: Collection[str]) -> list[Event]:
    """The marks of the tier of coughs, and as unsure those of any tier named so."""
    try:
        tiers = read_tiers(text, MAX_SECONDS)
    except ValueError:
        raise CoughkitError(
            f"{path} is a TextGrid that is cut short or damaged. Save it again from Praat."
        ) from None
    unsure = [mark for name, marks in tiers if _kind(name, ()) == UNSURE for mark in marks]
    tiers = [tier for tier in tiers if _kind(tier[0], ()) != UNSURE]
    named = [tier for tier in tiers if COUGH in tier[0].lower() and _kind(tier[0], ()) == COUGH]
    with_coughs = [tier for tier in tiers if any(_kind(e.label, also) == COUGH for e in tier[1])]
    chosen = named or with_coughs or tiers[:1]
    if len(chosen) > 1:
        names = ", ".join(name for name, _ in chosen)
        raise CoughkitError(
            f"{path} marks coughs in several tiers ({names}). Put 'cough' in the name of only the "
            "one to use."
        )
    marks = [mark for _, own in chosen for mark in own]
    return marks + [replace(mark, label=UNSURE) for mark in unsure]
