"""What a model's outputs mean."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from coughkit.contracts import Array, Level
from coughkit.inference.decoding import Decoding
from coughkit.registry import PluginChoice

Pool = Literal["mean", "max", "median"]


@dataclass(frozen=True)
class Task:
    """One head's job. Of two classes, the second is the positive one.

    `threshold` turns a score into a decision; `event_threshold` is the one used for counting.
    """

    level: Level
    classes: tuple[str, ...]
    pool: Pool = "mean"
    decode: Decoding = field(default_factory=Decoding)
    threshold: float = 0.5
    event_threshold: float = 0.5

    @property
    def detects(self) -> bool:
        """Whether it finds coughs in time, rather than labelling a recording."""
        return self.level != "recording"

    def pooled(self, scores: Array) -> Array:
        """(clips, classes) -> (classes,). 'max' is taken over every class but the first."""
        if self.pool == "max":
            return scores[scores[:, 0].argmin()]
        pooled = np.median(scores, axis=0) if self.pool == "median" else scores.mean(axis=0)
        return pooled / pooled.sum()

    def decide(self, scores: Array) -> Array:
        """(rows, classes) -> (rows,) class indices."""
        return (
            (scores[:, 1] >= self.threshold).astype(int)
            if len(self.classes) == 2
            else scores.argmax(axis=1)
        )

    @staticmethod
    def from_plain(saved: dict[str, Any]) -> "Task":
        """From a model.json."""
        typed: dict[str, Any] = {
            "classes": tuple(saved["classes"]),
            "decode": Decoding(**saved["decode"]),
        }
        return Task(**saved | typed)


@dataclass(frozen=True)
class ModelSpec:
    """Everything but the weights: the plugins along the path, and a task for each head."""

    segmenter: PluginChoice
    frontend: PluginChoice
    backbone: PluginChoice
    heads: dict[str, PluginChoice]
    tasks: dict[str, Task]
