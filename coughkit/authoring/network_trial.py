"""The checks that front ends, backbones and heads share. Each is tried inside a real `Network`."""

from abc import abstractmethod

import torch
from torch import Tensor, nn

from coughkit.authoring.trial import Candidate, SoundTrial, alike, require
from coughkit.contracts import Array
from coughkit.inference.members import load_networks, save_network
from coughkit.inference.network import Network
from coughkit.inference.spec import ModelSpec
from coughkit.outputs import Output
from coughkit.registry import PluginChoice, choose


class NetworkTrial(SoundTrial):
    """Subclasses say where the plugin goes in a network, and what must come out of it.

    Their checks may train the network, so "save and load" follows them and sees what that left.
    """

    usual_s = 1.3
    long_s = 45.0  # the counter hands over 40 s at a time, with context on either side

    def __init__(self, candidate: Candidate) -> None:
        super().__init__(candidate)
        self.network = self._started()
        self.sample_rate = self.network.frontend.sample_rate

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
        return self._arrays(network, self.sounds(1))

    def clips(self, batch: int) -> Tensor:
        """`sounds`, as a tensor."""
        return torch.from_numpy(self.sounds(batch))

    def shapes(self) -> None:
        """As declared, for one clip and for several."""
        self.require_valid(self.sounds(1))
        self.require_valid(self.sounds(2, 2 * self.usual_s))

    def independence(self) -> None:
        """A clip gives the same alone as among louder, quieter and silent ones."""
        clips = self.sounds(3)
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
        with self.elsewhere(plugin) as (moved, folder):
            save_network(self.network, folder / "member.safetensors")
            (reopened,) = load_networks(self.spec(moved), [folder / "member.safetensors"])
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
    def _arrays(self, network: Network, clips: Array) -> list[Array]:
        return [part.numpy().copy() for part in self.outputs(network.eval(), torch.tensor(clips))]

    def _repeats(self, network: Network, first: list[Array]) -> bool:
        return all(map(alike, first, self.behaviour(network)))

    @torch.no_grad()
    def require_valid(self, waveforms: Array) -> None:
        """The outputs are finite, and shaped as declared."""
        seconds = waveforms.shape[1] / self.sample_rate
        outputs = self.outputs(self.network.eval(), torch.from_numpy(waveforms))
        require(
            all(output.isfinite().all() for output in outputs),
            f"The output for {seconds:g} s holds NaN or infinity.",
        )
        self.require_shapes(outputs, len(waveforms), seconds)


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
