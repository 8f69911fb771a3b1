"""What is learned from: the clips of each epoch, and the rows that an estimator is fitted on.

Every draw follows from (seed, epoch, position) alone, so a result is the same with any number of
loader processes, and after a resume.
"""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from coughkit.audio.clips import cut, cut_span
from coughkit.contracts import Array
from coughkit.data.cohort import CohortRecording
from coughkit.data.segments import SegmentCache
from coughkit.outputs.scores import Scored
from coughkit.sampling.settings import SamplingSettings, SceneSettings
from coughkit.system.progress import progress_bar

Example = tuple[Array, dict[str, Any]]
Tasks = Mapping[str, Any]
"""`Task`s by name."""
Score = Callable[[Array, str], Scored]
"""The model as it is now: a waveform and a task's name to that task's scores."""
TIME_WARP = "augment.spectrogram.time_warp"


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

    def __init__(self, items: Sequence[CohortRecording], tasks: Tasks, plan: SamplingPlan) -> None:
        self.items, self.tasks, self.plan = items, tasks, plan
        self.seed, self.epoch = plan.seed, 0

    @staticmethod
    def warnings(items: Sequence[CohortRecording], tasks: Tasks, plan: SamplingPlan) -> list[str]:
        """What the recipe asks of this sampler that the data cannot give."""
        return []

    def start_epoch(self, epoch: int) -> None:
        """Draw the next epoch."""
        self.epoch = epoch

    def refresh(self, progress: float, score: Score) -> dict[str, float]:
        """Learn where to draw from, with that share of the epochs done; figures for the history."""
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

    def __init__(self, items: Sequence[CohortRecording], tasks: Tasks, plan: SamplingPlan) -> None:
        super().__init__(items, tasks, plan)
        found = [plan.segments(item.audio).spans for item in progress_bar("Segmenting", items)]
        self.spans = np.concatenate(found)
        self.owners = np.repeat(np.arange(len(items)), [len(spans) for spans in found])
        self.targets = {
            name: np.concatenate([task.targets(*pair) for pair in zip(items, found, strict=True)])
            for name, task in tasks.items()
        }
        known = [task.is_known(self.targets[name]) for name, task in tasks.items()]
        self.rows = np.flatnonzero(np.any(known, axis=0)) if tasks else np.arange(len(self.spans))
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


class Rows(NamedTuple):
    """(rows, dim) `features` and (rows,) `targets`. A row `stands_for` 1 in an even sample."""

    features: Array
    targets: Array
    stands_for: Array


def sample_rows(
    parts: Iterable[tuple[Array, Array]],
    most: int,
    seed: int,
    group_of: Callable[[Array], Array],
    fewest: int,
) -> Rows:
    """At most `most` rows of the (features, targets) parts, in memory that stays near that.

    The sample is even, except that each group keeps `fewest` rows if it has them: an even sample
    of a night would hold almost no coughs. `group_of` numbers targets' groups from 0.
    """
    rng, totals = np.random.default_rng(seed), Counter[int]()
    held: list[tuple[Array, ...]] = []
    rows = 0
    for features, targets in parts:
        groups = group_of(targets)
        totals.update(dict(enumerate(np.bincount(groups).tolist())))
        held.append((features, targets, groups, rng.random(len(targets))))
        rows += len(targets)
        if rows > 2 * most:
            held, rows = [_luckiest(held, most, fewest)], most
    features, targets, groups, _ = _luckiest(held, most, fewest)
    kept, seen = np.bincount(groups), np.array([totals[group] for group in sorted(totals)])
    if len(targets) == seen.sum() or not (kept[kept > 0] <= fewest).any():
        return Rows(features, targets, np.ones(len(targets), np.float32))
    stands_for = seen[groups] / kept[groups]
    return Rows(features, targets, (stands_for / stands_for.mean()).astype(np.float32))


def _luckiest(parts: Sequence[tuple[Array, ...]], most: int, fewest: int) -> tuple[Array, ...]:
    """Each group's `fewest` rows with the smallest random keys, then the smallest of the rest."""
    columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
    groups, keys = columns[-2:]
    order = np.lexsort((keys, groups))
    place_in_group = np.arange(len(order)) - np.searchsorted(groups[order], groups[order])
    kept = np.sort(order[np.lexsort((keys[order], place_in_group >= fewest))[:most]])
    return tuple(column[kept] for column in columns)
