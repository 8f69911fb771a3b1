"""A number for a whole recording, such as FEV1 or age."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from coughkit.contracts import Array
from coughkit.outputs.recording import Pool, RecordingOutput
from coughkit.outputs.scores import Scored, rounded


@dataclass(frozen=True)
class RegressionOutput(RecordingOutput):
    """Scores are in the label's own units. `mean` is that of the training labels."""

    kind = "regression"
    outputs = 1
    columns = ("score", "predicted", "segments")

    pool: Pool = "mean"
    mean: float = 0.0

    def pooled(self, scores: Array) -> float:
        """(clips, 1) -> one number."""
        if self.pool == "max":
            return float(scores.max())
        return float(np.median(scores) if self.pool == "median" else scores.mean())

    def linear(self, scored: Scored) -> Array:
        return np.array([self.pooled(scored.scores)])

    def from_linear(self, values: Array) -> Array:
        return values

    def rows(self, scored: Scored) -> Iterator[dict[str, Any]]:
        """`predicted` repeats `score`, since there is nothing to decide."""
        score, segments = rounded(self.pooled(scored.scores)), 0 if scored.fallback else len(scored)
        yield {"score": score, "predicted": score, "segments": segments}

    def typical_of(self, folds: Sequence[Self]) -> Self:
        return replace(self, mean=float(np.mean([fold.mean for fold in folds])))
