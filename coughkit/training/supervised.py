"""Supervised training of several heads on one backbone, with early stopping."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from coughkit.contracts import Event, Segmenter
from coughkit.data.cohort import Item
from coughkit.evaluation.classification import auroc, decision_metrics
from coughkit.inference.decoding import decode
from coughkit.inference.network import Network
from coughkit.inference.scoring import Ensemble
from coughkit.training.augmentation import SpecAugment, augment_features
from coughkit.training.clips import Batch, Clips
from coughkit.training.frame_clips import FrameClips
from coughkit.training.learner import Learner
from coughkit.training.outcomes import outcomes_of
from coughkit.training.processes import align_buffers, share_out
from coughkit.training.settings import TrainSettings
from coughkit.training.supervision import Supervision

MINING_STARTS = 0.25  # of the epochs: before that, the model's opinions are worth little
FAINT_SCORE = 0.09


class Supervised(Learner):
    """Trains `network`'s torch heads; `restore_best` then leaves the chosen weights in it."""

    def __init__(
        self,
        network: Network,
        truths: Mapping[str, Supervision],
        clips: Clips,
        validation: Sequence[Item],
        segmenter: Segmenter,
        settings: TrainSettings,
        spectrogram: SpecAugment | None,
    ) -> None:
        super().__init__(clips, settings)
        self.network, self.truths, self.segmenter, self.spectrogram = (
            network.train(),
            truths,
            segmenter,
            spectrogram,
        )
        self.validation = [
            item for item in validation if any(truth.knows(item) for truth in truths.values())
        ]
        self.frozen = settings.freeze_backbone or not network.backbone.trainable
        if self.frozen:
            network.backbone.requires_grad_(False).eval()
        self.averaged = (
            copy.deepcopy(network).requires_grad_(False).eval()
            if settings.average_weights
            else None
        )
        self.class_weights = {
            name: torch.from_numpy(truth.class_weights(clips.counts[name]))
            for name, truth in truths.items()
        }
        self.best: dict[str, Tensor] = {}

    def prepare(self, batch: Batch) -> Batch:
        """Features, augmented once for both of SAM's passes."""
        features = self.network.frontend(batch[0]).detach()
        if self.spectrogram:
            features = augment_features(
                features, self.spectrogram, warp=not isinstance(self.clips, FrameClips)
            )
        return features, batch[1]

    def loss(self, prepared: Batch) -> Tensor:
        """The weighted sum of the heads' losses."""
        encoding = self.network.backbone(prepared[0])
        losses = []
        for name, truth in self.truths.items():
            head, targets = self.network.torch_heads[name], prepared[1][name]
            logits = head(encoding)
            if truth.task.level == "frame":
                targets = targets[:, : logits.shape[1]]
            losses.append(
                truth.settings.weight
                * head.loss(logits, targets, self.class_weights[name].to(self.device))
            )
        return torch.stack(losses).sum()

    def depth_groups(self) -> list[list[nn.Parameter]]:
        """The backbone's."""
        return self.network.backbone.layers()

    def before_epoch(self) -> None:
        """Look for false alarms, and label the unmarked recordings."""
        if (
            not isinstance(self.clips, FrameClips)
            or len(self.history) < MINING_STARTS * self.settings.epochs
        ):
            return
        name = next(name for name, truth in self.truths.items() if truth.task.detects)
        ensemble, rule = self._judge(), self.truths[name].task.decode

        def find(item: Item) -> list[Event]:
            return decode(ensemble.score(item.audio.waveform(), [name])[name], rule, FAINT_SCORE)

        self.clips.mine(find)

    def on_train_epoch_start(self) -> None:
        """Back to training mode, which scoring leaves."""
        super().on_train_epoch_start()
        self.network.train()
        self.network.backbone.train(not self.frozen)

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
        """Score the validation recordings as the saved model would, and keep the best weights."""
        if not self.validation:
            return {}
        ensemble, names = self._judge(), list(self.truths)
        scored = share_out(
            lambda item: ensemble.score(item.audio.waveform(), names), self.validation
        )
        figures = []
        for name, truth in self.truths.items():
            found = outcomes_of(
                truth, [(item, s[name]) for item, s in zip(self.validation, scored, strict=True)]
            )[0]
            weights = self.class_weights[name].numpy()[found.targets]
            surprise = -np.log(
                np.maximum(found.scores[np.arange(len(weights)), found.targets], 1e-7)
            )
            figures.append(
                [
                    (surprise * weights).mean(),
                    auroc(found.targets, found.scores),
                    decision_metrics(found.confusion())["f1"],
                ]
            )
        means = np.average(
            np.nan_to_num(figures),
            axis=0,
            weights=[t.settings.weight for t in self.truths.values()],
        )
        row = dict(zip(("val_loss", "val_auroc", "val_f1"), means.tolist(), strict=True))
        if self.settings.monitor != "none" and all(
            self._merit(row) > self._merit(past) for past in self.history[:-1]
        ):
            self.best = {
                name: t.detach().cpu().clone()
                for name, t in ensemble.networks[0].state_dict().items()
            }
        return row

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

    def _judge(self) -> Ensemble:
        network = (self.averaged or self.network).eval()
        align_buffers(network)
        return Ensemble([network], self.segmenter)

    def _merit(self, row: Mapping[str, float]) -> tuple[float, float]:
        """The loss breaks ties, which a small validation set has often."""
        monitor = self.settings.monitor
        return (0.0 if monitor == "loss" else row[f"val_{monitor}"]), -row["val_loss"]
