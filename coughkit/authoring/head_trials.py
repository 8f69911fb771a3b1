"""Holding heads to their contracts: those trained by gradient, and those fitted in one go."""

import contextlib
import json
import warnings
from typing import Any

import numpy as np
import torch
from sklearn.exceptions import ConvergenceWarning
from torch import Tensor

from coughkit.authoring.network_trial import (
    NetworkTrial,
    require_gradients,
    require_shape,
    spec_around,
)
from coughkit.authoring.trial import Candidate, alike, require
from coughkit.contracts import Array, EstimatorHead
from coughkit.contracts.nn import Encoding, Head, HeadShape
from coughkit.errors import CoughkitError
from coughkit.inference.network import Network
from coughkit.inference.spec import ModelSpec
from coughkit.registry import choose
from coughkit.system.files import jsonable
from coughkit.tasks import kind_for
from coughkit.tasks.settings import TaskSettings

TASK, BANDS, STEPS, ROWS = "task", 4, 6, 300
UPDATES, LEARNING_RATE, EASY_ACCURACY = 60, 0.03, 0.9


class _HeadTrial(NetworkTrial):
    @property
    def on_frames(self) -> bool:
        return getattr(self.candidate.cls, "level", None) == "frame"

    @property
    def gives_numbers(self) -> bool:
        return self.candidate.cls.gives_numbers

    def _decided(self, scores: Any) -> Any:
        """A head for numbers is given each class's index as its number."""
        return scores[:, 0].round() if self.gives_numbers else scores.argmax(1)

    def spec(self, candidate: Candidate) -> ModelSpec:
        """On the mean and deviation of a few mel bands."""
        settings = TaskSettings(level="frame" if self.on_frames else "recording")
        output = kind_for(candidate.cls, settings).output_type(TASK)
        frontend = choose("frontend", {"name": "logmel", "n_mels": BANDS, "normalise": "clip"})
        return spec_around(frontend, None, {TASK: candidate}, {TASK: output})

    def outputs(self, network: Network, waveforms: Tensor) -> list[Tensor]:
        return [torch.tensor(network.scores(network.encode(waveforms), TASK))]

    def require_shapes(self, outputs: list[Tensor], batch: int, seconds: float) -> None:
        """Probabilities for each clip or for each step; or else a number for each clip."""
        (scores,) = outputs
        if self.gives_numbers:
            require_shape("the scores", scores, batch=batch, columns=1)
            return
        if self.on_frames:
            steps = 1 + round(seconds * 1000) // round(self.network.frontend.shape.hop_s * 1000)
            require_shape("the scores", scores, batch=batch, steps=steps, columns=2)
        else:
            require_shape("the scores", scores, batch=batch, classes=2)
        require(
            ((scores >= 0) & (scores <= 1)).all()
            and (self.on_frames or ((scores.sum(1) - 1).abs() < 1e-3).all()),
            "The scores are not probabilities.",
        )


class TorchHeadTrial(_HeadTrial):
    """Trains the head on classes that are easy to tell apart."""

    context_arguments = 1
    checks = (*NetworkTrial.checks, "loss", "gradients", "learning", "save and load")

    def __init__(self, candidate: Candidate) -> None:
        super().__init__(candidate)
        if candidate.cls.pooled_only:
            self.checks += ("pooled only",)

    def loss(self) -> None:
        """With several tasks, most clips have no label for this one."""
        head, (encoding, targets) = self.network.eval().torch_heads[TASK], self._easy_batch(2)
        logits, weights = head(encoding), torch.ones(2)
        unknown = torch.full_like(targets, torch.nan if targets.is_floating_point() else -1)
        known = head.loss(logits, targets, weights)
        require(known.ndim == 0 and known.isfinite(), "The loss must be one finite number.")
        require(
            head.loss(logits, unknown, weights) == 0, "With no known target, the loss must be 0."
        )
        mixed = head.loss(torch.cat([logits, -logits]), torch.cat([targets, unknown]), weights)
        require(
            alike(known.detach().numpy(), mixed.detach().numpy()),
            "Unknown targets change the loss. Take the mean over the known ones.",
        )

    def gradients(self) -> None:
        """They stay finite where a target is unknown."""
        head, (encoding, targets) = self.network.train().torch_heads[TASK], self._easy_batch(2)
        targets[0] = torch.nan if targets.is_floating_point() else -1
        require_gradients(head, head.loss(head(encoding), targets, torch.ones(2)))

    def learning(self) -> None:
        """The loss and the scores mean the same classes: two, and three unless it refuses."""
        heads: dict[int, Head] = {2: self.network.torch_heads[TASK]}
        if not self.on_frames and not self.gives_numbers:
            with contextlib.suppress(CoughkitError):
                heads[3] = self.candidate.build(HeadShape(2 * BANDS, 3))
        for classes, head in heads.items():
            encoding, targets = self._easy_batch(classes)
            head.adapt_to(targets)
            optimiser = torch.optim.Adam(head.train().parameters(), LEARNING_RATE)
            for _ in range(UPDATES):
                optimiser.zero_grad()
                head.loss(head(encoding), targets, torch.ones(classes)).backward()
                optimiser.step()
            scores = head.scores(head.eval()(encoding))
            decided = scores.round() if self.on_frames else self._decided(scores)
            _require_learned((decided == targets).numpy(), classes)

    def pooled_only(self) -> None:
        """A head that says so is given cached vectors with no sequence behind them."""
        head, (encoding, _) = self.network.eval().torch_heads[TASK], self._easy_batch(2)
        others = Encoding(encoding.pooled, torch.randn_like(encoding.sequence))
        require(
            torch.equal(head(encoding), head(others)),
            "It sets `pooled_only`, yet its logits depend on `sequence`.",
        )

    def _easy_batch(self, classes: int) -> tuple[Encoding, Tensor]:
        features, labels = map(torch.from_numpy, _easy_rows(classes))
        sequence = features[:, None, :BANDS].repeat(1, STEPS, 1)
        targets = labels[:, None, None].repeat(1, STEPS, 2).float() if self.on_frames else labels
        return Encoding(features, sequence), targets.float() if self.gives_numbers else targets


class EstimatorTrial(_HeadTrial):
    """Fits the head on classes that are easy to tell apart."""

    checks = (*NetworkTrial.checks, "learning", "tables", "save and load")

    def prepare(self, network: Network) -> None:
        _fit(network.estimators[TASK], 2)

    def behaviour(self, network: Network) -> list[Array]:
        """Scores halfway between the classes, where a change in the fit shows."""
        features, _ = _easy_rows(2, seed=1)
        return [network.estimators[TASK].scores((features[::2] + features[1::2]) / 2)]

    def learning(self) -> None:
        """Column i of the scores is class i: of two, and of three unless it refuses."""
        heads = {2: self.network.estimators[TASK]}
        if not self.gives_numbers:
            with contextlib.suppress(CoughkitError):
                heads[3] = _fit(self.candidate.build(), 3)
        for classes, head in heads.items():
            features, labels = _easy_rows(classes, seed=1)
            scores = head.scores(features)
            right = self._decided(scores) == labels
            if right.mean() < EASY_ACCURACY and not self.gives_numbers:
                # Its defaults may need far more rows, but the scores must move the right way.
                misled = _fit(self.candidate.build(), classes, shift=1).scores(features)
                right = (scores > misled)[np.arange(ROWS), labels]
            _require_learned(right, classes)

    def tables(self) -> None:
        """The report can draw them, whether or not the features have names."""
        for names in ([], [f"feature_{i}" for i in range(2 * BANDS)]):
            for title, table in self.network.estimators[TASK].tables(names).items():
                json.dumps(jsonable(table))
                require(
                    {"rows", "columns", "values", "caption"} <= set(table)
                    and np.shape(table["values"]) == (len(table["rows"]), len(table["columns"])),
                    f"The table '{title}' needs `rows`, `columns`, a `caption`, and `values` "
                    "shaped (rows, columns).",
                )


def _easy_rows(classes: int, seed: int = 0) -> tuple[Array, Array]:
    """(rows, dim) features and (rows,) classes, far apart. The last feature never varies."""
    labels = np.arange(ROWS) % classes
    features = np.random.default_rng(seed).normal(0, 0.5, (ROWS, 2 * BANDS))
    features[np.arange(ROWS), labels] += 3
    features[:, -1] = 0
    return features.astype(np.float32), labels


def _fit(head: EstimatorHead, classes: int, shift: int = 0) -> EstimatorHead:
    """`shift` gives every row a wrong class."""
    features, labels = _easy_rows(classes)
    validation, _ = _easy_rows(classes, seed=2)  # other rows of the same labels
    targets = ((labels + shift) % classes).astype(float if head.gives_numbers else int)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        head.fit(features, targets.copy(), np.ones(ROWS, np.float32), 0)
    head.select(validation, targets)
    return head


def _require_learned(right: Array, classes: int) -> None:
    require(
        right.mean() >= EASY_ACCURACY,
        f"Trained on {classes} classes that are far apart, it gets {right.mean():.0%} right.",
    )
