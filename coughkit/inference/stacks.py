"""What a fold puts on top of its networks: a blend of the candidates, and then the covariates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from coughkit.contracts import Array
from coughkit.data.covariates import Columns, Value, encode
from coughkit.evaluation.stacking import Blend, Linear
from coughkit.outputs.scores import Scored
from coughkit.tasks.recording import RecordingTask

Covariates = Mapping[str, Value]


@dataclass(frozen=True)
class ClinicalModel:
    """A regression on the covariates, and the `addition` that joins it to the audio's score."""

    columns: Columns
    linear: Linear
    addition: Blend

    def alone(self, covariates: Covariates) -> Array:
        """(outputs,) from the covariates only."""
        return self.linear(encode([covariates], self.columns))[0]

    def combined(self, task: RecordingTask, audio: Scored, covariates: Covariates) -> Scored:
        """With one recording's scores."""
        return task.blended(self.addition([self.alone(covariates), task.linear(audio)]), audio)


@dataclass(frozen=True)
class Stack:
    """Both are by task. A task that is in neither keeps its network's scores."""

    blends: dict[str, Blend] = field(default_factory=dict)
    clinical: dict[str, ClinicalModel] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.blends or self.clinical)

    def score(self, task: RecordingTask, each: Sequence[Scored], covariates: Covariates) -> Scored:
        """One recording's scores, from those of each candidate."""
        scored = each[0]
        if blend := self.blends.get(task.name):
            scored = task.blended(blend([task.linear(own) for own in each]), scored)
        if clinical := self.clinical.get(task.name):
            scored = clinical.combined(task, scored, covariates)
        return scored

    def to_plain(self) -> dict[str, Any]:
        """Its part of model.json."""
        return {
            "blends": {name: blend._asdict() for name, blend in self.blends.items()},
            "clinical": {
                name: {
                    "columns": own.columns,
                    "linear": own.linear._asdict(),
                    "addition": own.addition._asdict(),
                }
                for name, own in self.clinical.items()
            },
        }

    @staticmethod
    def from_plain(saved: Mapping[str, Any]) -> "Stack":
        """From `to_plain`."""
        return Stack(
            {name: Blend(**own) for name, own in saved["blends"].items()},
            {
                name: ClinicalModel(
                    own["columns"], Linear(**own["linear"]), Blend(**own["addition"])
                )
                for name, own in saved["clinical"].items()
            },
        )
