"""Fine-tuning the last blocks, or low-rank adapters, and saving only what changed."""

import pytest
import torch
from helpers import TINY, calls_to, read_csv

import coughkit
from coughkit.experiment.preparation import prepare
from coughkit.experiment.starting import starting_network
from coughkit.inference.members import DOWN, UP, read_member
from coughkit.recipe.loading import load_recipe
from coughkit.training.adapting import partly_trained
from coughkit.training.supervised import Supervised

pytestmark = pytest.mark.usefixtures("quick_runs")
BACKBONES = {
    "vit": {"name": "timm", "model": "test_vit", "image_size": [32, 32], "options": {"depth": 3}},
    "resnet": {"name": "timm", "model": "test_resnet"},
}
LAST_BLOCK = {
    "vit": ("backbone.net.blocks.2.", "backbone.net.norm."),
    "resnet": ("backbone.net.layer4.",),
}
FOLDS = {"method": "kfold", "folds": 2, "validation": 0.3, "near_copies": False}
PAPER = ["train.sam=true", "augment.spectrogram=true", "augment.waveform=[{name: Gain}]"]


def start_of(recipe):
    model = prepare(load_recipe(recipe))
    return starting_network(model.recipe, model.spec, 0), model.recipe.train


@pytest.mark.parametrize("kind", BACKBONES)
@pytest.mark.parametrize("train", [{"top_blocks": 1}, {"top_blocks": 1, "lora": {"rank": 2}}])
def test_only_the_last_block_changes_and_the_rest_is_saved_once(kind, train, tmp_path):
    recipe = TINY | {"backbone": BACKBONES[kind], "split": FOLDS}
    recipe["train"] = TINY["train"] | train | {"lr": 0.01, "epochs": 1}
    folder = coughkit.run(recipe, PAPER, out=tmp_path).folder / "model"
    start = start_of(recipe)[0].state_dict()
    for network in coughkit.load_model(folder).networks:
        tensors = {n: t for n, t in network.state_dict().items() if n.startswith("backbone.")}
        changes = {n: t - start[n] for n, t in tensors.items() if not torch.equal(t, start[n])}
        assert changes and all(name.startswith(LAST_BLOCK[kind]) for name in changes)
        ranks = {
            int(torch.linalg.matrix_rank(t.flatten(1), rtol=1e-3))
            for t in changes.values()
            if t.ndim > 1
        }
        assert (max(ranks) <= 2) == ("lora" in train)
    assert len(list(folder.glob("encoder-*.safetensors"))) == 1
    for file in folder.glob("member-*"):
        matrices = [name for name, tensor in read_member(file).encoder.items() if tensor.ndim > 1]
        assert all(name.startswith(LAST_BLOCK[kind]) for name in matrices)
        assert {name.endswith((UP, DOWN)) for name in matrices} == {"lora" in train}

    again = start_of(TINY | {"init": str(folder), "backbone": None})[0]
    assert again.encoder_digest() == coughkit.load_model(folder).networks[0].encoder_digest()


@pytest.mark.parametrize("kind", BACKBONES)
@torch.no_grad()
def test_folded_adapters_give_what_pefts_own_layers_gave(kind):
    train = TINY["train"] | {"lora": {"rank": 2, "alpha": 3}}
    network, settings = start_of(TINY | {"backbone": BACKBONES[kind], "train": train})
    sound, changes, names = torch.randn(2, 16000), {}, set(network.state_dict())
    before = network.eval().encode(sound).pooled
    with partly_trained(network, settings, changes):
        learning = [weight for weight in network.backbone.parameters() if weight.requires_grad]
        for weight in learning:
            weight.normal_(0, 0.1)
        for norm in (m for m in network.modules() if isinstance(m, torch.nn.BatchNorm2d)):
            norm.weight.fill_(1)  # a block's last starts at zero, which would hide its adapters
        adapted = network.eval().encode(sound).pooled
    assert not torch.allclose(adapted, before, atol=1e-3) and set(network.state_dict()) == names
    torch.testing.assert_close(network.encode(sound).pooled, adapted, atol=1e-4, rtol=1e-4)
    assert sum(name.endswith((UP, DOWN)) for name in changes) == len(learning)


def test_a_run_with_adapters_resumes_exactly(tmp_path, monkeypatch):
    recipe = TINY | {"backbone": BACKBONES["vit"]}
    keys = ["train.lora.rank=2", "train.average_weights=0.5", "train.monitor=none"]
    unbroken = coughkit.run(recipe, keys, out=tmp_path / "a").folder

    def stop_in_the_second_epoch(learner):
        if learner.history:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Supervised, "before_epoch", stop_in_the_second_epoch)
        coughkit.run(recipe, keys, out=tmp_path / "b")
    epochs = calls_to(monkeypatch, Supervised, "after_epoch")
    resumed = coughkit.run(recipe, keys, out=tmp_path / "b").folder
    assert len(epochs) == 1
    assert read_csv(resumed / "predictions.csv") == read_csv(unbroken / "predictions.csv")
    assert any(
        name.endswith(UP) for name in read_member(resumed / "model/member-0.safetensors").encoder
    )


def test_more_blocks_than_there_are_is_refused_and_a_probe_ignores_the_keys():
    recipe = TINY | {"backbone": BACKBONES["vit"]}
    with pytest.raises(
        coughkit.CoughkitError, match="top_blocks is 4, and the backbone 'timm' has 3"
    ):
        prepare(load_recipe(recipe, ["train.top_blocks=4"]))
    probe = prepare(load_recipe(recipe, ["train.lora.rank=4", "train.freeze_backbone=true"]))
    assert "train.lora.rank has no effect: the backbone is frozen." in probe.warnings
