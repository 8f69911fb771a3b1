"""CSV, TSV, xlsx and JSON tables as people save them. Every cell stays text until asked."""

import csv
import io
import itertools
import json
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from coughkit.data.text import (
    MAX_TEXT_BYTES,
    is_missing,
    key,
    parse_number,
    read_bytes,
    read_text,
    tidy,
)
from coughkit.errors import CoughkitError, suggest
from coughkit.system.files import FORMULA_STARTS

SEPARATORS = ",;\t|"
MAX_TITLE_ROWS, MAX_ROWS, MAX_COLUMNS = 50, 5_000_000, 2_000
POINT_DECIMAL = r"-?\d+\.(\d{1,2}|\d{4,})|-?\d{1,3}(,\d{3})+\.\d+"
COMMA_DECIMAL = r"-?\d+,(\d{1,2}|\d{4,})|-?\d{1,3}(\.\d{3})+,\d+"
XLSX, OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"  # their first bytes
TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".jsonl", ".ndjson")
Lines = Iterable[tuple[int, list[str]]]


@dataclass
class Table:
    """Rows by column `key`. For messages, each row's line and each column's written heading."""

    path: Path
    columns: list[str]
    rows: list[dict[str, str]]
    lines: list[int]
    headings: dict[str, str] = field(default_factory=dict)

    def find(self, *names: str) -> str | None:
        """The first of `names` that is a column."""
        return next((key(name) for name in names if key(name) in self.columns), None)

    def require(self, *names: str) -> str:
        """As `find`, with an error if there is none."""
        if (column := self.find(*names)) is None:
            raise CoughkitError(
                f"{self.path} has no column '{names[0]}'. {suggest(names[0], self.columns)}"
            )
        return column

    def cells(self, column: str) -> list[str]:
        """One for each row."""
        return [row[column] for row in self.rows]

    def error(self, row: int, problem: str) -> CoughkitError:
        """An error that points at the row with this index."""
        return CoughkitError(f"{self.path}, line {self.lines[row]}: {problem}")

    def numbers(
        self, column: str, parse: Callable[[str], float | None] = parse_number
    ) -> list[float | None]:
        """A column as numbers, None where missing. '1,234' among decimal points is refused."""
        cells = self.cells(column)
        has_points = any(re.fullmatch(POINT_DECIMAL, cell) for cell in cells)
        has_commas = any(re.fullmatch(COMMA_DECIMAL, cell) for cell in cells)
        numbers = []
        for index, cell in enumerate(cells):
            grouped = re.fullmatch(r"-?[1-9]\d{0,2}([.,])\d{3}", cell)
            if grouped and (has_points if grouped[1] == "," else has_commas):
                raise self.error(
                    index,
                    f"'{cell}' in '{column}' could be thousands or a decimal. Use one decimal "
                    "mark and no thousands mark.",
                )
            numbers.append(None if is_missing(cell) else parse(cell))
            if numbers[-1] is None and not is_missing(cell):
                raise self.error(
                    index, f"'{cell}' in '{column}' is not a number. Correct or empty it."
                )
        return numbers


def read_table(
    path: Path, expect: Sequence[str], encoding: str | None = None, sheet: str | None = None
) -> Table:
    """Read a table whose header holds at least one of the names in `expect`."""
    if path.is_file():
        with path.open("rb") as file:
            magic = file.read(4)
        if magic == OLD_EXCEL:
            raise CoughkitError(
                f"{path} is an old or locked Excel file. Save it as .xlsx or CSV, without a "
                "password."
            )
        if magic == XLSX:
            return _assemble(path, _workbook_lines(path, expect, sheet), expect)
    return parse_table(path, read_text(path, encoding), expect)


def parse_table(path: Path, text: str, expect: Sequence[str]) -> Table:
    """As `read_table`, of text that has been read already."""
    if re.match(r'\s*(\[\s*)?\{\s*["}]', text):
        return _assemble(path, _json_lines(path, text), expect)
    return _assemble(path, _delimited_lines(path, text, expect), expect)


def _header_index(lines: Sequence[tuple[int, list[str]]], expect: Sequence[str]) -> int | None:
    """The row that names an expected column; the widest, should a title mention one too."""
    wanted = set(map(key, expect))
    widths = {
        index: max(i for i, cell in enumerate(cells) if cell.strip())
        for index, (_, cells) in enumerate(lines)
        if any(key(cell) in wanted for cell in cells)
    }
    return max(widths, key=widths.__getitem__) if widths else None


def _assemble(path: Path, lines: Lines, expect: Sequence[str]) -> Table:
    filled = (line for line in lines if any(map(tidy, line[1])))
    top = list(itertools.islice(filled, MAX_TITLE_ROWS))
    start = _header_index(top, expect)
    if start is None:
        opening = f"It starts: {', '.join(top[0][1])[:120]!r}" if top else "It is empty"
        raise CoughkitError(
            f"{path} needs a header with a column named {' or '.join(map(repr, expect[:4]))}. "
            f"{opening}."
        )
    header = [key(cell) for cell in top[start][1]]
    columns = [name for name in header if name]
    if len(columns) > MAX_COLUMNS:
        raise CoughkitError(f"{path} has over {MAX_COLUMNS} columns. Keep the ones that you need.")
    if twice := [name for name in columns if columns.count(name) > 1]:
        raise CoughkitError(f"{path} has two columns named '{twice[0]}'. Rename one.")
    table = Table(path, columns, [], [], {key(c): tidy(c) for c in top[start][1] if key(c)})
    for number, raw in itertools.chain(top[start + 1 :], filled):
        cells = [_unguarded(tidy(cell)) for cell in raw]
        is_comment = cells[0].startswith("# ") and len(header) > 1 and not any(cells[1:])
        if is_comment or (key(cells[0]) == header[0] and [key(cell) for cell in cells] == header):
            continue
        table.lines.append(number)
        if any(cells[len(header) :]):
            raise table.error(
                -1,
                f"it has {len(cells)} cells under {len(header)} headings. Put quotes round any "
                "value that holds the separator.",
            )
        if len(table.rows) == MAX_ROWS:
            raise CoughkitError(f"{path} has over {MAX_ROWS} rows. Split it.")
        pairs = itertools.zip_longest(header, cells, fillvalue="")
        table.rows.append({name: cell for name, cell in pairs if name})
    return table


def _unguarded(cell: str) -> str:
    """Undo the ways in which text is protected from Excel: '-x and ="007"."""
    if cell.startswith("'") and cell[1:].startswith(FORMULA_STARTS):
        return cell[1:]
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def _delimited_lines(path: Path, text: str, expect: Sequence[str]) -> Lines:
    # Label Studio puts all of a night's regions in one cell.
    csv.field_size_limit(max(csv.field_size_limit(), len(text)))

    def split(source: str, separator: str) -> Iterator[tuple[int, list[str]]]:
        reader = csv.reader(io.StringIO(source), delimiter=separator, skipinitialspace=True)
        widest = 0
        try:
            for cells in reader:
                # Inside a stray quote, whole rows pass for the later lines of one cell.
                later = [line for cell in cells if "\n" in cell for line in cell.split("\n")[1:]]
                widest = max(widest, len(cells))
                if any(line.count(separator) >= max(1, widest - 1) for line in later):
                    raise csv.Error("a quote is opened and never closed")
                yield reader.line_num, cells
        except csv.Error as error:
            raise CoughkitError(
                f"{path}, before line {reader.line_num + 1}: {error}. Check its quotes."
            ) from None

    def header_width(separator: str) -> int:
        rows = [line for line in text[:500_000].split("\n") if line.strip(SEPARATORS + " ")]
        top = [next(split(row[:100_000], separator)) for row in rows[:MAX_TITLE_ROWS]]
        index = _header_index(top, expect)
        return 0 if index is None else len(top[index][1])

    return split(text, max(SEPARATORS, key=header_width))


def _json_lines(path: Path, text: str) -> Lines:
    number = 0
    try:
        records: list[tuple[int, Any]] = []
        if text.lstrip().startswith("["):
            records = list(enumerate(json.loads(text, parse_float=str, parse_int=str), 1))
        else:
            for number, line in enumerate(text.split("\n"), 1):
                if line.strip():
                    records.append((number, json.loads(line, parse_float=str, parse_int=str)))
        rows = [(n, {key(name): value for name, value in record.items()}) for n, record in records]
    except (ValueError, AttributeError, RecursionError) as error:
        raise CoughkitError(
            f"{path}, line {number or getattr(error, 'lineno', 1)}: not a JSON object. "
            "Write one object a line, or one list of objects."
        ) from None
    names = list(dict.fromkeys(name for _, row in rows for name in row))[: MAX_COLUMNS + 1]
    yield 0, names
    for number, row in rows:
        yield number, ["" if row.get(name) is None else str(row[name]) for name in names]


def _workbook_lines(path: Path, expect: Sequence[str], sheet: str | None) -> Lines:
    import openpyxl

    content = io.BytesIO(read_bytes(path))
    try:
        if sum(entry.file_size for entry in zipfile.ZipFile(content).infolist()) > MAX_TEXT_BYTES:
            raise CoughkitError(
                f"{path} unpacks to over {MAX_TEXT_BYTES / 1e6:g} MB. Save it as CSV."
            )
        with warnings.catch_warnings(action="ignore"):
            workbook = openpyxl.load_workbook(content, data_only=True)
    except (zipfile.BadZipFile, KeyError, OSError, ValueError, SyntaxError):
        raise CoughkitError(
            f"{path} is not a workbook that can be read. Save it again as .xlsx or CSV."
        ) from None
    pages = {page.title: page for page in workbook.worksheets}
    if sheet is not None and sheet not in pages:
        raise CoughkitError(f"{path} has no sheet '{sheet}'. {suggest(sheet, pages)}")
    sheets = {title: _sheet_lines(page) for title, page in pages.items() if sheet in (None, title)}
    usable = [
        title
        for title, lines in sheets.items()
        if _header_index(lines[:MAX_TITLE_ROWS], expect) is not None
    ]
    if len(usable) > 1:
        raise CoughkitError(
            f"{path} has the table on several sheets ({', '.join(usable)}). Name one with the "
            "'sheet' setting, or save it as CSV."
        )
    return sheets[usable[0]] if usable else next(iter(sheets.values()), [])


def _sheet_lines(page: Any) -> list[tuple[int, list[str]]]:
    merged = {
        (row, area.min_col): page.cell(area.min_row, area.min_col)
        for area in page.merged_cells.ranges
        for row in range(area.min_row, area.max_row + 1)
    }
    lines = []
    for row, cells in enumerate(page.iter_rows(max_col=min(page.max_column, MAX_COLUMNS + 1)), 1):
        texts = [_cell_text(merged.get((row, place), cell)) for place, cell in enumerate(cells, 1)]
        if any(texts):
            lines.append((row, texts))
    return lines


def _cell_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, int | float) and not isinstance(value, bool) and value == int(value):
        # Excel stores id 007 as 7 with the format 000.
        zeros = re.fullmatch("0+", cell.number_format or "")
        return str(int(value)).zfill(len(zeros[0]) if zeros else 0)
    return "" if value is None else str(value)
