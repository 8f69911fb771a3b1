"""The contracts of the plugins that are torch modules: front ends, backbones and heads."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from torch import Tensor, nn

from coughkit.contracts import Level, Plugin


@dataclass(frozen=True)
class FeatureShape:
    """A front end's output: (batch, channels, bins, frames), one frame every `hop_s` seconds.

    `hop_s` is 0 where frames keep no fixed rate, as when clips are resized or repeated.
    """

    channels: int
    bins: int
    hop_s: float
    names: tuple[str, ...] = ()
    """A name for each bin, where bins are distinct measures and not frequencies."""


class Encoding(NamedTuple):
    """A backbone's output: `pooled` (batch, dim) and `sequence` (batch, steps, sequence_dim)."""

    pooled: Tensor
    sequence: Tensor


@dataclass(frozen=True)
class HeadShape:
    """What a head is built for: the width of its input, and the number of classes."""

    dim: int
    classes: int


class Frontend(nn.Module, Plugin, ABC):
    """Waveforms to features. No clip may affect another in its batch, and any length works."""

    sample_rate: int
    shape: FeatureShape

    @abstractmethod
    def forward(self, waveforms: Tensor) -> Tensor:
        """(batch, samples) in [-1, 1] at `sample_rate` -> (batch, channels, bins, frames)."""


class SpectralFrontend(Frontend):
    """A front end that starts from a power spectrum, so that a counter can run without torch.

    The spectrum is of centred, zero-padded frames under a periodic Hann window.
    """

    n_fft: int
    window: int
    hop: int

    @abstractmethod
    def from_power(self, power: Tensor) -> Tensor:
        """(batch, frames, n_fft // 2 + 1) -> (batch, channels, bins, frames)."""


class Backbone(nn.Module, Plugin, ABC):
    """Features to an `Encoding`. Built as `Backbone(feature_shape, **settings)`.

    The constructor makes the architecture alone, so that a saved model opens without the
    files that it started from; `load_pretrained` fetches those.
    """

    frontend: ClassVar[Mapping[str, Any] | None] = None
    """The front end that the weights need, as a recipe would write it; None takes any."""
    trainable: ClassVar[bool] = True
    """False for a network outside torch, which can only be probed."""
    adjustable: ClassVar[tuple[str, ...]] = ()
    """Settings that suit any weights, as dropout does. A recipe keeps its own under `init`."""

    dim: int
    sequence_dim: int | None = None
    """The sequence's width, where it differs from `dim`."""
    step_s: float | None = None
    """Step i of the sequence is centred on i * step_s; None where steps have no fixed rate."""
    context_s: float = 1.0
    """How far to either side a step's input reaches; a stream is cut with this much overlap."""
    pretrained_on: tuple[str, ...] = ()
    """The data that the loaded weights were trained on. Use a dataset plugin's name if it has one:
    a result on that data set is then flagged."""
    licence: str = ""
    """The terms of the published weights."""
    revision: str = ""
    """The commit of the loaded weights, if they came from a hub."""
    layer_widths: tuple[int, ...] = ()
    """For each fold to choose a layer, put all layers side by side in `pooled` and in `sequence`,
    input first, and give their widths here."""

    @classmethod
    def frontend_for(cls, settings: Mapping[str, Any]) -> Mapping[str, Any] | None:
        """Optional: `frontend`, where part of it depends on the backbone's settings."""
        return cls.frontend

    @abstractmethod
    def forward(self, features: Tensor) -> Encoding:
        """(batch, channels, bins, frames) -> pooled vector and sequence in time."""

    def load_pretrained(self) -> None:
        """Load the weights that the settings name, strictly; raise `CoughkitError` if unable."""

    def layers(self) -> list[list[nn.Parameter]]:
        """Parameters by depth, input first, for layer-wise decay of the learning rate."""
        return [list(self.parameters())]

    def parameter_count(self) -> int:
        """For the leaderboard; a network outside torch gives its own."""
        return sum(parameter.numel() for parameter in self.parameters())

    def pinned_settings(self) -> dict[str, Any]:
        """Optional: settings that name this very `revision`, so that a run can be repeated."""
        return {}

    def stop_after(self, layer: int) -> None:
        """Optional, with `layer_widths`: no later layer is needed, so they may be left out."""

    def advice(self, is_probe: bool) -> list[str]:
        """Optional: a sentence for each setting that costs time or accuracy, with its remedy."""
        return []


class Head(nn.Module, Plugin, ABC):
    """An `Encoding` to one task's scores. Built as `Head(head_shape, **settings)`.

    A clip head has (batch,) class indices as targets and (batch, classes) scores. A frame head
    has (batch, steps, 2) targets and scores: coughing, and the nearness of a cough's start.
    """

    level: ClassVar[Level] = "recording"
    decoding: ClassVar[Mapping[str, Any]] = {}
    """How scores become timed coughs: defaults for the task's `decode` keys."""
    pooled_only: ClassVar[bool] = False
    """True if it never reads `sequence`. On a frozen backbone it is then given cached vectors."""
    gives_numbers: ClassVar[bool] = False
    """True for regression: targets are (batch,) numbers or NaN, and scores are (batch, 1).
    The one class weight is one over their variance."""

    @abstractmethod
    def forward(self, encoding: Encoding) -> Tensor:
        """Logits."""

    @abstractmethod
    def loss(self, logits: Tensor, targets: Tensor, class_weights: Tensor) -> Tensor:
        """Mean loss over the known targets (unknown: class -1, or NaN frames); 0 if none are."""

    @abstractmethod
    def scores(self, logits: Tensor) -> Tensor:
        """Probabilities."""

    def adapt_to(self, targets: Tensor) -> None:
        """Optional: before training, see the training targets, as to learn a number's scale."""
