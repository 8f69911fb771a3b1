"""What reaches the student and the teacher."""

import pickle

import numpy as np
import pytest
import soundfile
import torch
from backbones.support import assert_close, recording
from torch.nn import functional
from torchaudio.compliance import kaldi

import coughkit
from coughkit.experiment import pretrain
from coughkit_plugins.backbones.eat import Eat
from coughkit_plugins.frontends.fbank import Fbank

pytestmark = pytest.mark.usefixtures("quick_runs")

SECONDS = (0.5, 2, 10.25, 10.3, 35)
SMALL = {
    "backbone.size": "tiny",
    "backbone.weights": None,
    "train.batch_size": 3,
    "train.accumulate": 2,
    "train.max_steps": 1,
    "train.precision": "fp32",
    "train.accelerator": "cpu",
    "pretrain.clones": 1,
    "pretrain.decoder_layers": 1,
}


def write(folder, lengths):
    folder.mkdir()
    clips = [np.roll(recording(seconds), 999 * i) for i, seconds in enumerate(lengths)]
    for number, clip in enumerate(clips):
        soundfile.write(folder / f"{number}.wav", clip, 16000, "FLOAT")
    return clips


def as_eat_makes_it(clip):
    """(128, 1024)."""
    waveform = torch.from_numpy(clip - clip.mean())[None]
    mel = kaldi.fbank(waveform, htk_compat=True, window_type="hanning", num_mel_bins=128)[:1024]
    return (functional.pad(mel, (0, 0, 0, 1024 - len(mel))).T + 4.268) / (2 * 4.569)


@pytest.fixture
def embedded(monkeypatch):
    """Each clip's features, whenever a student or a teacher embeds them."""
    seen, embed = [], Eat.embed_patches

    def noting(backbone, features):
        seen.extend(features.detach()[:, 0])
        return embed(backbone, features)

    monkeypatch.setattr(Eat, "embed_patches", noting)
    return seen


def test_the_papers_recipe_pads_and_cuts_the_filter_bank_as_eat_does(embedded, tmp_path):
    expected = torch.stack([as_eat_makes_it(clip) for clip in write(tmp_path / "data", SECONDS)])
    run = coughkit.run(
        "pretrain/eat", SMALL | {"dataset.root": tmp_path / "data"}, out=tmp_path / "r"
    )
    nearest = [int((expected - features).abs().mean((1, 2)).argmin()) for features in embedded]
    assert set(nearest) == set(range(len(SECONDS)))
    assert_close(torch.stack(embedded), expected[nearest], 2e-4)
    assert "leaves out 43% of the audio" in " ".join(run.metrics["warnings"])


def test_without_fit_pad_short_clips_are_repeated_to_the_longest(embedded, tmp_path):
    short, long = write(tmp_path / "data", (0.5, 2))
    keys = {"dataset": {"name": "folders", "root": str(tmp_path / "data"), "label": None}}
    coughkit.run("pretrain/eat-tiny", SMALL | keys | {"train.crop_s": None}, out=tmp_path / "r")
    repeated = as_eat_makes_it(np.resize(short, len(long)))[:, :198]
    assert any(torch.allclose(features, repeated, atol=2e-4) for features in embedded)


def test_a_learnable_front_end_trains_and_padding_is_not_taken_for_collapse(tmp_path, monkeypatch):
    build, forward, train, learners = Fbank.__init__, Fbank.forward, pretrain.train, []

    def with_gains(self, *, mean: float = 0.0, std: float = 1.0):
        build(self, mean=mean, std=std)
        self.gains = torch.nn.Parameter(torch.ones(128))

    monkeypatch.setattr(Fbank, "__init__", with_gains)
    monkeypatch.setattr(Fbank, "forward", lambda self, x: forward(self, x) * self.gains[:, None])
    monkeypatch.setattr(pretrain, "train", lambda *args: learners.append(args[0]) or train(*args))
    write(tmp_path / "data", (0.2, 0.2, 0.2))
    run = coughkit.run(
        "pretrain/eat", SMALL | {"dataset.root": tmp_path / "data"}, out=tmp_path / "r"
    )
    assert (learners[0].frontend.gains != 1).any()
    assert not run.metrics["pretraining"]["collapsed"]
    assert pickle.loads(pickle.dumps(learners[0].collate)), "spawned loader processes need it"
