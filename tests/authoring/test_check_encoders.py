"""Every check of a front end or a backbone fails on a plugin broken in just that way."""

from pathlib import Path
from typing import Literal

import numpy as np
import pytest
import torch
from safetensors.torch import load_file, save_file
from torch import nn

import coughkit
from coughkit.authoring.testing import assert_keeps_contract
from coughkit.contracts.masking import MaskableBackbone, PatchEncoding
from coughkit.contracts.nn import Encoding, FeatureShape, SpectralFrontend


class Spectrum(SpectralFrontend):
    sample_rate, n_fft, window, hop = 2000, 16, 16, 16

    def __init__(self, *, fault: str = ""):
        super().__init__()
        self.fault = fault
        hop_s = 8 if fault == "milliseconds" else 0.008
        names = ("one",) if fault == "few names" else ()
        self.shape = FeatureShape(1, 8 if fault == "wrong bins" else 9, hop_s, names)
        self.gain = nn.Parameter(torch.ones(()))
        self.offset = torch.randn(()) if fault == "plain tensor" else 0

    def forward(self, waveforms):
        if self.fault == "in place":
            waveforms *= 2
        if self.fault == "dithers":
            waveforms = waveforms + 0.01 * torch.randn_like(waveforms)
        if self.fault == "truncates":
            waveforms = waveforms[:, :20_000]
        if self.fault == "batch peak":
            waveforms = waveforms / (waveforms.abs().max() + 1e-6)
        taper = torch.hamming_window(16) if self.fault == "other window" else torch.hann_window(16)
        padding = "reflect" if self.fault == "reflects" else "constant"
        spectrum = torch.stft(waveforms, 16, 16, 16, taper, pad_mode=padding, return_complex=True)
        return self.from_power(spectrum.abs().square().transpose(1, 2))

    def from_power(self, power):
        floor = 0 if self.fault == "no floor" else 1e-6
        gain = self.gain.detach() if self.fault == "detached" else self.gain
        features = gain * torch.log(power + floor).transpose(1, 2)[:, None] + self.offset
        return features.double() if self.fault == "float64" else features


class Net(MaskableBackbone):
    frontend = {"name": "logmel", "sample_rate": 2000, "n_mels": 4, "hop_ms": 50}
    dim, window_frames = 3, 16

    def __init__(self, features, *, fault: str = "", weights: Path | None = None):
        super().__init__()
        self.fault, self.weights, self.shift = fault, weights, 0
        self.step_s = features.hop_s * (4 if fault == "wrong step" else 1)
        self.linear = nn.Linear(features.bins, 5 if fault == "wrong dim" else 3)
        self.spare = nn.Linear(1, 1) if fault == "unused layer" else None
        if fault == "numpy start":
            self.linear.bias.data += torch.tensor(np.random.default_rng().uniform(-100, 100, 3))
        if fault == "loads early":
            self.load_pretrained()

    def load_pretrained(self):
        tensors = load_file(self.weights)
        if self.fault == "loads aside":
            self.shift = tensors["bias"]
        else:
            self.linear.bias.data[:3] += tensors["bias"]

    def embed_patches(self, features):
        features = features - features.mean() if self.fault == "patches leak" else features
        return self.linear(features.permute(0, 3, 1, 2))

    def encode_patches(self, patches):
        patches = patches.cumsum(1) if self.fault == "ordered" else patches
        return PatchEncoding(patches.mean(1), patches, [patches])

    def layers(self):
        return super().layers() * (2 if self.fault == "layer twice" else 1)

    def forward(self, features):
        if self.fault == "in place":
            features /= 2
        frames = features[:, 0].transpose(1, 2)
        sequence = self.linear(frames) + self.shift
        faults = {
            "drops a frame": lambda: sequence[:, 1:],
            "500 positions": lambda: sequence + torch.zeros(500, 3)[: sequence.shape[1]],
            "standardises": lambda: sequence / (frames.amax() - frames.amin()),
            "batch mean": lambda: sequence + frames.mean(),
            "always drops": lambda: nn.functional.dropout(sequence, 0.5),
            "deaf": lambda: 0 * sequence,
            "detached": lambda: sequence.detach(),
            "root of zero": lambda: sequence + (sequence - sequence[:, :1]).square().sqrt(),
        }
        sequence = faults.get(self.fault, lambda: sequence)()
        if self.fault == "bare tensor":
            return sequence
        in_time = sequence.transpose(1, 2) if self.fault == "time last" else sequence
        return Encoding(sequence.sum(1), in_time)


FRONTEND_FAULTS = {
    "wrong bins": ("shapes", "not (batch=1, channels=1, bins=8, frames)"),
    "milliseconds": ("shapes", "shape.hop_s=8 promises"),
    "few names": ("shapes", "1 names for 9 bins"),
    "float64": ("shapes", "not float32"),
    "reflects": ("short input", "RuntimeError"),
    "truncates": ("long input", "45 s gives"),
    "no floor": ("silent input", "NaN or infinity"),
    "batch peak": ("independence", "rest of its batch"),
    "dithers": ("determinism", "another output the second time"),
    "in place": ("input untouched", "in place"),
    "detached": ("gradients", "No gradient flows"),
    "other window": ("power spectrum", "not what `forward` gives"),
    "plain tensor": ("save and load", "parameters and buffers"),
}
BACKBONE_FAULTS = {
    "bare tensor": ("shapes", "not Encoding"),
    "wrong dim": ("shapes", "`pooled` is (1, 5), not (batch=1, dim=3)"),
    "time last": ("shapes", "`sequence`"),
    "wrong step": ("shapes", "step_s=0.2 promises"),
    "deaf": ("shapes", "the very same"),
    "drops a frame": ("short input", "(1, 0, 3)"),
    "500 positions": ("long input", "RuntimeError"),
    "standardises": ("silent input", "NaN or infinity"),
    "batch mean": ("independence", "rest of its batch"),
    "always drops": ("determinism", "another output the second time"),
    "numpy start": ("determinism", "Two builds from one seed"),
    "in place": ("input untouched", "in place"),
    "detached": ("gradients", "No gradient flows"),
    "unused layer": ("gradients", "'spare.weight' gets no gradient"),
    "root of zero": ("gradients", "NaN or infinity"),
    "layer twice": ("gradients", "lists a parameter twice"),
    "patches leak": ("masking", "reaches 16 patches"),
    "ordered": ("masking", "depends on the order"),
    "loads early": ("save and load", "read weights in `load_pretrained`"),
    "loads aside": ("save and load", "parameters and buffers"),
}


@pytest.fixture(scope="module")
def weights(tmp_path_factory):
    path = tmp_path_factory.mktemp("weights") / "net.safetensors"
    save_file({"bias": torch.ones(3)}, path)
    return path


@pytest.mark.parametrize(
    ("plugin", "fault", "check", "words"),
    [
        pytest.param(plugin, fault, *expected, id=f"{plugin.__name__} {fault}")
        for plugin, faults in ((Spectrum, FRONTEND_FAULTS), (Net, BACKBONE_FAULTS))
        for fault, expected in faults.items()
    ],
)
def test_a_broken_plugin_fails(plugin, fault, check, words, weights):
    settings = {"fault": fault} | ({"weights": weights} if plugin is Net else {})
    result = coughkit.check_plugin(plugin, settings)
    assert words in {failure.check: failure.detail for failure in result.failures}[check]


def test_the_sound_plugins_pass_and_every_check_has_a_fault(weights):
    cases = ((Spectrum, {}, FRONTEND_FAULTS), (Net, {"weights": weights}, BACKBONE_FAULTS))
    for plugin, settings, faults in cases:
        outcomes = coughkit.check_plugin(plugin, settings).outcomes
        assert {outcome.status for outcome in outcomes} == {"passed"}
        assert {o.check for o in outcomes} == {"settings", *(c for c, _ in faults.values())}


def test_the_pytest_helper_names_each_failure():
    assert_keeps_contract(Spectrum)
    with pytest.raises(AssertionError, match=r"failed  silent input: .*NaN"):
        assert_keeps_contract(Spectrum, ["fault=no floor"])


def test_the_tiny_size_is_checked_unless_weights_or_a_size_are_named(weights):
    built = []

    class Sized(Net):
        def __init__(
            self, features, *, size: Literal["tiny", "base"] = "base", weights: Path | None = None
        ):
            built.append(size)
            raise ValueError

    for settings in ({}, {"size": "base"}, {"weights": weights}):
        coughkit.check_plugin(Sized, settings)
    assert built == ["tiny", "base", "base"]
