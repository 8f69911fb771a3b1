"""What tasks that give one answer for a whole recording share."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from coughkit.contracts import Array
from coughkit.data.cohort import CohortRecording
from coughkit.outputs.scores import Scored
from coughkit.tasks.base import Figures, Table, Task

SUBJECTS_FILE = "subjects.csv"


@dataclass(frozen=True)
class RecordingTask(Task):
    """Its answers can be blended with other models' and with covariates, and pooled by person."""

    level = "recording"
    subgroup_columns = 6

    @abstractmethod
    def target(self, item: CohortRecording) -> Any:
        """A recording's class index or number, or what `is_known` takes for missing."""

    @abstractmethod
    def linear(self, scored: Scored) -> Array:
        """The recording's pooled answer as (outputs,), on the scale on which answers add up."""

    @abstractmethod
    def from_linear(self, values: Array) -> Array:
        """Such (outputs,) values as one clip's scores."""

    @abstractmethod
    def error(self, result: Any) -> float:
        """How wrong a labelled recording's answer was; 0 or less if it was right."""

    def is_labelled(self, item: CohortRecording) -> bool:
        """Whether it has a target."""
        return bool(self.is_known(np.array(self.target(item))))

    def targets(self, item: CohortRecording, spans: Array) -> Array:
        """The same for every clip."""
        return np.full(len(spans), self.target(item))

    def tables(self, results: Sequence[Any]) -> dict[str, Table]:
        """subjects.csv."""
        rows = [{"task": self.name} | row for row in self.subject_rows(results)]
        columns = list(dict.fromkeys(["subject", *(column for row in rows for column in row)]))
        return {SUBJECTS_FILE: (columns, ([row[column] for column in columns] for row in rows))}

    def blended(self, values: Array, like: Scored) -> Scored:
        """A blend's (outputs,) values as the scores of the clips in `like`."""
        return Scored(like.spans, np.tile(self.from_linear(values), (len(like), 1)), like.fallback)

    @abstractmethod
    def subject_rows(self, results: Sequence[Any]) -> Iterable[Figures]:
        """The lines of subjects.csv."""


def recording_tasks(tasks: Iterable[Task]) -> list[RecordingTask]:
    """Those of the tasks that answer for a whole recording."""
    return [task for task in tasks if isinstance(task, RecordingTask)]
