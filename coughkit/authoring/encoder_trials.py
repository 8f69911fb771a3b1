"""Holding front ends and backbones to their contracts."""

import torch
from torch import Tensor, nn

from coughkit.authoring.network_trial import (
    NetworkTrial,
    require_gradients,
    require_shape,
    spec_around,
)
from coughkit.authoring.trial import Candidate, NotApplicable, alike, require
from coughkit.contracts.masking import MaskableBackbone
from coughkit.contracts.nn import Encoding, SpectralFrontend
from coughkit.inference.network import Network
from coughkit.inference.spec import ModelSpec
from coughkit.registry import choose

EDGE_S, EDGE_STEPS = 0.25, 2  # what windows and padding may add or lose at a clip's ends


class _EncoderTrial(NetworkTrial):
    checks = (*NetworkTrial.checks, "input untouched", "gradients")

    @property
    def module(self) -> nn.Module:
        return getattr(self.network, self.candidate.kind)

    @torch.no_grad()
    def input_untouched(self) -> None:
        """The members of an ensemble, or a teacher and its student, may share one input."""
        clips, frontend = self.clips(1), self.network.eval().frontend
        given = clips if self.module is frontend else frontend(clips)
        before = given.clone()
        self.module(given)
        require(
            torch.equal(given, before),
            "It changes its input in place. Write x = x * 2, not x *= 2.",
        )

    def gradients(self) -> None:
        """Training reaches every parameter."""
        if not any(parameter.requires_grad for parameter in self.module.parameters()):
            raise NotApplicable("It has nothing to train.")
        clips = self.clips(2)
        clips[1] = 0  # a square root or a deviation has no finite gradient at silence
        outputs = self.outputs(self.network.train(), clips)
        # A plain sum would have no gradient through a final normalisation.
        parts = [(output * torch.randn_like(output)).sum() for output in outputs]
        require(parts[0].requires_grad, "No gradient flows: the output is detached.")
        require_gradients(self.module, torch.stack(parts).sum())


class FrontendTrial(_EncoderTrial):
    """Looks at the features themselves."""

    checks = (*_EncoderTrial.checks, "power spectrum", "save and load")

    def spec(self, candidate: Candidate) -> ModelSpec:
        return spec_around(candidate)

    def outputs(self, network: Network, waveforms: Tensor) -> list[Tensor]:
        return [network.frontend(waveforms)]

    def require_shapes(self, outputs: list[Tensor], batch: int, seconds: float) -> None:
        (features,), shape = outputs, self.network.frontend.shape
        sizes = {"batch": batch, "channels": shape.channels, "bins": shape.bins, "frames": None}
        require_shape("the features", features, **sizes)
        require(features.dtype == torch.float32, f"Features are {features.dtype}, not float32.")
        require(
            len(shape.names) in (0, shape.bins),
            f"shape.names has {len(shape.names)} names for {shape.bins} bins.",
        )
        _require_rate("shape.hop_s", shape.hop_s, features.shape[3], seconds)

    @torch.no_grad()
    def power_spectrum(self) -> None:
        """`from_power` is what counts coughs, and `forward` what was trained: they must agree."""
        frontend, clips = self.network.eval().frontend, self.clips(1)
        if not isinstance(frontend, SpectralFrontend):
            raise NotApplicable("It is not a SpectralFrontend.")
        taper = torch.hann_window(frontend.window)
        spectrum = torch.stft(
            clips, frontend.n_fft, frontend.hop, frontend.window, taper,
            pad_mode="constant", return_complex=True,
        )  # fmt: skip
        from_power = frontend.from_power(spectrum.abs().square().transpose(1, 2))
        require(
            alike(frontend(clips).numpy(), from_power.numpy()),
            "`from_power` of centred, zero-padded Hann frames is not what `forward` gives.",
        )


class BackboneTrial(_EncoderTrial):
    """Runs the backbone behind its own front end, with the weights that its settings name."""

    context_arguments = 1
    checks = (*_EncoderTrial.checks, "masking", "save and load")

    def spec(self, candidate: Candidate) -> ModelSpec:
        """Behind logmel, if it names no front end."""
        frontend = candidate.cls.frontend_for(candidate.settings)
        return spec_around(choose("frontend", frontend or "logmel"), candidate)

    def prepare(self, network: Network) -> None:
        network.backbone.load_pretrained()

    def outputs(self, network: Network, waveforms: Tensor) -> list[Tensor]:
        encoding = network.encode(waveforms)
        require(
            isinstance(encoding, Encoding),
            f"`forward` returns {type(encoding).__name__}, not Encoding(pooled, sequence).",
        )
        return list(encoding)

    def require_shapes(self, outputs: list[Tensor], batch: int, seconds: float) -> None:
        (pooled, sequence), backbone = outputs, self.network.backbone
        require_shape("`pooled`", pooled, batch=batch, dim=backbone.dim)
        width = backbone.sequence_dim or backbone.dim
        require_shape("`sequence`", sequence, batch=batch, steps=None, sequence_dim=width)
        for output in outputs:
            require(output.dtype == torch.float32, f"An output is {output.dtype}, not float32.")
        require(
            batch == 1 or not torch.equal(pooled[0], pooled[1]),
            "Different clips give the very same `pooled`.",
        )
        _require_rate("step_s", backbone.step_s, sequence.shape[1], seconds)

    @torch.no_grad()
    def masking(self) -> None:
        """A student must not see what is masked, nor mind the order of what is left."""
        backbone = self.network.eval().backbone
        if not isinstance(backbone, MaskableBackbone):
            raise NotApplicable("It is not a MaskableBackbone.")
        features = self.network.frontend(self.clips(1))[..., : backbone.window_frames]
        changed = features.clone()
        changed[:, :, 0, 0] += features.abs().max()
        patches = backbone.embed_patches(features)
        require_shape("the patches", patches, batch=1, times=None, bands=None, dim=None)
        touched = int((backbone.embed_patches(changed) != patches).any(dim=3).sum())
        require(touched == 1, f"One value of the input reaches {touched} patches, not 1.")
        kept = patches.flatten(1, 2)[:, ::2]
        forwards = backbone.encode_patches(kept).patches
        backwards = backbone.encode_patches(kept.flip(1)).patches
        require(
            alike(forwards.numpy(), backwards.flip(1).numpy()),
            "`encode_patches` depends on the order. Add positions in `embed_patches`.",
        )

    def gradients(self) -> None:
        """Fine-tuning reaches every parameter, at one rate each."""
        backbone = self.network.backbone
        if not backbone.trainable:
            raise NotApplicable("It is not trainable.")
        layered = [id(parameter) for layer in backbone.layers() for parameter in layer]
        require(len(set(layered)) == len(layered), "`layers` lists a parameter twice.")
        super().gradients()


def _require_rate(name: str, step_s: float | None, steps: int, seconds: float) -> None:
    """A wrong step would put every cough at the wrong time. None or 0 promises no rate."""
    if not step_s:
        return
    require(
        abs(steps * step_s - seconds) <= EDGE_S + EDGE_STEPS * step_s,
        f"{seconds:g} s gives {steps} steps, but {name}={step_s:g} promises about "
        f"{seconds / step_s:.0f}.",
    )
