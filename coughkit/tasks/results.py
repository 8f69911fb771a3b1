"""The plain data that evaluators take and give."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from coughkit.contracts import Array
from coughkit.data.cohort import CohortRecording
from coughkit.outputs import Output
from coughkit.outputs.scores import Scored

PREDICTIONS_FILE, SUBJECTS_FILE = "predictions.csv", "subjects.csv"
Row = dict[str, Any]
"""A line of a CSV file, by column."""


class Prediction(NamedTuple):
    """A recording of a data set, and one task's scores for it."""

    item: CohortRecording
    scored: Scored


@dataclass(frozen=True)
class Result:
    """A held-out recording's scores, with the `output` of the `fold` that tested it (from 0).

    `error` is how wrong a recording's one answer was, and 0 if it was right. Each evaluator's
    subclass adds what its metrics are computed from.
    """

    item: CohortRecording
    scored: Scored
    output: Output
    fold: int
    error: float


class Table(NamedTuple):
    """A CSV file's column names, and its rows."""

    columns: Sequence[str]
    rows: Iterable[Sequence[Any]]


def subject_table(task: str, rows: Sequence[Row]) -> Table:
    """A task's part of subjects.csv."""
    columns = ["subject", "task", *(column for column in rows[0] if column != "subject")]
    return Table(columns, ([(row | {"task": task})[c] for c in columns] for row in rows))


class Tested(NamedTuple):
    """What a finished run tested, for pairing it with another.

    `labels` and `subjects` are by file. `draws` has each metric on the data and on every resample.
    """

    labels: dict[str, Any]
    subjects: dict[str, str]
    draws: dict[str, Array]

    @staticmethod
    def of(rows: Sequence[Row], labels: Sequence[Any], draws: Mapping[str, Array]) -> "Tested":
        """From a row of a table, and a label, for each file."""
        files = [row["file"] for row in rows]
        subjects = {row["file"]: row["subject"] for row in rows}
        return Tested(dict(zip(files, labels, strict=True)), subjects, dict(draws))

    @staticmethod
    def people(rows: Sequence[Row]) -> Array:
        """A number for each row's subject, in order of appearance: names may differ by run."""
        numbers: dict[str, int] = {}
        return np.array([numbers.setdefault(row["subject"], len(numbers)) for row in rows])
