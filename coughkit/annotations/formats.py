"""Telling a label file's format from its content, and reading the simplest formats."""

import itertools
import re
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

from coughkit.annotations import label_studio
from coughkit.annotations.elan import read_eaf
from coughkit.annotations.headed import DURATIONS, ELAN_TIME, ENDS, STARTS, read_headed
from coughkit.annotations.lines import is_time
from coughkit.annotations.lists import read_list
from coughkit.annotations.marks import TEXT, LabelFile, Mark, checked_span
from coughkit.annotations.markup import parse_json, parse_xml
from coughkit.annotations.textgrid import CHRONOLOGICAL, read_textgrid
from coughkit.data.tables import MAX_TITLE_ROWS, OLD_EXCEL, XLSX, Table, parse_table, read_table
from coughkit.data.text import decode, guessed_code_page, key, parse_seconds, read_bytes, tidy
from coughkit.errors import CoughkitError

XML_SUFFIXES = (".eaf", ".svl", ".xml")
BINARY = {
    b"ooBinaryFile": "a binary Praat file. In Praat, use Save as text file",
    b"SQLite format": "a project or a database. In Audacity, use Export Labels",
}
REAPER_HEADER = re.compile(r"#\W+Name\W+Start\W+End\W+Length", re.IGNORECASE)
CUE = re.compile(r"^[ \t]*(\d[\d:.,]*)[ \t]*-->[ \t]*(\S*)[^\n]*", re.MULTILINE)
EXPECTED = (*STARTS, *label_studio.FLAT_HEADINGS)


def read_label_file(path: Path, encoding: str | None) -> LabelFile:
    """Its marks, whichever program wrote it."""
    raw = read_bytes(path)
    if raw.startswith((XLSX, OLD_EXCEL)):
        return _of_table(read_table(path, EXPECTED))
    for magic, advice in BINARY.items():
        if raw.startswith(magic):
            raise CoughkitError(f"{path} is {advice}.")
    declared = re.match(rb"<\?xml[^>]{0,60}encoding=[\"'](?!utf)([\w-]+)", raw, re.IGNORECASE)
    text, is_guessed = decode(path, raw, declared[1].decode() if declared else encoding)
    file = _of_text(path, text)
    if is_guessed:
        file.warnings.append(guessed_code_page("The text of {}"))
    return file


def _of_text(path: Path, text: str) -> LabelFile:
    suffix, opening = path.suffix.lower(), text[:2000].lstrip()
    if "ooTextFile" in opening[:200] or CHRONOLOGICAL in opening[:200] or suffix == ".textgrid":
        return read_textgrid(path, text)
    if re.match(r"<[?!]|<(sv|ANNOTATION_DOCUMENT)\b", opening) or suffix in XML_SUFFIXES:
        root = parse_xml(path, text)
        if root.tag not in ("ANNOTATION_DOCUMENT", "sv"):
            raise CoughkitError(
                f"{path} is XML (<{root.tag[:40]}>), but not ELAN's or Sonic Visualiser's. Export "
                "the labels as a table with start, end and label."
            )
        return _of_svl(path, root) if root.tag == "sv" else read_eaf(path, root)
    if re.match(r'(\[\s*)?\{\s*["}]|\[\s*(\]|\[|[\d.]+\s*[],])', opening) or suffix == ".json":
        return _of_json(path, text)
    if opening.startswith("WEBVTT") or CUE.search(opening):
        return _of_subtitles(path, text)
    if heading := _heading(text):
        table = parse_table(path, text, [heading])
        if REAPER_HEADER.search(opening):
            _check_reaper_unit(table)
        return _of_table(table)
    return read_list(path, text)


def _check_reaper_unit(table: Table) -> None:
    """Reaper writes times as its ruler shows them, without saying how; seconds have a point."""
    times = [row[name] for row in table.rows for name in ("start", "end") if row.get(name)]
    if times and all(map(str.isdecimal, times)):
        raise CoughkitError(
            f"{table.path} is a Reaper list in whole numbers, which could be samples or frames. "
            "Set Reaper's ruler to seconds and export again, or if they are seconds, rename "
            "'Start' to start_s."
        )


def _of_json(path: Path, text: str) -> LabelFile:
    values = parse_json(path, text)
    if label_studio.is_export(values):
        return label_studio.read_tasks(path, values)
    if values and isinstance(values[0], dict) and STARTS.keys() & map(key, values[0]):
        # A table's reader takes one object a line, or a list of them.
        is_lone = len(values) == 1 and text.lstrip().startswith("{")
        return read_headed(parse_table(path, f"[{text}]" if is_lone else text, list(STARTS)))
    rows: list[list[Any]] = [value if isinstance(value, list) else [value] for value in values]
    if text.strip() and all(row and type(row[0]) in (int, float) for row in rows):
        return read_list(path, "\n".join("\t".join(map(str, row)) for row in rows))
    raise CoughkitError(
        f"{path} is JSON, but not a Label Studio export, a list of onsets or a list of objects "
        "with a 'start'. Export the labels as one of these."
    )


def _of_table(table: Table) -> LabelFile:
    if not table.find(*STARTS) and label_studio.is_flat_table(table):
        return label_studio.read_flat_table(table)
    return read_headed(table)


def _heading(text: str) -> str | None:
    """A heading that marks out the header, if one of the first lines is a header."""
    filled = (line for line in text[:500_000].split("\n") if line.strip(',;|"\t '))
    lines = list(itertools.islice(filled, MAX_TITLE_ROWS))
    headers: list[tuple[int, str]] = []
    for line in lines:
        cells = [cell.strip(' "') for cell in re.split(r"[\t,;|]", line[:100_000])]
        names = [key(cell) for cell in cells]
        if not headers and re.search(r'\[\{\W+\w+"', line):
            return key(re.split(r"[\t,;|]", lines[0])[-1]) or None  # Label Studio's regions
        starts = [name for name in names if name in EXPECTED or ELAN_TIME.fullmatch(name)]
        has_end = any(name in ENDS or name in DURATIONS for name in names)
        if starts and not any(map(is_time, cells[:2] if has_end else cells)):
            headers.append((len(list(filter(None, names))), starts[0]))
    return max(headers, key=lambda header: header[0])[1] if headers else None


def _of_svl(path: Path, root: Element) -> LabelFile:
    """The instants, regions or boxes of Sonic Visualiser's layer, whose times are in samples."""
    file = LabelFile(path, "Sonic Visualiser layer")
    try:
        (model,) = (element for element in root.iter("model") if element.get("type") == "sparse")
        rate = float(model.attrib["sampleRate"])
        for number, point in enumerate(root.iter("point"), 1):
            first, length = float(point.attrib["frame"]), float(point.get("duration", 0))
            span = checked_span(path, f"point {number}", first / rate, (first + length) / rate)
            file.marks.append(Mark(*span, {TEXT: tidy(point.get("label", ""))}))
    except (KeyError, ValueError, ZeroDivisionError):
        raise CoughkitError(
            f"{path} is not one layer of instants or regions. In Sonic Visualiser, select that "
            "layer and use Export Annotation Layer."
        ) from None
    return file


def _of_subtitles(path: Path, text: str) -> LabelFile:
    """SubRip and WebVTT, in which Audacity and ELAN also export labels: a mark for each cue."""
    file = LabelFile(path, "subtitles")
    _, *pieces = CUE.split(text)
    if len(pieces) != 3 * text.count("-->"):
        raise CoughkitError(f"{path} has a cue whose times cannot be read. Export it again.")
    for number, index in enumerate(range(0, len(pieces), 3), 1):
        start, end, rest = pieces[index : index + 3]
        # After an empty line comes the next cue's number.
        label = re.split(r"\n\s*\n", rest)[0]
        span = checked_span(path, f"cue {number}", parse_seconds(start), parse_seconds(end))
        file.marks.append(Mark(*span, {TEXT: tidy(" ".join(label.split()))}))
    return file
