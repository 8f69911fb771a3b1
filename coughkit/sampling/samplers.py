"""The clips of each epoch.

Every draw follows from (seed, epoch, position) alone, so a result is the same with any number of
loader processes, and after a resume.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import numpy as np

from coughkit.audio.clips import cut, cut_span
from coughkit.contracts import Array
from coughkit.data.cohort import CohortRecording, Items
from coughkit.data.segments import SegmentCache
from coughkit.data.targets import is_known
from coughkit.outputs.scores import Scored
from coughkit.sampling.settings import SamplingSettings, SceneSettings
from coughkit.system.progress import progress_bar

Example = tuple[Array, dict[str, Any]]
Score = Callable[[Array, str], Scored]
"""The model as it is now: a waveform and a task's name to that task's scores."""
TIME_WARP = "augment.spectrogram.time_warp"


class Targets(Protocol):
    """The part of a task's `Objective` that a sampler uses."""

    @property
    def output(self) -> Any: ...
    @property
    def label(self) -> str: ...
    def is_labelled(self, item: CohortRecording) -> bool: ...
    def targets(self, item: CohortRecording, spans: Array) -> Array: ...


Objectives = Mapping[str, Targets]
"""By task."""


@dataclass(frozen=True)
class SamplingPlan:
    """What a sampler needs beside the recordings. `step_s` is the backbone's, or 0."""

    settings: SamplingSettings
    segments: SegmentCache
    step_s: float
    scene: SceneSettings | None
    augment: Callable[[Array, np.random.Generator], Array]
    seed: int


class Sampler(ABC):
    """A source of (waveform, targets by task). `size` clips make an epoch."""

    keys: ClassVar[tuple[str, ...]]
    """The recipe keys that apply to this sampler, and not to all."""
    size: int

    def __init__(self, items: Items, objectives: Objectives, plan: SamplingPlan) -> None:
        self.items, self.objectives, self.plan = items, objectives, plan
        self.seed, self.epoch = plan.seed, 0

    @staticmethod
    def warnings(items: Items, objectives: Objectives, plan: SamplingPlan) -> list[str]:
        """What the recipe asks of this sampler that the data cannot give."""
        return []

    @staticmethod
    def can_label(item: CohortRecording, label: str, settings: SamplingSettings) -> bool:
        """Whether it can learn from this recording although that has no target."""
        return False

    def start_epoch(self, epoch: int) -> None:
        """Draw the next epoch."""
        self.epoch = epoch

    def refresh(self, progress: float, score: Score) -> dict[str, float]:
        """Learn where to draw from, with that share of the epochs done; counts for the history."""
        return {}

    def __getitem__(self, position: int) -> Example:
        rng = np.random.default_rng([self.seed, self.epoch, position + 1])
        clip, targets = self.draw(position, rng)
        return self.plan.augment(clip, rng), targets

    @abstractmethod
    def draw(self, position: int, rng: np.random.Generator) -> Example:
        """One example, before waveform augmentation."""

    @abstractmethod
    def typical_targets(self, name: str) -> Array:
        """A task's targets in the proportions that are drawn, which class weights must follow."""


class SegmentSampler(Sampler):
    """The segmenter's labelled clips, in a new order each epoch. With no tasks, all its clips."""

    keys = (TIME_WARP,)

    def __init__(self, items: Items, objectives: Objectives, plan: SamplingPlan) -> None:
        super().__init__(items, objectives, plan)
        spans = [plan.segments(item.audio).spans for item in progress_bar("Segmenting", items)]
        self.spans = np.concatenate(spans)
        self.owners = np.repeat(np.arange(len(items)), list(map(len, spans)))
        self.targets = {
            name: np.concatenate(list(map(objective.targets, items, spans)))
            for name, objective in objectives.items()
        }
        known = list(map(is_known, self.targets.values()))
        self.rows = np.flatnonzero(np.any(known, axis=0)) if known else np.arange(len(self.spans))
        self.order = self.rows
        self.size = plan.settings.clips_per_epoch or len(self.rows)

    def start_epoch(self, epoch: int) -> None:
        """Shuffle."""
        super().start_epoch(epoch)
        self.order = np.random.default_rng([self.seed, epoch]).permutation(self.rows)

    def draw(self, position: int, rng: np.random.Generator) -> Example:
        """A position past the end wraps round, which fills the last batch."""
        row = self.order[position % len(self.order)]
        return self.clip(row, rng), {name: targets[row] for name, targets in self.targets.items()}

    def clip(self, row: int, rng: np.random.Generator) -> Array:
        """(samples,) for one of `spans`."""
        audio, clip_s = self.items[self.owners[row]].audio, self.plan.segments.segmenter.clip_s
        span, rate, crop_s = self.spans[row], audio.sample_rate, self.plan.settings.crop_s
        if not crop_s:
            return cut_span(audio.waveform(), span, rate, clip_s)
        length, whole = round(crop_s * rate), round((span[1] - span[0]) * rate)
        if clip_s is None and whole >= length:  # read the crop alone, of what may be a night
            start = round(span[0] * rate) + int(rng.integers(whole - length + 1))
            return cut(audio.waveform(), start, length)
        clip = cut_span(audio.waveform(), span, rate, clip_s)
        start = int(rng.integers(len(clip) - length + 1 if len(clip) >= length else len(clip)))
        return np.resize(np.roll(clip, -start), length)

    def typical_targets(self, name: str) -> Array:
        """Those of every clip."""
        return self.targets[name]
