"""Outputs with classes, and among them a class for a whole recording."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from coughkit.contracts import NEGATIVE, POSITIVE, Array
from coughkit.outputs.decoding import Decoding
from coughkit.outputs.output import Output
from coughkit.outputs.recording import Pool, RecordingOutput
from coughkit.outputs.scores import Scored, rounded

SUREST = 1e-4  # in a blend, no one model may overrule the rest by being certain


@dataclass(frozen=True)
class CategoricalOutput(Output):
    """Of two `classes`, the second is the positive one, and `threshold` decides between them.

    Each is saved with `pool`, `decode` and `event_threshold`, though a kind uses only some.
    """

    classes: tuple[str, ...] = (NEGATIVE, POSITIVE)
    pool: Pool = "mean"
    decode: Decoding = field(default_factory=Decoding)
    threshold: float = 0.5
    event_threshold: float = 0.5

    @property
    def outputs(self) -> int:
        return len(self.classes)

    def decide(self, scores: Array) -> Array:
        """(rows, classes) -> (rows,) class indices."""
        if self.outputs == 2:
            return (scores[:, 1] >= self.threshold).astype(int)
        return scores.argmax(axis=1)

    def typical_of(self, folds: Sequence[Self]) -> Self:
        """The median of each threshold."""
        chosen = [(f.threshold, f.event_threshold, f.decode.shift_s or 0) for f in folds]
        threshold, event_threshold, shift_s = np.median(chosen, axis=0).tolist()
        decode = replace(self.decode, shift_s=shift_s)
        return replace(self, threshold=threshold, event_threshold=event_threshold, decode=decode)

    def is_answered_by(self, other: Output) -> bool:
        """The classes must be the same too."""
        return isinstance(other, type(self)) and other.classes == self.classes


@dataclass(frozen=True)
class ClassificationOutput(CategoricalOutput, RecordingOutput):
    """`pool` makes the clips' scores into the recording's.

    `ranks` has each class's place, if they are ordered. `operating_points` has, for a required
    'sensitivity' or 'specificity', its value and the threshold that gave it on validation data.
    """

    kind = "classification"

    ranks: tuple[int, ...] = ()
    operating_points: Mapping[str, list[float]] = field(default_factory=dict)

    @property
    def in_order(self) -> list[str]:
        """The classes by rank, or else by name."""
        return [
            name for _, name in sorted(zip(self.ranks or self.classes, self.classes, strict=True))
        ]

    def pooled(self, scores: Array) -> Array:
        """(clips, classes) -> (classes,). 'max' is taken over every class but the first."""
        if self.pool == "max":
            return scores[scores[:, 0].argmin()]
        pooled = np.median(scores, axis=0) if self.pool == "median" else scores.mean(axis=0)
        return pooled / pooled.sum()

    def linear(self, scored: Scored) -> Array:
        """Centred log probabilities."""
        logs = np.log(np.maximum(self.pooled(scored.scores).astype(float), SUREST))
        return logs - logs.mean()

    def from_linear(self, values: Array) -> Array:
        return np.exp(values - np.logaddexp.reduce(values))

    @property
    def columns(self) -> tuple[str, ...]:
        """With more than two classes, each has a `score_NAME`."""
        by_class = [f"score_{name}" for name in self.classes] if self.outputs > 2 else []
        return ("score", "predicted", "segments", *by_class)

    def rows(self, scored: Scored) -> Iterator[dict[str, Any]]:
        """Of two classes, the chance of the positive and 0 or 1; of more, the best and its name."""
        scores, segments = self.pooled(scored.scores), 0 if scored.fallback else len(scored)
        decided = int(self.decide(scores[None])[0])
        values = [rounded(scores[1 if self.outputs == 2 else decided]), self.cell(decided)]
        yield dict(zip(self.columns, [*values, segments, *map(rounded, scores)], strict=False))

    def cell(self, index: int) -> int | str:
        """A class as a table has it: 0 or 1 of two, and otherwise its name; '' for -1."""
        if index < 0:
            return ""
        return index if self.outputs == 2 else self.classes[index]

    def typical_of(self, folds: Sequence[Self]) -> Self:
        """With the median threshold of each operating point."""
        points = {
            name: np.median([fold.operating_points[name] for fold in folds], axis=0).tolist()
            for name in folds[0].operating_points
        }
        return replace(super().typical_of(folds), operating_points=points)
