"""The interface of a task's objective."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

from coughkit.contracts import Array
from coughkit.data.cohort import Cohort, CohortRecording, Items
from coughkit.data.text import key
from coughkit.outputs import Output
from coughkit.sampling.rows import Rows
from coughkit.sampling.samplers import Sampler, SegmentSampler
from coughkit.tasks.settings import TaskSettings


@dataclass(frozen=True)
class Objective(ABC):
    """What a head learns from: the targets in the data, how they are drawn, and their weights."""

    sampler: ClassVar[type[Sampler]] = SegmentSampler
    allows_crops: ClassVar[bool] = True  # whether its targets hold for a random part of a clip

    output: Output
    settings: TaskSettings

    @classmethod
    @abstractmethod
    def for_training(cls, blank: Any, settings: TaskSettings, items: Items, step_s: float) -> Self:
        """With the `blank` output filled in from the labels; or a refusal."""

    @classmethod
    @abstractmethod
    def for_testing(cls, saved: Any, settings: TaskSettings, items: Items) -> Self:
        """With the labels read as the `saved` output has them; or a refusal."""

    @property
    def label(self) -> str:
        """The recordings' label that it learns."""
        return key(self.settings.label or self.output.name)

    @abstractmethod
    def is_labelled(self, item: CohortRecording) -> bool:
        """Whether the recording has a target."""

    @abstractmethod
    def targets(self, item: CohortRecording, spans: Array) -> Array:
        """For each of a recording's (n, 2) spans, a class or -1; or else a number or NaN."""

    @abstractmethod
    def amounts(self, items: Items) -> Array:
        """(recordings, outputs): how much of each class each recording holds."""

    def strata(self, items: Items) -> list[list[Hashable]]:
        """Columns with a level for each recording, which a split balances."""
        return []

    @abstractmethod
    def check_part(self, part: str, items: Items, cohort: Cohort) -> None:
        """Refuse a training, validation or test part that lacks what the task needs."""

    @abstractmethod
    def class_weights(self, targets: Array) -> Array:
        """(outputs,) float32 weights for the loss, from the targets that are trained on."""

    @abstractmethod
    def row_weights(self, rows: Rows) -> Array:
        """(rows,) weights for an estimator, or a refusal if it cannot be fitted on them."""

    @abstractmethod
    def describe(self, items: Items) -> str:
        """What there is to learn from, in a few words."""

    @abstractmethod
    def warnings(self, items: Items) -> Sequence[str]:
        """What a reader must know about how the labels were read."""
