"""The interface of a task's output."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, is_dataclass
from typing import Any, ClassVar, Self

from coughkit.contracts import Array, Level
from coughkit.formats.model import SavedOutput
from coughkit.outputs.scores import Scored
from coughkit.settings import to_plain

EMPTY: tuple[Any, ...] = ((), {})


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

    def to_plain(self) -> SavedOutput:
        """Its entry in model.json: its `kind` and `level`, and each field that is not empty."""
        fields = {k: v for k, v in vars(self).items() if k != "name" and v not in EMPTY}
        return to_plain({"kind": self.kind, "level": self.level, **fields})

    @classmethod
    def from_plain(cls, name: str, saved: Mapping[str, Any]) -> Self:
        """From that entry. Each field takes the type of its default."""
        fields: dict[str, Any] = {}
        for key, default in vars(cls(name)).items():
            if key == "name" or (default in EMPTY and key not in saved):
                continue
            kind = type(default)
            fields[key] = kind(**saved[key]) if is_dataclass(default) else kind(saved[key])
        return cls(name, **fields)
