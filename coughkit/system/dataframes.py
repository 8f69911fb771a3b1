"""Results as pandas DataFrames, and as a notebook shows them."""

import html
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from coughkit.errors import CoughkitError, suggest

if TYPE_CHECKING:
    from pandas import DataFrame

Rows = list[dict[str, Any]]
SHOWN_ROWS, SHOWN_WARNINGS = 20, 3


class Tabular:
    """A result that has tables. A notebook shows its headline, its warnings and its first table."""

    def to_frame(self, table: str | None = None) -> "DataFrame":
        """One of its tables by name; by default, the first."""
        tables = self._tables()
        name = next(iter(tables)) if table is None else table
        if name not in tables:
            raise CoughkitError(f"This result has no table '{name}'. {suggest(name, tables)}")
        try:
            import pandas
        except ModuleNotFoundError:
            raise CoughkitError("A DataFrame needs pandas. Run: pip install pandas") from None
        return pandas.DataFrame(tables[name]())

    def _tables(self) -> Mapping[str, Any]:
        """By name, a function that gives rows, or columns, as `DataFrame` takes them."""
        raise NotImplementedError

    def _headline(self) -> str:
        return str(self)

    def _warnings(self) -> list[str]:
        return []

    def _repr_html_(self) -> str | None:
        try:
            table = self.to_frame().to_html(
                max_rows=SHOWN_ROWS, max_cols=16, index=False, na_rep=""
            )
        except CoughkitError:
            return None
        lines = "".join(f"<p>{html.escape(line)}</p>" for line in self._headline().splitlines())
        warnings = self._warnings()
        shown = warnings[:SHOWN_WARNINGS]
        if len(warnings) > len(shown):
            shown.append(f"The report has {len(warnings) - len(shown)} more.")
        items = "".join(f"<li>{html.escape(text)}</li>" for text in shown)
        return lines + (f"<b>Read this first</b><ul>{items}</ul>" if items else "") + table


class Findings(dict[str, Any], Tabular):
    """The content of a result's JSON file, which has a `summary` and `warnings`."""

    def _headline(self) -> str:
        summary = self["summary"]
        return summary if isinstance(summary, str) else "\n".join(summary)

    def _warnings(self) -> list[str]:
        return self["warnings"]


def estimate_rows(estimates: Mapping[str, Mapping[str, Any]], **about: Any) -> Rows:
    """A row for each metric, with its 95% CI."""
    parts = ("value", "low", "high")
    return [
        about | {"measure": name} | {part: estimate.get(part) for part in parts}
        for name, estimate in estimates.items()
    ]


def tables_in(folder: Path) -> dict[str, Any]:
    """For `_tables`: each CSV of a results folder, by its stem. Names stay text, as '007' must."""

    def read(path: Path) -> "DataFrame":
        import pandas

        text = dict.fromkeys(("file", "subject", "patient", "task"), str)
        return pandas.read_csv(path, dtype=text, keep_default_na=False, na_values=[""])

    return {path.stem: partial(read, path) for path in sorted(folder.glob("*.csv"))}
