"""The interface of a task's output."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

from coughkit.contracts import Array, Level
from coughkit.formats.model import SavedOutput
from coughkit.outputs.scores import Scored


@dataclass(frozen=True)
class Output(ABC):
    """What one head's scores mean, and the decisions that follow. This is what a model saves."""

    kind: ClassVar[str]  # its name in model.json and metrics.json
    level: ClassVar[Level]  # how audio is cut for it: clips, windows or frames
    detects: ClassVar[bool] = False  # whether it finds coughs in time

    name: str

    @property
    @abstractmethod
    def outputs(self) -> int:
        """How many values its head gives."""

    def from_head(self, scores: Array) -> Array:
        """The columns to keep of a head's (..., outputs) scores."""
        return scores

    @property
    @abstractmethod
    def columns(self) -> tuple[str, ...]:
        """The keys of `rows`."""

    @abstractmethod
    def rows(self, scored: Scored) -> Iterator[dict[str, Any]]:
        """A recording's lines of predictions.csv; `run` and `predict` write the same ones."""

    @abstractmethod
    def typical_of(self, folds: Sequence[Self]) -> Self:
        """One output for the saved model, from what each fold chose."""

    def is_answered_by(self, other: "Output") -> bool:
        """Whether a head that was trained for `other` gives this output too."""
        return self.kind == other.kind

    @abstractmethod
    def to_plain(self) -> SavedOutput:
        """Its entry in model.json, with its `kind` and `level`."""

    @classmethod
    @abstractmethod
    def from_plain(cls, name: str, saved: SavedOutput) -> Self:
        """From that entry."""
