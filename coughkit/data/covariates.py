"""Covariates as numbers for a model, and people matched on them."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from coughkit.contracts import Array
from coughkit.data.text import as_digit, parse_quantity
from coughkit.formats.covariates import Column, Columns

Value = str | float | None
MAX_LEVELS = 20
CALIPER, FAR = 0.25, 5  # standard deviations
FENCE = 3  # interquartile ranges beyond the quartiles


def learn_columns(rows: Sequence[Mapping[str, Value]], names: Sequence[str]) -> Columns:
    """How to encode these covariates. Give it training data only: it settles what fills a gap."""
    columns: Columns = {}
    for name in names:
        values = [value for row in rows if (value := row.get(name)) is not None]
        if values and all(isinstance(value, int | float) for value in values):
            numbers = np.array(values, float)
            first, third = np.percentile(numbers, [25, 75])
            reach = FENCE * (third - first) or np.ptp(numbers)
            limits = [float(first - reach), float(third + reach)]
            # One mistyped value must not flatten the rest.
            numbers = numbers.clip(limits[0], limits[1])
            columns[name] = {
                "limits": limits,
                "fill": float(np.median(numbers)),
                "mean": float(numbers.mean()),
                "deviation": float(numbers.std()) or 1.0,
            }
        elif values:
            counts = Counter(map(_level, values)).most_common(MAX_LEVELS)
            columns[name] = {"shares": {level: count / len(values) for level, count in counts}}
    return columns


def encode(rows: Sequence[Mapping[str, Value]], columns: Columns) -> Array:
    """(rows, features), centred. A gap, or an unknown level, gets the median or the mean level."""
    width = sum(len(_encoded(None, column)) for column in columns.values())
    features = np.zeros((len(rows), width))
    for i, row in enumerate(rows):
        features[i] = [n for name in columns for n in _encoded(row.get(name), columns[name])]
    return features


def unusable(row: Mapping[str, Value], columns: Columns) -> list[str]:
    """The covariates that this row lacks, or has in a form that training never saw."""
    return [name for name in columns if _understood(row.get(name), columns[name]) is None]


def far_out(row: Mapping[str, Value], columns: Columns) -> list[str]:
    """The covariates whose number lies `FAR` from the training mean, as in another unit."""
    return [
        name
        for name, column in columns.items()
        if "mean" in column
        and isinstance(value := _understood(row.get(name), column), int | float)
        and abs(value - column["mean"]) > FAR * column["deviation"]
    ]


def _understood(value: Value, column: Column) -> Value:
    if value is None:
        return None
    if "shares" in column:
        return level if (level := _level(value)) in column["shares"] else None
    return parse_quantity(_level(value)) if isinstance(value, str) else value


def _encoded(value: Value, column: Column) -> list[float]:
    value = _understood(value, column)
    if "shares" in column:
        shares = column["shares"].items()
        return [0.0 if value is None else (value == level) - share for level, share in shares]
    low, high = column["limits"]
    number = np.clip(column["fill"] if value is None else float(value), low, high)
    return [(number - column["mean"]) / column["deviation"]]


def _level(value: str | float) -> str:
    """One spelling in a table of any size: in a short one, 1 is read as yes and 61 as text."""
    return as_digit(value) if isinstance(value, str) else f"{value:g}"


def matched_pairs(
    columns: Sequence[Sequence[Value]], positive: Array, within: Array
) -> list[tuple[int, int]]:
    """As many (positive, negative) pairs of rows as can be matched on every column.

    Categories and `within` must be equal, and numbers within `CALIPER`. A gap matches nothing.
    """
    from scipy.optimize import linear_sum_assignment  # slow to load

    numeric = [column for column in columns if not any(isinstance(value, str) for value in column)]
    exact = [column for column in columns if column not in numeric]
    numbers = np.array(numeric, float).reshape(len(numeric), len(positive)).T
    numbers = numbers / np.maximum(np.nanstd(numbers, axis=0), 1e-12)
    strata = defaultdict(list)
    for row in range(len(positive)):
        if all(column[row] is not None for column in columns):
            strata[within[row], *(column[row] for column in exact)].append(row)
    pairs = []
    for rows in map(np.array, strata.values()):
        ill, well = rows[positive[rows]], rows[~positive[rows]]
        gaps = np.zeros((len(ill), len(well)), np.float32)
        for column in numbers.T:
            np.maximum(gaps, np.abs(column[ill, None] - column[well]), out=gaps)
        chosen = linear_sum_assignment(np.where(gaps <= CALIPER, gaps, len(rows)))
        pairs += [(ill[i], well[j]) for i, j in zip(*chosen, strict=True) if gaps[i, j] <= CALIPER]
    return sorted((int(first), int(second)) for first, second in pairs)
