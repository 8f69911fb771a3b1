"""Timed labels from Audacity, Praat TextGrid and tables."""

import re
from collections.abc import Collection, Iterable
from pathlib import Path

from coughkit.contracts import COUGH, UNSURE, Event
from coughkit.data.tables import Table, read_table
from coughkit.data.text import key, parse_number, parse_seconds, read_text, tidy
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
START_NAMES = ("start", "start_time", "onset", "begin", "begin_time", "tmin", "xmin")
END_NAMES = ("end", "end_time", "offset", "stop", "stop_time", "tmax", "xmax")
UNITS = {"_s": 1.0, "": 1.0, "_sec": 1.0, "_seconds": 1.0, "_ms": 0.001}
LABEL_COLUMNS = ("label", "event_label", "event", "text", "annotation", "class", "type")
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
    found: dict[str, list[Event]]
    if "ooTextFile" in text[:200]:
        found = {"": _textgrid_events(path, text)}
    elif not is_workbook and _is_headerless(text):
        found = {"": _audacity_events(path, text)}
    else:
        starts = [name + unit for name in START_NAMES for unit in UNITS]
        found = _table_events(read_table(path, starts, encoding))
    also = {key(label) for label in cough_labels}
    named = {
        file: sorted(
            (Event(e.start_s, e.end_s, _kind(e.label, also), e.score) for e in events),
            key=lambda event: event.start_s,
        )
        for file, events in found.items()
    }
    labels = {event.label for events in named.values() for event in events}
    if labels and not labels & {COUGH, UNSURE}:
        log.warning(
            "%s marks no cough, only: %s. If one of these means a cough, name it in cough_labels.",
            path,
            ", ".join(sorted(labels)[:8]),
        )
    return named


def audacity_text(events: Iterable[Event]) -> str:
    """A label track that Audacity imports."""
    return "".join(f"{event.start_s:.3f}\t{event.end_s:.3f}\t{event.label}\n" for event in events)


def _kind(label: str, also: Collection[str]) -> str:
    text = " ".join(tidy(label).casefold().replace("_", " ").split())
    if UNSURE_WORDS.search(text):
        return UNSURE
    return COUGH if key(text) in also or COUGH_WORDS.fullmatch(text) else text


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
    for number, line in enumerate(text.split("\n"), 1):
        line = tidy(line)
        # A backslash starts the frequency range of a spectral selection.
        is_title = not events and not re.match(r'"?[-.\d]', line)
        if not line.strip(",;") or line.startswith(("\\", "#")) or is_title:
            continue
        if "\t" in line or ";" in line:
            cells = re.split(r"\t" if "\t" in line else ";", line, maxsplit=2)
        elif re.match(r"[\d.,:]*\d +\d", line):
            cells = line.split(maxsplit=2)
        else:
            cells = line.split(",", 2)
        start, end, label = [cell.strip(' "\t;') for cell in [*cells, "", ""][:3]]
        events.append(_event(path, number, parse_seconds(start), parse_seconds(end), label))
    return events


def _table_events(table: Table) -> dict[str, list[Event]]:
    def seconds(names: Iterable[str]) -> list[float | None] | None:
        for name in names:
            for unit, factor in UNITS.items():
                if name + unit in table.columns:
                    return [t and t * factor for t in table.numbers(name + unit, parse_seconds)]
        return None

    starts = seconds(START_NAMES) or []
    lengths = seconds(["duration"]) or [0.0] * len(starts)
    ends = seconds(END_NAMES) or [
        s if s is None else s + (d or 0) for s, d in zip(starts, lengths, strict=True)
    ]
    file_column, label_column = table.find(*FILE_COLUMNS), table.find(*LABEL_COLUMNS)
    found: dict[str, list[Event]] = {} if file_column else {"": []}
    for row, line, start, end in zip(table.rows, table.lines, starts, ends, strict=True):
        if file_column and not row[file_column]:
            raise CoughkitError(
                f"{table.path}, line {line}: '{file_column}' is empty. Name the recording on "
                "every row."
            )
        events = found.setdefault(row[file_column] if file_column else "", [])
        if start is not None or end is not None:  # a row with no times: a file with no coughs
            label = row[label_column] if label_column else ""
            events.append(
                _event(table.path, line, start, end, label, parse_number(row.get("score", "")))
            )
    return found


def _textgrid_events(path: Path, text: str) -> list[Event]:
    """Long and short TextGrids hold the same run of strings and numbers."""
    pattern = r'"((?:[^"]|"")*)"|\[[^\]\n]*\]|![^\n]*|(?<![\w.])(-?\d[\d.,]*(?:[eE][-+]?\d+)?)'
    tokens = iter(
        [m[1] if m[2] is None else m[2] for m in re.finditer(pattern, text) if m.lastindex][4:]
    )
    tiers: list[tuple[str, list[Event]]] = []
    try:
        for _ in range(int(next(tokens))):
            kind, name, _start, _end, size = (next(tokens) for _ in range(5))
            marks = []
            for _ in range(int(size)):
                start = parse_number(next(tokens))
                end = parse_number(next(tokens)) if kind == "IntervalTier" else start
                if start is None or end is None or end < start:
                    raise ValueError
                if label := tidy(next(tokens).replace('""', '"')):
                    marks.append(Event(start, end, label))
            tiers.append((name, marks))
    except (StopIteration, RuntimeError, ValueError):
        raise CoughkitError(
            f"{path} is a TextGrid that is cut short or damaged. Save it again from Praat."
        ) from None
    with_coughs = [tier for tier in tiers if any(_kind(e.label, ()) == COUGH for e in tier[1])]
    chosen = [tier for tier in tiers if "cough" in tier[0].lower()] or with_coughs or tiers[:1]
    if len(chosen) > 1:
        names = ", ".join(name for name, _ in chosen)
        raise CoughkitError(
            f"{path} marks coughs in several tiers ({names}). Put 'cough' in the name of only the "
            "one to use."
        )
    return chosen[0][1] if chosen else []
