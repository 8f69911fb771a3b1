"""What the columns of a user's table mean: who, and with which attributes."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import PurePath
from unicodedata import normalize

from coughkit.data.covariates import Value
from coughkit.data.headings import SUBJECT_COLUMNS, subject_key
from coughkit.data.people import id_in_path
from coughkit.data.tables import Table
from coughkit.data.text import WITH_UNIT, class_names, is_missing, key, parse_number
from coughkit.errors import CoughkitError
from coughkit.system.severity import RankedWarning, Severity
from coughkit_plugins.datasets.dates import read_dates, read_hours

SEXES = {"m": "male", "man": "male", "f": "female", "w": "female", "woman": "female"}
SEXES |= {"male": "male", "female": "female"}
CODES = re.compile(r"(.*_)?(site|centre|center|clinic|hospital|device|source|ward|batch|id|code)")
MOSTLY, MANY = 0.7, 8
YEARS = ("y", "yr", "yrs", "year", "yo", "y_o", "years_old", "year_old", "jahre", "ans", "años")
LITRES = ("litre", "litres", "liter", "liters")
SAME_UNITS = dict.fromkeys(YEARS, "years") | dict.fromkeys(LITRES, "l")
NUMERAL = re.compile(r"(?i)\d|i{1,3}|iv|v")
MISSING_CODE = re.compile(r"-[1789]|-?(9{2,}[789]?|8{3,}|7{3,})")
FAR_OUT, MAX_YEARS_APART = 3, 10  # times the range of the other values; one person's ages


def subject_column(table: Table, others: Collection[str]) -> str | None:
    """The column, outside `others`, that plainly names people. Two that disagree are refused."""
    candidates = [name for name in SUBJECT_COLUMNS if name in table.columns and name not in others]
    people = {name: [subject_key(row[name]) for row in table.rows] for name in candidates}
    joint = len(set(zip(*people.values(), strict=True)))
    if any(len(set(ids)) != joint for ids in people.values()):
        raise CoughkitError(
            f"In {table.path}, {' or '.join(candidates)} could name the person. Choose with "
            "dataset.subject=COLUMN."
        )
    return next(iter(candidates), None)


def subject_pattern(pattern: str | None, subject: str | None) -> re.Pattern[str] | None:
    """The setting of that name, compiled. The setting `subject` is its rival."""
    if pattern and subject:
        raise CoughkitError("Give dataset.subject or dataset.subject_pattern, and not both.")
    try:
        return re.compile(pattern) if pattern else None
    except re.error as error:
        raise CoughkitError(
            f"dataset.subject_pattern is not a regular expression: {error}."
        ) from None


def ids_in_paths(pattern: re.Pattern[str], paths: Sequence[PurePath]) -> list[str | None]:
    """The person in each path, which is from the data's folder."""
    ids = [id_in_path(pattern, path) for path in paths]
    if None in ids:
        raise CoughkitError(
            f"{paths[ids.index(None)]} does not match dataset.subject_pattern. Rename it, or widen "
            "the pattern."
        )
    return ids


def one_spelling(ids: Sequence[str | None], notes: list[str]) -> list[str | None]:
    """Ids that differ only in case, leading zeros or a dash become one: the safe side of a leak."""
    first: dict[str, str] = {}
    subjects = [written and first.setdefault(_id_key(written), written) for written in ids]
    if merged := {a: b for a, b in zip(ids, subjects, strict=True) if a != b}:
        pairs = ", ".join(f"'{a}' and '{b}'" for a, b in list(merged.items())[:3])
        notes.append(
            f"{len(merged)} subject id(s) differ from another only in case, leading zeros or "
            f"a dash, and were kept together: {pairs}."
        )
    return subjects


def _id_key(written: str) -> str:
    return subject_key(re.sub(r"(?<=[^\W\d_])[\W_]+(?=\d)", "", written))


def shared_ids(
    subjects: Sequence[str | None], attributes: Mapping[str, Sequence[Value]], column: str | None
) -> list[str]:
    """A warning, if one id seems to stand for several people."""
    odd: dict[str, str] = {}
    for name in (name for name in ("sex", "gender", "age") if name in attributes):
        seen = defaultdict(set)
        for subject, value in zip(subjects, attributes[name], strict=True):
            if subject and value is not None:
                seen[subject].add(value)
        for subject, values in seen.items():
            ages = [value for value in values if isinstance(value, float)]
            if max(ages) - min(ages) > MAX_YEARS_APART if ages else len(values) > 1:
                odd.setdefault(subject, name)
    if not odd:
        return []
    subject, name = next(iter(odd.items()))
    text = (
        f"{len(odd)} id(s) seem to be of more than one person: '{subject}' has different values of "
        f"'{name}'. Each id is still taken for one person. Correct the table; or if ids start "
        f"again at each site, set dataset.subject=site+{column or 'ID'}."
    )
    return [RankedWarning(text, Severity.DOUBTFUL_DATA)]


def attribute_column(table: Table, column: str, notes: list[str]) -> Sequence[Value]:
    """Numbers where most cells are numbers and the column is no code; dates; or else categories."""
    cells = table.cells(column)
    if column in ("sex", "gender"):
        return [
            None if is_missing(cell) else SEXES.get(key(normalize("NFKC", cell)), cell.casefold())
            for cell in cells
        ]
    categories = class_names(cells)
    filled = [row for row, cell in enumerate(cells) if not is_missing(cell)]
    written = {cells[row] for row in filled}
    if moments := read_dates(column, written, notes) or read_hours(written):
        return [moments.get(cell) for cell in cells]
    is_graded = all(map(NUMERAL.fullmatch, written)) and not all(map(str.isdigit, written))
    if is_graded or CODES.fullmatch(column):
        return categories
    bare = _without_unit(cells)
    odd = [row for row in filled if parse_number(bare[row]) is None]
    if len(odd) > (1 - MOSTLY) * len(filled):
        if len({cells[row] for row in filled if re.match(r"[-<>≤≥~]?\s*\d", cells[row])}) > MANY:
            notes.append(
                f"'{column}' looks numeric but was read as {len(set(categories) - {None})} "
                f"categories, because of values such as '{cells[odd[0]]}' on line "
                f"{table.lines[odd[0]]}. That hides any link with the label: write plain numbers, "
                "all in one unit, or dates as 2026-03-01."
            )
        return categories
    if len({parse_number(bare[row]) for row in filled} - {None}) <= 2:
        return categories
    if odd:
        notes.append(
            f"{len(odd)} value(s) of '{column}' are not numbers and count as unknown, such as "
            f"'{cells[odd[0]]}' on line {table.lines[odd[0]]}. Correct them if they matter."
        )
    numeric = [{column: "" if parse_number(cell) is None else cell} for cell in bare]
    return _without_codes(column, replace(table, rows=numeric).numbers(column), notes)


def _without_codes(
    column: str, numbers: Sequence[float | None], notes: list[str]
) -> Sequence[float | None]:
    """999 or -1 far from every real value means 'missing'. One such age would ruin a model."""
    seen = {number for number in numbers if number is not None}
    usual = sorted(number for number in seen if not MISSING_CODE.fullmatch(f"{number:g}"))
    if len(usual) <= MANY:
        return numbers
    low, high = usual[0], usual[-1]
    codes = {n for n in seen if n < 0 <= low or not 2 * low - high <= n <= 2 * high - low}
    if codes:
        listed = " and ".join(f"{code:g}" for code in sorted(codes))
        text = (
            f"In '{column}', {listed} was taken for a code that means missing, in "
            f"{sum(number in codes for number in numbers)} row(s). Empty those cells to confirm it."
        )
        notes.append(RankedWarning(text, Severity.DOUBTFUL_DATA))
    top_gap, bottom_gap = high - usual[-2], usual[1] - low
    if top_gap > FAR_OUT * (usual[-2] - low) or bottom_gap > FAR_OUT * (high - usual[1]):
        far = high if top_gap > bottom_gap else low
        text = f"In '{column}', {far:g} lies far from the rest. Check it, and its unit."
        notes.append(RankedWarning(text, Severity.DOUBTFUL_DATA))
    return [None if number in codes else number for number in numbers]


def _without_unit(cells: Sequence[str]) -> list[str]:
    """'61 years' as '61', for the column's commonest unit. Cells in any other stay as they are."""
    matches = [WITH_UNIT.fullmatch(cell) for cell in cells]
    units = [
        SAME_UNITS.get(key(m[2]), key(m[2]) or m[2]).removesuffix("s")
        if m and parse_number(m[1]) is not None and parse_number(m[0]) is None
        else None
        for m in matches
    ]
    commonest = Counter(filter(None, units)).most_common(1)
    return [
        match[1] if match and commonest and unit == commonest[0][0] else cell
        for cell, match, unit in zip(cells, matches, units, strict=True)
    ]
