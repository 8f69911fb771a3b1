"""The CSV files of a run or an evaluation."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from coughkit.system.files import write_csv, write_records
from coughkit.tasks import Task
from coughkit.tasks.results import PREDICTIONS_FILE, Result, Row, Table

FIRST_COLUMNS = ("file", "task", "label", "score", "predicted", "subject", "fold")


def write_tables(
    folder: Path,
    tasks: Mapping[str, Task],
    results: Mapping[str, Sequence[Result]],
    split_rows: Iterable[Sequence[Any]],
) -> None:
    """predictions.csv, splits.csv, and the tasks' own tables.

    Tables of one name are joined if they have a `task` column; otherwise the first is kept.
    """
    task_columns = (column for task in tasks.values() for column in task.output.columns)
    columns = list(dict.fromkeys([*FIRST_COLUMNS, *task_columns]))
    lines = ([row.get(column, "") for column in columns] for row in prediction_rows(tasks, results))
    write_csv(folder / PREDICTIONS_FILE, columns, lines)
    write_csv(folder / "splits.csv", ("file", "subject", "fold", "part"), split_rows)
    by_file: dict[str, list[Table]] = defaultdict(list)
    for name, task in tasks.items():
        for file, table in task.evaluator.tables(results[name]).items():
            by_file[file].append(table)
    for file, tables in by_file.items():
        if "task" in tables[0].columns:
            rows = [dict(zip(t.columns, row, strict=True)) for t in tables for row in t.rows]
            write_records(folder / file, rows, tables[0].columns)
        else:
            write_csv(folder / file, *tables[0])


def prediction_rows(
    tasks: Mapping[str, Task], results: Mapping[str, Sequence[Result]]
) -> Iterator[Row]:
    """The lines of predictions.csv, fold by fold."""
    everything = [result for name in tasks for result in results[name]]
    for result in sorted(everything, key=lambda result: result.fold):
        name, item = result.output.name, result.item
        about = {"file": item.name, "task": name, "subject": item.group, "fold": result.fold + 1}
        labels = tasks[name].evaluator.row_labels(result)
        for row, label in zip(result.output.rows(result.scored), labels, strict=True):
            yield about | row | {"label": label}
