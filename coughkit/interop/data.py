"""A recipe's data as a `LightningDataModule`, with coughkit's checks and splits."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pytorch_lightning as pl
from torch.utils.data import DataLoader, Dataset

from coughkit.contracts import Array
from coughkit.errors import CoughkitError
from coughkit.experiment.preparation import prepare, sampling_plan
from coughkit.experiment.starting import starting_network
from coughkit.recipe.documents import Overrides
from coughkit.recipe.loading import load_recipe
from coughkit.sampling.samplers import Example, Sampler, SamplingPlan
from coughkit.system.progress import log
from coughkit.tasks import sampler_for
from coughkit.training.loading import Loader, collate


class Clips(Dataset[Example]):
    """An epoch of a sampler's (waveform, targets by task)."""

    def __init__(self, sampler: Sampler) -> None:
        self.sampler = sampler

    def __len__(self) -> int:
        return self.sampler.size

    def __getitem__(self, position: int) -> Example:
        if not 0 <= position < len(self):
            raise IndexError(position)
        return self.sampler[position]


class _Epochs(Loader):
    """Each pass draws a new epoch, whoever makes it."""

    def __iter__(self) -> Any:
        sampler = self.dataset.sampler  # type: ignore[attr-defined]
        sampler.start_epoch(sampler.epoch + 1)
        return super().__iter__()


class RecipeData(pl.LightningDataModule):
    """One `fold` (from 1) of a recipe's split, so that no person is in two parts.

    A batch is (batch, samples) waveforms at `sample_rate`, and a dict of targets by task: class
    indices (-1 if unknown), numbers, or (batch, steps, 2) for frames. Shorter clips are repeated
    to the longest. Only training clips are augmented. `recordings` lists each part's files.
    """

    def __init__(
        self, recipe: str | Path | Mapping[str, Any], overrides: Overrides = (), *, fold: int = 1
    ) -> None:
        super().__init__()
        self._experiment = experiment = prepare(load_recipe(recipe, overrides))
        if not 1 <= fold <= len(experiment.folds):
            raise CoughkitError(f"This recipe has folds 1 to {len(experiment.folds)}, not {fold}.")
        for warning in experiment.warnings:
            log.warning("%s", warning)
        self._fold, self.tasks = experiment.folds[fold - 1], experiment.spec.outputs
        self._settings, seed = experiment.recipe.train, experiment.recipe.seeds[0]
        encoder = starting_network(experiment.recipe, experiment.spec.encoder(), seed)
        self._plan = sampling_plan(experiment.recipe, experiment.segments, encoder, seed)
        self.sample_rate = encoder.frontend.sample_rate
        self.recordings = {
            part: [item.recording for item in experiment.items(getattr(self._fold, part))]
            for part in ("train", "val", "test")
        }

    def train_dataloader(self) -> DataLoader[Example]:
        """Shuffled and augmented anew on each pass."""
        return self._loader(_Epochs, self._fold.train, self._plan)

    def val_dataloader(self) -> Any:
        """The same clips on each pass."""
        return self._unchanged(self._fold.val)

    def test_dataloader(self) -> Any:
        """The same clips on each pass."""
        return self._unchanged(self._fold.test)

    def _unchanged(self, rows: Array) -> Any:
        if not len(rows):
            return []
        plain = type(self._settings)(batch_size=self._settings.batch_size)
        plan = replace(self._plan, settings=plain, scene=None, augment=_as_it_is)
        return self._loader(Loader, rows, plan)

    def _loader(self, kind: type[Loader], rows: Array, plan: SamplingPlan) -> Loader:
        tasks = self._experiment.tasks
        objectives = {name: task.objective for name, task in tasks.items()}
        clips = Clips(sampler_for(tasks.values())(self._experiment.items(rows), objectives, plan))
        size, workers = self._settings.batch_size, self._settings.workers or 0
        return kind(clips, batch_size=size, num_workers=workers, collate_fn=collate)


def _as_it_is(clip: Array, _: Any) -> Array:
    return clip
