"""The clips of each training epoch. Every draw follows from (seed, epoch, position) alone, so
a result is the same with any number of loader processes, and after a resume."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import Dataset

from coughkit.audio.clips import cut_span
from coughkit.contracts import Array, Segmenter
from coughkit.data.cohort import Item
from coughkit.inference.scoring import clip_spans
from coughkit.progress import progress_bar
from coughkit.training.augmentation import WaveformAugmenter
from coughkit.training.settings import TrainSettings
from coughkit.training.supervision import Supervision

Example = tuple[Array, dict[str, Any]]
Batch = tuple[Tensor, dict[str, Tensor]]


class Clips(Dataset[Example], ABC):
    """A source of (waveform, targets by task). `size` clips make an epoch."""

    size: int
    counts: dict[str, Array]
    """For each task, how much of each class there is to train on."""

    def __init__(self, augmenter: WaveformAugmenter, seed: int) -> None:
        self.augmenter, self.seed, self.epoch = augmenter, seed, 0

    def start_epoch(self, epoch: int) -> None:
        """Draw the next epoch."""
        self.epoch = epoch

    def __getitem__(self, position: int) -> Example:
        rng = np.random.default_rng([self.seed, self.epoch, position + 1])
        clip, targets = self.draw(position, rng)
        return self.augmenter(clip, rng), targets

    @abstractmethod
    def draw(self, position: int, rng: np.random.Generator) -> Example:
        """One example, before waveform augmentation."""


class SegmentClips(Clips):
    """The segmenter's clips, in a new order each epoch. With no tasks, all of them."""

    def __init__(
        self,
        items: Sequence[Item],
        segmenter: Segmenter,
        tasks: Mapping[str, Supervision],
        settings: TrainSettings,
        augmenter: WaveformAugmenter,
        seed: int,
    ) -> None:
        super().__init__(augmenter, seed)
        self.items, self.clip_s, self.crop_s = items, segmenter.clip_s, settings.crop_s
        found = [
            clip_spans(segmenter, i.audio.waveform(), i.audio.sample_rate)[0]
            for i in progress_bar("Segmenting", items)
        ]
        self.spans = np.concatenate(found)
        self.owners = np.repeat(np.arange(len(items)), [len(spans) for spans in found])
        self.targets = {
            name: np.concatenate([task.targets(*pair) for pair in zip(items, found, strict=True)])
            for name, task in tasks.items()
        }
        known = (
            np.any([t >= 0 for t in self.targets.values()], axis=0)
            if tasks
            else np.ones(len(self.spans))
        )
        self.rows = self.order = np.flatnonzero(known)
        self.size = settings.clips_per_epoch or len(self.rows)
        self.counts = {
            name: np.bincount(targets[targets >= 0], minlength=len(tasks[name].task.classes))
            for name, targets in self.targets.items()
        }

    def start_epoch(self, epoch: int) -> None:
        """Shuffle."""
        super().start_epoch(epoch)
        self.order = np.random.default_rng([self.seed, epoch]).permutation(self.rows)

    def draw(self, position: int, rng: np.random.Generator) -> Example:
        """A position past the end wraps round, which fills the last batch."""
        row = self.order[position % len(self.order)]
        audio = self.items[self.owners[row]].audio
        clip = cut_span(audio.waveform(), self.spans[row], audio.sample_rate, self.clip_s)
        if self.crop_s:
            length = round(self.crop_s * audio.sample_rate)
            start = rng.integers(len(clip) - length + 1 if len(clip) >= length else len(clip))
            clip = np.resize(np.roll(clip, -start), length)
        return clip, {name: targets[row] for name, targets in self.targets.items()}


def collate(examples: Sequence[Example]) -> Batch:
    """Shorter clips are repeated to the longest: silence would give their length away."""
    length = max(len(clip) for clip, _ in examples)
    waveforms = torch.from_numpy(np.stack([np.resize(clip, length) for clip, _ in examples]))
    return waveforms, {
        name: torch.from_numpy(np.array([t[name] for _, t in examples])) for name in examples[0][1]
    }
