"""What plugins promise. This module imports no torch; `coughkit.contracts.nn` has the rest.

A plugin's settings are its keyword-only constructor arguments. Their annotations validate
recipes, and a string in `Annotated[...]` is the help text.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Literal

from numpy.typing import NDArray

CONTRACT_VERSION = 1

Array = NDArray[Any]
Part = Literal["train", "val", "test"]
Level = Literal["recording", "window", "frame"]

POSITIVE, NEGATIVE = "positive", "negative"
COUGH, UNSURE = "cough", "unsure"


@dataclass(frozen=True)
class Event:
    """A span of a recording, in seconds from its start. `UNSURE` spans are never scored."""

    start_s: float
    end_s: float
    label: str = COUGH
    score: float | None = None

    def shifted(self, seconds: float) -> "Event":
        """The same event, that much later."""
        return Event(self.start_s + seconds, self.end_s + seconds, self.label, self.score)


@dataclass(frozen=True)
class Recording:
    """One audio file and what is known of it.

    subject: the person, or any group that must stay on one side of a split; None if unknown.
    labels: class by label name; yes/no labels are `POSITIVE` or `NEGATIVE`; leave unknowns out.
    events: timed coughs; `()` means that there are none and None that nobody marked them.
    attributes: anything to stratify, audit or break results down by (sex, age, source).
    split: the publisher's part. channel: the microphone to use, counted from 1.
    """

    path: Path
    subject: str | None = None
    labels: Mapping[str, str] = field(default_factory=dict)
    events: tuple[Event, ...] | None = None
    attributes: Mapping[str, str | float] = field(default_factory=dict)
    split: Part | None = None
    channel: int | None = None


class Plugin:
    """Base of every plugin. Set `contract` in your class to pin the version you built for."""

    contract: ClassVar[int] = CONTRACT_VERSION

    def kept_files(self) -> Mapping[str, Path | Mapping[str, Path]]:
        """Optional: what the constructor reads, to be copied into a saved model.

        By setting: a file, a folder, or some of a folder's files by name. When the model is
        opened, that setting names the copy.
        """
        return {}


class Dataset(Plugin, ABC):
    """Turns a folder into recordings. It lists files and never decodes them."""

    credit: ClassVar[str] = ""
    """Who made the data, and its licence; copied into reports and saved models."""
    caution: ClassVar[str] = ""
    """What a reader of any result on this data must know; shown among the warnings."""

    def __init__(self) -> None:
        self.notes: list[str] = []
        """Sentences on what `recordings` left out and why."""

    @abstractmethod
    def recordings(self) -> Iterable[Recording]:
        """Every recording, in an order that repeats."""


class Segmenter(Plugin, ABC):
    """Chooses the clips of a recording that the model is given."""

    clip_s: float | None = None
    """Clips are cut or padded with silence to this length; None keeps each span's own."""
    stride_s: float = 1.0
    """A stream is handed over in pieces that start at multiples of this."""

    @abstractmethod
    def spans(self, waveform: Array, sample_rate: int) -> Array:
        """Mono float32 (samples,) -> (clips, 2) start and end seconds, in order; may be empty.

        The waveform may be a read-only memory map of many hours. Spans may overhang either end.
        """


class EstimatorHead(Plugin, ABC):
    """A head fitted in one go on frozen features, with scikit-learn or the like."""

    trusted_types: ClassVar[tuple[str, ...]] = ()
    """Types in `fitted` that may be loaded, beyond those that skops trusts by default."""
    gives_numbers: ClassVar[bool] = False
    """True for regression: targets are (rows,) numbers, and scores (rows, 1) in their units."""

    def __init__(self) -> None:
        self.fitted: dict[str, Any] = {}
        """Everything learned: estimators, arrays and numbers. Saved without pickle."""

    @abstractmethod
    def fit(self, features: Array, targets: Array, weights: Array, seed: int) -> None:
        """Learn from (rows, dim) features, (rows,) class indices and (rows,) weights."""

    @abstractmethod
    def scores(self, features: Array) -> Array:
        """(rows, dim) -> (rows, classes) probabilities."""

    def select(self, features: Array, targets: Array) -> None:
        """Optional: after `fit`, choose among what was fitted, on these validation rows."""

    def tables(self, feature_names: list[str]) -> dict[str, dict[str, Any]]:
        """Matrices for the report, by title: `rows`, `columns`, `values` and a `caption`."""
        return {}
