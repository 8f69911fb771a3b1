import pytest
import torch
from helpers import TINY, write_noise
from made_up_plugins import LearnedGains

import coughkit
from coughkit.inference.members import read_member
from coughkit.inference.runtime import onnx_session
from coughkit.training.augmentation import Features, SpecAugment, augment_features
from coughkit_plugins.backbones.eat import Eat
from coughkit_plugins.frontends.fbank import Fbank

pytestmark = pytest.mark.usefixtures("made_up_plugins", "quick_runs")

LEARNED = {"frontend.name": "learned", "backbone.name": "identity", "train.lr": 0.05}


def gains(folder, member=0):
    stored = read_member(folder / f"model/member-{member}.safetensors")
    return stored.whole_encoder()["frontend.gains"]


@pytest.mark.parametrize(
    ("overrides", "learns"),
    [
        ({}, True),
        ({"train.sam": True, "augment.spectrogram": True, "train.precision": "bf16"}, True),
        ({"train.freeze_backbone": True, "train.crop_s": 1}, False),
    ],
)
def test_it_trains_unless_the_encoder_is_frozen(overrides, learns, tmp_path):
    coughkit.run(TINY, LEARNED | overrides, out=tmp_path)
    assert bool((gains(tmp_path) != 1).any()) == learns


def test_it_trains_in_pretraining(tmp_path, monkeypatch):
    build, forward = Fbank.__init__, Fbank.forward

    def with_gains(self, *, mean: float = 0.0, std: float = 1.0):
        build(self, mean=mean, std=std)
        self.gains = torch.nn.Parameter(torch.ones(128))

    monkeypatch.setattr(Fbank, "__init__", with_gains)
    monkeypatch.setattr(Fbank, "forward", lambda own, x: forward(own, x) * own.gains[:, None])
    assert Eat.frontend["name"] == "fbank"
    recipe = TINY | {"heads": None, "backbone": {"name": "eat", "size": "tiny"}}
    coughkit.run(recipe, {"pretrain.clones": 1, "train.crop_s": 1, "train.epochs": 1}, out=tmp_path)
    assert (gains(tmp_path) != 1).any()


def test_both_of_sams_passes_get_the_same_masks_on_the_weights_of_the_moment():
    frontend = LearnedGains()
    features = Features(
        frontend, torch.randn(2, 8000), lambda f: augment_features(f, SpecAugment())
    )
    first = features()
    with torch.no_grad():
        frontend.gains *= 2
    torch.testing.assert_close(features(), 2 * first)


def test_each_member_of_an_export_keeps_its_own(tmp_path):
    coughkit.run(TINY, LEARNED | {"seeds": [0, 1], "segmenter.name": "sliding"}, out=tmp_path)
    assert not torch.allclose(gains(tmp_path, 0), gains(tmp_path, 1), atol=0.01)
    clip = write_noise(tmp_path / "a.wav", seconds=1)
    graph = onnx_session(coughkit.export(tmp_path, tmp_path))
    (scores,) = graph.run(None, {"waveform": coughkit.read_audio(clip)[None]})
    assert scores[0, 1] == pytest.approx(
        coughkit.predict(tmp_path, clip).rows[0]["score"], abs=1e-4
    )
