"""Label Studio's exports: JSON, and the flat rows of JSON-MIN, CSV and TSV."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import parse_qs, unquote, urlsplit

from coughkit.annotations.marks import LabelFile, Mark, checked_span, names_audio
from coughkit.annotations.markup import parse_json
from coughkit.data.tables import Table
from coughkit.data.text import key, parse_number, tidy
from coughkit.errors import CoughkitError

Record = Mapping[str, Any]
Region = tuple[str, Record]  # the name of the control that made it, and its value
UPLOAD_PREFIX = re.compile(r"^[0-9a-f]{8}-")
FLAT_HEADINGS = ("annotation_id", "lead_time")


def is_export(records: Sequence[Any]) -> bool:
    """Whether these JSON values are tasks or annotations, rather than the rows of a table."""
    return any(
        isinstance(record, dict)
        and (
            isinstance(record.get("data") or record.get("task"), dict)
            or ("annotation_id" in record and "start" not in record)
            or (any(map(_is_regions, record.values())) and bool(_recording(record, False)))
        )
        for record in records
    )


def read_tasks(path: Path, records: Sequence[Any]) -> LabelFile:
    """Submitted annotations only: never drafts, predictions or those that were cancelled."""
    file = LabelFile(path, "Label Studio", recordings={}, columns=[], is_complete=True)
    for number, record in enumerate(records, 1):
        try:
            # Cloud storage saves each annotation with its task inside it.
            task = record["task"] if isinstance(record.get("task"), dict) else record
            where, is_flat = f"task {task.get('id') or number}", "data" not in task
            name = _recording(task if is_flat else task["data"], bool(task.get("file_upload")))
            if not name:
                raise CoughkitError(
                    f"{path}, {where}: it names no audio file. Export a project that labels audio."
                )
            file.recordings.setdefault(name, [])
            given = task.get("annotations", task.get("completions", []))
            annotations = _flat(task) if is_flat else _full(given if task is record else [record])
            for annotator, regions in annotations:
                _add(file, where, name, annotator, regions)
        except (KeyError, TypeError, AttributeError, ValueError):
            raise CoughkitError(
                f"{path}, item {number}: not a task as Label Studio writes it. Export it again."
            ) from None
    if not file.marks and file.annotators:
        file.warnings.append(
            "There is no timed region in {}, so every annotated recording there has no coughs. "
            "If the project only classified whole recordings, these are not timed labels."
        )
    return file


def is_flat_table(table: Table) -> bool:
    """Whether it is Label Studio's CSV or TSV."""
    cells = (cell for row in table.rows for cell in row.values())
    return bool(table.find(*FLAT_HEADINGS)) or any(map(_is_json, cells))


def read_flat_table(table: Table) -> LabelFile:
    """CSV or TSV, whose cells hold the regions as JSON."""
    records = []
    with_regions = [n for n in table.columns if any(map(_is_json, table.cells(n)))]
    for index, (row, line) in enumerate(zip(table.rows, table.lines, strict=True)):
        for name in with_regions:
            if row[name] not in ("", "[]") and not _is_json(row[name]):
                raise table.error(index, f"'{name}' holds no list of regions. Export it again.")
        place = Path(f"{table.path}, line {line},")
        records.append(
            {
                table.headings[name]: parse_json(place, cell) if _is_json(cell) else cell
                for name, cell in row.items()
                if name != "data"
            }
        )
    return read_tasks(table.path, records)


def _is_json(cell: str) -> bool:
    return re.match(r"\[\s*\{", cell) is not None


def _is_regions(value: Any) -> bool:
    return isinstance(value, list) and any(isinstance(v, dict) and "start" in v for v in value)


def _recording(data: Record, is_upload: bool) -> str:
    """The audio's own name, without the address and the prefix that Label Studio gave it."""
    paths = {}
    for name, value in data.items():
        if isinstance(value, str) and len(value) < 4000:
            is_address = re.match(r"\w+://|/data/", value)
            address = urlsplit(value if is_address else "")
            local = parse_qs(address.query).get("d")
            paths[key(name)] = local[0] if local else unquote(address.path) or value
    path = paths.get("audio") or next(filter(names_audio, paths.values()), "")
    if is_upload or re.search(r"(^|/)upload/", path):
        return UPLOAD_PREFIX.sub("", tidy(path.rpartition("/")[2]))
    return tidy(path)


def _full(annotations: Iterable[Record]) -> Iterator[tuple[str, list[Region]]]:
    for annotation in annotations:
        if not (annotation.get("was_cancelled") or annotation.get("skipped")):
            regions = [
                (result.get("from_name", "label"), result["value"])
                for result in annotation["result"]
                if "start" in result.get("value", {})
            ]
            yield _annotator(annotation.get("completed_by")), regions


def _flat(row: Record) -> Iterator[tuple[str, list[Region]]]:
    regions = [(name, region) for name in row if _is_regions(row[name]) for region in row[name]]
    facts = {key(name): value for name, value in row.items()}
    is_cancelled = str(facts.get("was_cancelled")).lower() == "true"
    if (regions or facts.get("annotator") or facts.get("annotation_id")) and not is_cancelled:
        yield _annotator(facts.get("annotator")), regions


def _annotator(who: Any) -> str:
    name = who.get("email") or who.get("id") if isinstance(who, dict) else who
    return str(name or "unnamed")


def _add(file: LabelFile, where: str, name: str, annotator: str, regions: list[Region]) -> None:
    """A region's label, choices and remarks are saved apart; here they become its columns."""
    earlier = file.recordings[name]
    if annotator in earlier:
        annotator = f"{annotator} ({len(earlier) + 1})"
    earlier.append(annotator)
    texts: dict[tuple[float, float], dict[str, str]] = {}
    for control, value in regions:
        times = (parse_number(str(value.get(edge))) for edge in ("start", "end"))
        row = texts.setdefault(checked_span(file.path, where, *times), {})
        column = key(control)
        given = value.get("labels") or value.get("choices") or value.get("text") or []
        labels = [given] if isinstance(given, str) else given
        row[column] = " + ".join(dict.fromkeys(filter(None, [row.get(column), *map(tidy, labels)])))
        if column not in file.headings:
            file.columns.append(column)
            file.headings[column] = control
    file.marks += [Mark(*span, row, name, annotator=annotator) for span, row in texts.items()]
