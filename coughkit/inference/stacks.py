"""What a fold puts on top of its networks: a blend of the candidates, and then the covariates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from coughkit.contracts import Array
from coughkit.data.covariates import Columns, Value, encode
from coughkit.formats.model import SavedStack
from coughkit.outputs.blends import Blend, Linear
from coughkit.outputs.recording import RecordingOutput
from coughkit.outputs.scores import Scored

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


@dataclass(frozen=True)
class Stack:
    """Both are by task. A task that is in neither keeps its network's scores."""

    blends: dict[str, Blend] = field(default_factory=dict)
    clinical: dict[str, ClinicalModel] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.blends or self.clinical)

    def score(
        self, output: RecordingOutput, candidates: Sequence[Scored], covariates: Covariates
    ) -> Scored:
        """One recording's scores, from those of each candidate."""
        scored = candidates[0]
        if blend := self.blends.get(output.name):
            scored = output.blended(blend(list(map(output.linear, candidates))), scored)
        if clinical := self.clinical.get(output.name):
            both = [clinical.alone(covariates), output.linear(scored)]
            scored = output.blended(clinical.addition(both), scored)
        return scored

    def to_plain(self) -> SavedStack:
        """Its part of model.json."""
        return {
            "blends": {name: blend._asdict() for name, blend in self.blends.items()},
            "clinical": {
                name: {
                    "columns": model.columns,
                    "linear": model.linear._asdict(),
                    "addition": model.addition._asdict(),
                }
                for name, model in self.clinical.items()
            },
        }

    @staticmethod
    def from_plain(saved: SavedStack) -> "Stack":
        """From `to_plain`."""
        return Stack(
            {name: Blend(**blend) for name, blend in saved["blends"].items()},
            {
                name: ClinicalModel(
                    model["columns"], Linear(**model["linear"]), Blend(**model["addition"])
                )
                for name, model in saved["clinical"].items()
            },
        )
