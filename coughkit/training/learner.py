"""The one training loop, as a Lightning module. Subclasses say what the loss is."""

import functools
import math
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np
import pytorch_lightning as pl
import torch
from torch import Tensor, nn
from torch.utils.data import DataLoader, Dataset

from coughkit.errors import CoughkitError
from coughkit.sampling.samplers import Example, Sampler
from coughkit.system.parallel import exit_with
from coughkit.training.loading import Batch, Loader, collate, loader_workers
from coughkit.training.optimisation import make_optimiser, make_schedule
from coughkit.training.sam import sharpness_aware_gradient
from coughkit.training.settings import TrainSettings


class Learner(pl.LightningModule, ABC):
    """Steps, SAM, accumulation, the schedule and exact resume. `history` has a row an epoch.

    A loader's batch holds a whole update, and is split for accumulation here, so that SAM's
    second pass sees every part of it.
    """

    def __init__(self, sampler: Sampler, settings: TrainSettings) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.sampler, self.settings = sampler, settings
        self.collate: Callable[[Sequence[Example]], Batch] = collate
        """Makes a batch. Loader processes may have to unpickle it."""
        self.history: list[dict[str, float]] = []
        self._losses: list[float] = []

    @abstractmethod
    def prepare(self, batch: Batch) -> Any:
        """Whatever is done once for a pass: features, augmentation, masks, a teacher's targets."""

    @abstractmethod
    def loss(self, prepared: Any) -> Tensor:
        """The loss of one pass. SAM calls it twice."""

    def depth_groups(self) -> Sequence[Sequence[nn.Parameter]]:
        """Parameters by depth, for layer-wise decay."""
        return []

    def before_epoch(self) -> None:
        """Called before each epoch's clips are drawn."""

    def after_update(self) -> None:
        """Called after each optimiser step."""

    def after_epoch(self) -> dict[str, float]:
        """Metrics for this epoch's row of `history`; must be the same in every process."""
        return {}

    @property
    def finished(self) -> bool:
        """Whether there is nothing left to train."""
        return len(self.history) >= self.settings.epochs

    @property
    def updates_per_epoch(self) -> int:
        """Across all processes."""
        return math.ceil(
            self.sampler.size
            / (self.settings.batch_size * self.settings.accumulate * self.trainer.world_size)
        )

    @property
    def total_updates(self) -> int:
        """In the whole run, unless it stops early."""
        planned = self.updates_per_epoch * self.settings.epochs
        return min(planned, self.settings.max_steps or planned)

    def train_dataloader(self) -> DataLoader[Any]:
        """This process's share of the next epoch."""
        self.sampler.start_epoch(len(self.history))
        self.before_epoch()
        per_update, processes = (
            self.settings.batch_size * self.settings.accumulate,
            self.trainer.world_size,
        )
        positions = range(
            self.global_rank, self.updates_per_epoch * per_update * processes, processes
        )
        return Loader(
            cast(Dataset[Example], self.sampler),
            per_update,
            sampler=positions,
            num_workers=loader_workers(self.settings.workers, self.device),
            collate_fn=self.collate,
            generator=torch.Generator(),
            worker_init_fn=functools.partial(exit_with, os.getpid()),
        )

    def configure_optimizers(self) -> Any:
        """Lightning keeps both in its checkpoints."""
        optimiser = make_optimiser(self, self.depth_groups(), self.settings)
        return [optimiser], [make_schedule(optimiser, self.total_updates, self.settings)]

    def on_train_epoch_start(self) -> None:
        """Seed by epoch, so that a resumed run draws what an unbroken one would."""
        entropy = [self.sampler.seed, len(self.history), self.global_rank]
        torch.manual_seed(int(np.random.SeedSequence(entropy).generate_state(1)[0]))
        self._losses = []

    def training_step(self, batch: Batch, batch_index: int) -> None:
        """One update."""
        optimiser: Any = self.optimizers()
        schedule: Any = self.lr_schedulers()
        waveforms, targets = batch
        size = self.settings.batch_size
        passes = [
            self.prepare(
                (waveforms[i : i + size], {name: t[i : i + size] for name, t in targets.items()})
            )
            for i in range(0, len(waveforms), size)
        ]

        def backward() -> Tensor:
            optimiser.zero_grad()
            total = torch.zeros((), device=self.device)
            for prepared in passes:
                with torch.autocast(self.device.type, torch.bfloat16, enabled=self._uses_bf16()):
                    loss = self.loss(prepared) / len(passes)
                self.manual_backward(loss)
                total += loss.detach()
            return total

        loss = (
            sharpness_aware_gradient(self, backward, self.settings.sam_rho)
            if self.settings.sam
            else backward()
        )
        self._losses.append(float(self.trainer.strategy.reduce(loss)))
        if not math.isfinite(self._losses[-1]):
            raise CoughkitError(
                f"The loss is not a number at update {self.global_step + 1}. Lower train.lr, or "
                "set train.clip_norm=1."
            )
        if self.settings.clip_norm:
            nn.utils.clip_grad_norm_(self.parameters(), self.settings.clip_norm)
        optimiser.step()
        schedule.step()
        self.after_update()

    def on_train_epoch_end(self) -> None:
        """Record the epoch, and stop if it was the last."""
        self.history.append(
            {"epoch": len(self.history) + 1, "train_loss": float(np.mean(self._losses))}
        )
        self.history[-1] |= self.after_epoch()
        self.trainer.should_stop = self.finished

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """Add the history."""
        checkpoint["history"] = self.history

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """Restore the history."""
        self.history = checkpoint["history"]

    def _uses_bf16(self) -> bool:
        if self.settings.precision != "auto":
            return self.settings.precision == "bf16"
        if self.device.type == "cuda":
            return torch.cuda.is_bf16_supported(including_emulation=False)
        return self.device.type == "cpu" and torch.cpu._is_avx512_bf16_supported()
