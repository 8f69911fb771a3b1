"""What objectives with one target for a whole recording share."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from coughkit.contracts import Array
from coughkit.data.cohort import CohortRecording
from coughkit.data.targets import is_known
from coughkit.outputs.recording import RecordingOutput
from coughkit.tasks.objective import Objective


@dataclass(frozen=True)
class RecordingObjective(Objective):
    """Every clip has its recording's target."""

    output: RecordingOutput

    @abstractmethod
    def target(self, item: CohortRecording) -> Any:
        """A recording's class or -1; or else its number or NaN."""

    def is_labelled(self, item: CohortRecording) -> bool:
        return bool(is_known(np.array(self.target(item))))

    def targets(self, item: CohortRecording, spans: Array) -> Array:
        return np.full(len(spans), self.target(item))


def recording_objectives(tasks: Mapping[str, Any]) -> dict[str, RecordingObjective]:
    """By name, the objectives of those `Task`s that answer for a whole recording."""
    objectives = {name: task.objective for name, task in tasks.items()}
    return {name: o for name, o in objectives.items() if isinstance(o, RecordingObjective)}
