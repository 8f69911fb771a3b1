"""Supervised training of several heads on one backbone, with early stopping."""

import copy
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from coughkit.contracts import Array
from coughkit.contracts.nn import Encoding
from coughkit.inference.network import Network
from coughkit.inference.scoring import Ensemble
from coughkit.sampling.samplers import TIME_WARP, Sampler
from coughkit.tasks.objective import Objective
from coughkit.training.adapting import keep_frozen_statistics
from coughkit.training.augmentation import Features, SpecAugment, augment_features
from coughkit.training.learner import Learner
from coughkit.training.loading import Batch
from coughkit.training.processes import broadcast_buffers
from coughkit.training.settings import TrainSettings

Validate = Callable[[Network, Mapping[str, Array]], dict[str, float]]
"""From a network and each task's class weights to its `val_` metrics; {} with no such part."""


def is_frozen(network: Network, settings: TrainSettings) -> bool:
    """Whether fitting leaves the encoder as it is."""
    return settings.freeze_backbone or not network.backbone.trainable or not network.torch_heads


class Supervised(Learner):
    """Trains `network`'s torch heads; `restore_best` then leaves the chosen weights in it."""

    def __init__(
        self,
        network: Network,
        objectives: Mapping[str, Objective],
        sampler: Sampler,
        validate: Validate,
        settings: TrainSettings,
        spectrogram: SpecAugment | None,
    ) -> None:
        super().__init__(sampler, settings)
        self.network, self.objectives = network, objectives
        self.validate, self.spectrogram = validate, spectrogram
        self.class_weights = {}
        for name, objective in objectives.items():
            targets = sampler.typical_targets(name)
            self.class_weights[name] = objective.class_weights(targets)
            network.torch_heads[name].adapt_to(torch.from_numpy(targets))
        self.frozen = is_frozen(network, settings)
        if self.frozen:
            network.frontend.requires_grad_(False)
            network.backbone.requires_grad_(False)
        self._set_training_mode()
        self.averaged = (
            copy.deepcopy(network).requires_grad_(False).eval()
            if settings.average_weights
            else None
        )
        self.best: dict[str, Tensor] = {}
        self._sampled: dict[str, float] = {}

    def prepare(self, batch: Batch) -> tuple[Any, dict[str, Tensor]]:
        """Features, augmented alike for both of SAM's passes."""

        def change(features: Tensor) -> Tensor:
            if not self.spectrogram:
                return features
            return augment_features(features, self.spectrogram, TIME_WARP in self.sampler.keys)

        return Features(self.network.frontend, batch[0], change), batch[1]

    def encode(self, prepared: Any) -> Encoding:
        """From the first of what `prepare` gave."""
        return self.network.backbone(prepared())

    def loss(self, prepared: tuple[Any, dict[str, Tensor]]) -> Tensor:
        """The weighted sum of the heads' losses."""
        encoding, losses = self.encode(prepared[0]), []
        for name, objective in self.objectives.items():
            head, targets = self.network.torch_heads[name], prepared[1][name]
            logits = self.network.logits(encoding, name)
            weights = torch.from_numpy(self.class_weights[name])
            if objective.output.level == "frame":  # a crop has a few more steps than logits do
                targets = targets[:, : logits.shape[1]]
            loss = head.loss(logits, targets, weights.to(self.device))
            losses.append(objective.settings.weight * loss)
        return torch.stack(losses).sum()

    def depth_groups(self) -> list[list[nn.Parameter]]:
        """The front end, then the backbone's layers."""
        return [list(self.network.frontend.parameters()), *self.network.backbone.layers()]

    def before_epoch(self) -> None:
        """Show the sampler the model as it now is."""
        ensemble = Ensemble([self._current()], self.sampler.plan.segments.segmenter)
        self._sampled = self.sampler.refresh(
            len(self.history) / self.settings.epochs,
            lambda waveform, name: ensemble.score(waveform, [name])[name],
        )

    def on_train_epoch_start(self) -> None:
        """Back to training mode, which scoring leaves."""
        super().on_train_epoch_start()
        self._set_training_mode()

    @torch.no_grad()
    def after_update(self) -> None:
        """Move the average; early on it follows closely, or it would remember the random start."""
        if self.averaged is None:
            return
        decay = min(self.settings.average_weights, self.global_step / (self.global_step + 9))
        for mean, current in zip(
            self.averaged.state_dict().values(), self.network.state_dict().values(), strict=True
        ):
            mean.copy_(mean.lerp(current, 1 - decay) if mean.is_floating_point() else current)

    def after_epoch(self) -> dict[str, float]:
        """Validate, and keep the best weights."""
        network = self._current()
        row = self.validate(network, self.class_weights)
        if (
            row
            and self.settings.monitor != "none"
            and all(self._merit(row) > self._merit(past) for past in self.history[:-1])
        ):
            self.best = {name: t.detach().cpu().clone() for name, t in network.state_dict().items()}
        return row | self._sampled

    @property
    def best_epoch(self) -> int:
        """The epoch whose weights are kept, from 1."""
        return int(max(self.history, key=self._merit)["epoch"]) if self.best else len(self.history)

    @property
    def finished(self) -> bool:
        """Out of epochs, or out of patience."""
        return super().finished or len(self.history) - self.best_epoch >= (
            self.settings.patience or np.inf
        )

    def restore_best(self) -> None:
        """Leave the best, the averaged or the last weights in the network."""
        self.network.load_state_dict(self.best or (self.averaged or self.network).state_dict())
        self.network.eval()

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """Add the best weights."""
        super().on_save_checkpoint(checkpoint)
        checkpoint["best"] = self.best

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """Restore the best weights."""
        super().on_load_checkpoint(checkpoint)
        self.best = checkpoint["best"]

    def _set_training_mode(self) -> None:
        self.network.train()
        self.network.frontend.train(not (self.frozen or self.settings.is_partial))
        self.network.backbone.train(not self.frozen)
        if self.settings.is_partial:
            keep_frozen_statistics(self.network.backbone)

    def _current(self) -> Network:
        """The network that would be saved now, ready to score."""
        network = (self.averaged or self.network).eval()
        broadcast_buffers(network)
        return network

    def _merit(self, row: Mapping[str, float]) -> tuple[float, float]:
        """The loss breaks ties, which a small validation set has often."""
        monitor = self.settings.monitor
        return (0.0 if monitor == "loss" else row.get(f"val_{monitor}", 0.0)), -row["val_loss"]
