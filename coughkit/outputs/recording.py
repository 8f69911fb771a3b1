"""What outputs that give one answer for a whole recording share."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from coughkit.contracts import Array
from coughkit.outputs.output import Output
from coughkit.outputs.scores import Scored

Pool = Literal["mean", "max", "median"]


@dataclass(frozen=True)
class RecordingOutput(Output):
    """Its answers can be blended with other models' and with covariates, and pooled by person."""

    level = "recording"

    @abstractmethod
    def linear(self, scored: Scored) -> Array:
        """The recording's pooled answer as (outputs,), on the scale on which answers add up."""

    @abstractmethod
    def from_linear(self, values: Array) -> Array:
        """Such (outputs,) values as one clip's scores."""

    def blended(self, values: Array, like: Scored) -> Scored:
        """A blend's (outputs,) values as the scores of the clips in `like`."""
        return Scored(like.spans, np.tile(self.from_linear(values), (len(like), 1)), like.fallback)


def recording_outputs(outputs: Mapping[str, Output]) -> dict[str, RecordingOutput]:
    """Those that answer for a whole recording."""
    return {name: out for name, out in outputs.items() if isinstance(out, RecordingOutput)}
