"""A student that learns to predict a moving average of itself from masked clips."""

import copy
import math
from functools import partial

import numpy as np
import torch
from torch import Tensor, nn

from coughkit.contracts.masking import MaskableBackbone
from coughkit.contracts.nn import Frontend
from coughkit.sampling.samplers import SegmentSampler
from coughkit.training.augmentation import Features, SpecAugment, augment_features
from coughkit.training.learner import Learner
from coughkit.training.loading import Batch
from coughkit.training.pretraining.objective import (
    Decoder,
    MaskedBatch,
    student_losses,
    teacher_targets,
    visible_patches,
)
from coughkit.training.pretraining.padding import (
    LENGTHS,
    PaddedFrontend,
    collate_with_lengths,
    samples_needed,
)
from coughkit.training.pretraining.settings import PretrainSettings
from coughkit.training.settings import TrainSettings

WATCHED_CLIPS = 48
COLLAPSED_SPREAD = 0.1


class TeacherStudent(Learner):
    """Trains `student` in place. After each epoch the same few clips are checked for collapse."""

    def __init__(
        self,
        frontend: Frontend,
        student: MaskableBackbone,
        sampler: SegmentSampler,
        settings: TrainSettings,
        objective: PretrainSettings,
        spectrogram: SpecAugment | None = None,
    ) -> None:
        super().__init__(sampler, settings)
        self.frontend, self.student = frontend, student.train()
        self.objective, self.spectrogram = objective, spectrogram
        self.teacher = copy.deepcopy(student).requires_grad_(False).eval()
        self.decoder = Decoder(student.dim, objective.decoder_layers, objective.decoder_kernel)
        if objective.fit == "pad":
            most = samples_needed(frontend, student.window_frames)
            self.collate = partial(collate_with_lengths, most=most)
        rng = np.random.default_rng(sampler.seed)
        watched = rng.permutation(len(sampler.rows))[:WATCHED_CLIPS]
        self.watched = self.collate([sampler.draw(position, rng) for position in watched])

    def prepare(self, batch: Batch) -> tuple[Features, MaskedBatch]:
        """Features, targets and masks, which both of SAM's passes share."""

        def change(features: Tensor) -> Tensor:
            features = self._in_window(features)
            return augment_features(features, self.spectrogram) if self.spectrogram else features

        features = Features(self._frontend_for(batch), batch[0], change)
        with torch.no_grad():  # the teacher shares the front end, and only the student trains it
            return features, self._masked(features(), self.objective.clones)

    def loss(self, prepared: tuple[Features, MaskedBatch]) -> Tensor:
        """The local loss plus the weighted global one."""
        features, masked = prepared
        masked = masked._replace(features=features())
        local, whole = student_losses(self.student, self.decoder, masked)
        return local + self.objective.global_weight * whole

    def depth_groups(self) -> list[list[nn.Parameter]]:
        """The front end, then the student's layers."""
        return [list(self.frontend.parameters()), *self.student.layers()]

    @torch.no_grad()
    def after_update(self) -> None:
        """Move the teacher towards the student."""
        ramp = (0, self.objective.teacher_ramp)
        decay = float(np.interp(self.global_step, ramp, self.objective.teacher_decay))
        for mean, current in zip(self.teacher.parameters(), self.student.parameters(), strict=True):
            mean.lerp_(current, 1 - decay)

    @torch.no_grad()
    def after_epoch(self) -> dict[str, float]:
        """The losses on the watched clips, and how much those clips differ from each other.

        Targets are normalised over each clip's patches, so they vary even in a collapsed
        network: by position. Only their spread across clips at one position shows collapse.
        """
        torch.manual_seed(self.sampler.seed)  # the same masks every time; each epoch seeds anew
        self.student.eval()
        losses, targets, embeddings = [], [], []
        frontend = self._frontend_for(self.watched).eval()
        watched = self._in_window(frontend(self.watched[0].to(self.device)))
        for features in watched.split(self.settings.batch_size):
            masked = self._masked(features, 1)
            losses.append(torch.stack(student_losses(self.student, self.decoder, masked)))
            targets.append(masked.targets)
            embeddings.append(self.student(features).pooled)
        self.student.train()
        self.frontend.train()
        local, whole = torch.stack(losses).mean(dim=0).tolist()
        metrics = {
            "local_loss": local,
            "global_loss": whole,
            "target_spread": _spread(self._without_padding(torch.cat(targets))),
            "embedding_spread": _spread(torch.cat(embeddings)),
        }
        return self.trainer.strategy.broadcast(metrics)

    @property
    def collapsed(self) -> bool:
        """Whether the teacher has come to give every clip the same targets."""
        return bool(self.history) and self.history[-1]["target_spread"] < COLLAPSED_SPREAD

    @property
    def finished(self) -> bool:
        """Out of epochs, or with nothing left to learn from."""
        return super().finished or self.collapsed

    def _frontend_for(self, batch: Batch) -> Frontend:
        if self.objective.fit == "repeat":
            return self.frontend
        return PaddedFrontend(self.frontend, batch[1][LENGTHS].tolist(), self.student.window_frames)

    def _without_padding(self, targets: Tensor) -> Tensor:
        """The patches that half the watched clips reach. Padding is alike in any network."""
        frame_samples = self.frontend.shape.hop_s * self.frontend.sample_rate
        if self.objective.fit == "repeat" or not frame_samples:
            return targets
        share = int(self.watched[1][LENGTHS].median()) / frame_samples / self.student.window_frames
        return targets[:, : math.ceil(share * targets.shape[1])]

    def _in_window(self, features: Tensor) -> Tensor:
        frames = self.student.window_frames
        start = int(torch.randint(max(0, features.shape[3] - frames) + 1, ()))
        return features[..., start : start + frames]

    @torch.no_grad()
    def _masked(self, features: Tensor, clones: int) -> MaskedBatch:
        with torch.autocast(self.device.type, torch.bfloat16, enabled=self._uses_bf16()):
            grid = self.teacher.embed_patches(features)
            layers = self.teacher.encode_patches(grid.flatten(1, 2)).layers
        batch, times, bands, _ = grid.shape
        visible = visible_patches(batch * clones, times, bands, self.objective)
        return MaskedBatch(features, teacher_targets(layers), visible.to(self.device))


def _spread(values: Tensor) -> float:
    """The deviation between the rows, as a share of the values' size: 0 if all are alike."""
    return float((values.var(dim=0).mean() / values.square().mean().clamp(min=1e-12)).sqrt())
