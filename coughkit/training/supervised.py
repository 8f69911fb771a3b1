"""Supervised training of several heads on one backbone, with early stopping."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from coughkit.contracts.nn import Encoding
from coughkit.data.cohort import CohortRecording
from coughkit.inference.network import Network
from coughkit.inference.scoring import Ensemble, RecordingScorer
from coughkit.outputs.scores import Prediction
from coughkit.sampling.samplers import TIME_WARP, Sampler
from coughkit.training.augmentation import Features, SpecAugment, augment_features
from coughkit.training.learner import Learner
from coughkit.training.loading import Batch
from coughkit.training.processes import broadcast_buffers, distribute
from coughkit.training.settings import TrainSettings


def is_frozen(network: Network, settings: TrainSettings) -> bool:
    """Whether fitting leaves the encoder as it is."""
    return settings.freeze_backbone or not network.backbone.trainable or not network.torch_heads


class Supervised(Learner):
    """Trains `network`'s torch heads; `restore_best` then leaves the chosen weights in it.

    `score(network, audio, names)` gives a recording's scores by task, as the saved model would.
    """

    def __init__(
        self,
        network: Network,
        sampler: Sampler,
        validation: Sequence[CohortRecording],
        score: RecordingScorer,
        settings: TrainSettings,
        spectrogram: SpecAugment | None,
    ) -> None:
        super().__init__(sampler, settings)
        self.network, self.score, self.spectrogram = network, score, spectrogram
        self.tasks = {name: network.spec.tasks[name] for name in network.torch_heads}
        self.validation = [
            item for item in validation if any(t.is_labelled(item) for t in self.tasks.values())
        ]
        self.class_weights = {}
        for name, task in self.tasks.items():
            targets = sampler.typical_targets(name)
            self.class_weights[name] = torch.from_numpy(task.class_weights(targets))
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
        for name, task in self.tasks.items():
            head = self.network.torch_heads[name]
            logits, weights = head(encoding), self.class_weights[name].to(self.device)
            targets = task.loss_targets(prepared[1][name], logits)
            losses.append(task.settings.weight * head.loss(logits, targets, weights))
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
        """Score the validation recordings, and keep the best weights."""
        if not self.validation:
            return self._sampled
        network, names = self._current(), list(self.tasks)
        scored = distribute(lambda item: self.score(network, item.audio, names), self.validation)
        figures: dict[str, list[tuple[float, float]]] = {}
        for name, task in self.tasks.items():
            pairs = zip(self.validation, scored, strict=True)
            predictions = [Prediction(item, own[name]) for item, own in pairs]
            found = task.validation_figures(predictions, self.class_weights[name].numpy())
            for figure, value in found.items():
                figures.setdefault(figure, []).append((np.nan_to_num(value), task.settings.weight))
        row = {
            f"val_{figure}": float(np.average([v for v, _ in own], weights=[w for _, w in own]))
            for figure, own in figures.items()
        }
        if self.settings.monitor != "none" and all(
            self._merit(row) > self._merit(past) for past in self.history[:-1]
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
        self.network.frontend.train(not self.frozen)
        self.network.backbone.train(not self.frozen)

    def _current(self) -> Network:
        """The network that would be saved now, ready to score."""
        network = (self.averaged or self.network).eval()
        broadcast_buffers(network)
        return network

    def _merit(self, row: Mapping[str, float]) -> tuple[float, float]:
        """The loss breaks ties, which a small validation set has often."""
        monitor = self.settings.monitor
        return (0.0 if monitor == "loss" else row.get(f"val_{monitor}", 0.0)), -row["val_loss"]
