"""The checks that front ends, backbones and heads share. Each is tried inside a real `Network`."""

import tempfile
from abc import ABC, abstractmethod
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from coughkit.authoring.trial import Candidate, Trial, alike, bursts, elsewhere, require
from coughkit.contracts import Array
from coughkit.inference.members import load_networks, save_network
from coughkit.inference.network import Network
from coughkit.inference.spec import ModelSpec
from coughkit.outputs import Output
from coughkit.registry import PluginChoice, choose

SHORT_S, USUAL_S = (0.0, 0.01, 0.1), 1.3
LONG_S = 45.0  # the counter hands over 40 s at a time, with context on either side


class NetworkTrial(Trial, ABC):
    """Subclasses say where the plugin goes in a network, and what must come out of it.

    Their checks may train the network, so "save and load" follows them and sees what that left.
    """

    def __init__(self, candidate: Candidate) -> None:
        super().__init__(candidate)
        self.network = self._started()

    @abstractmethod
    def spec(self, candidate: Candidate) -> ModelSpec:
        """The smallest network around the plugin."""

    @abstractmethod
    def outputs(self, network: Network, waveforms: Tensor) -> list[Tensor]:
        """What the plugin gives for (batch, samples), each with the batch first."""

    @abstractmethod
    def require_shapes(self, outputs: list[Tensor], batch: int, seconds: float) -> None:
        """Raise `Breach` unless the outputs are as the plugin declares them."""

    def prepare(self, network: Network) -> None:
        """Do what a run does to the plugin and opening a saved model does not."""

    def behaviour(self, network: Network) -> list[Array]:
        """Outputs by which two networks can be told apart."""
        return self._arrays(network, self.clips(1))

    def clips(self, batch: int, seconds: float = USUAL_S) -> Tensor:
        """(batch, samples) of different sounds, each 10 dB below the one before."""
        rate = self.network.frontend.sample_rate
        sounds = [bursts(seconds, rate, seed) * 0.3**seed for seed in range(batch)]
        return torch.from_numpy(np.stack(sounds))

    def shapes(self) -> None:
        """As declared, for one clip and for several."""
        self._valid(self.clips(1))
        self._valid(self.clips(2, 2 * USUAL_S))

    def short_input(self) -> None:
        """Down to one sample."""
        for seconds in SHORT_S:
            self._valid(self.clips(1, seconds))

    def long_input(self) -> None:
        """The longest piece that coughkit hands over by default."""
        self._valid(self.clips(1, LONG_S))

    def silent_input(self) -> None:
        """Digital silence, which padding and noise gates make common."""
        self._valid(torch.zeros_like(self.clips(1)))

    def independence(self) -> None:
        """A clip gives the same alone as among louder, quieter and silent ones."""
        clips = self.clips(3)
        clips[2] = 0
        together = self._arrays(self.network, clips)
        for row in (0, 1):
            alone = self._arrays(self.network, clips[row : row + 1])
            require(
                all(alike(a[0], t[row]) for a, t in zip(alone, together, strict=True)),
                "A clip's output depends on the rest of its batch. Take means, maxima and "
                "deviations within each clip.",
            )

    def determinism(self) -> None:
        """Scoring repeats, and so does building from the same seed."""
        first = self.behaviour(self.network)
        require(
            self._repeats(self.network, first),
            "The same clip gives another output the second time. Randomness belongs under "
            "`if self.training`.",
        )
        require(
            self._repeats(self._started(), first),
            "Two builds from one seed differ. Draw from torch's generator, or from the seed "
            "that `fit` is given.",
        )

    def save_and_load(self) -> None:
        """A new network with other random weights becomes this one, from the files alone."""
        torch.manual_seed(1)
        plugin = next(p for p in self.network.plugins.values() if type(p) is self.candidate.cls)
        with tempfile.TemporaryDirectory() as folder:
            weights = Path(folder, "member.safetensors")
            save_network(self.network, weights)
            with elsewhere(self.candidate, plugin, Path(folder)) as moved:
                (reopened,) = load_networks(self.spec(moved), [weights])
            require(
                self._repeats(reopened, self.behaviour(self.network)),
                "It gives another output once saved and opened. Keep all that it learns or "
                "loads in parameters and buffers, or in `fitted` for an estimator.",
            )

    def _started(self) -> Network:
        torch.manual_seed(0)
        network = Network(self.spec(self.candidate)).eval()
        self.prepare(network)
        return network

    @torch.no_grad()
    def _arrays(self, network: Network, clips: Tensor) -> list[Array]:
        return [output.numpy().copy() for output in self.outputs(network.eval(), clips.clone())]

    def _repeats(self, network: Network, first: list[Array]) -> bool:
        return all(map(alike, first, self.behaviour(network)))

    @torch.no_grad()
    def _valid(self, clips: Tensor) -> None:
        seconds = clips.shape[1] / self.network.frontend.sample_rate
        outputs = self.outputs(self.network.eval(), clips)
        require(
            all(output.isfinite().all() for output in outputs),
            f"The output for {seconds:g} s holds NaN or infinity.",
        )
        self.require_shapes(outputs, len(clips), seconds)


def spec_around(
    frontend: PluginChoice,
    backbone: PluginChoice | None = None,
    heads: dict[str, PluginChoice] | None = None,
    outputs: dict[str, Output] | None = None,
) -> ModelSpec:
    """A model of these parts, and otherwise of plugins that do nothing."""
    backbone = backbone or choose("backbone", "identity")
    return ModelSpec(choose("segmenter", "whole"), frontend, backbone, heads or {}, outputs or {})


def require_shape(what: str, tensor: Tensor, **wanted: int | None) -> None:
    """`wanted` names each axis and gives its size; None takes any size but zero."""
    fits = tensor.ndim == len(wanted) and all(
        size > 0 and want in (None, size)
        for size, want in zip(tensor.shape, wanted.values(), strict=True)
    )
    axes = ", ".join(name if size is None else f"{name}={size}" for name, size in wanted.items())
    require(fits, f"The shape of {what} is {tuple(tensor.shape)}, not ({axes}).")


def require_gradients(module: nn.Module, loss: Tensor) -> None:
    """Every trainable parameter gets a finite gradient from `loss`, and not all are zero."""
    require(loss.requires_grad, "No gradient flows: the output is detached from the parameters.")
    trained = {name: p for name, p in module.named_parameters() if p.requires_grad}
    gradients = torch.autograd.grad(loss, list(trained.values()), allow_unused=True)
    for name, gradient in zip(trained, gradients, strict=True):
        require(
            gradient is not None,
            f"'{name}' gets no gradient. Remove it, or set requires_grad=False on it.",
        )
        require(gradient.isfinite().all(), f"The gradient of '{name}' holds NaN or infinity.")
    require(any(gradient.any() for gradient in gradients), "Every gradient is zero.")
