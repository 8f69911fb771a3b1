import json

import pytest
import torch
from helpers import TINY, read_csv
from launching import torchrun
from safetensors.torch import load_file

import coughkit
from coughkit import CoughkitError
from coughkit.contracts.nn import HeadShape
from coughkit.experiment.fitting import splits_of
from coughkit.experiment.members import train_member
from coughkit.experiment.preparation import prepare
from coughkit.experiment.starting import starting_network
from coughkit.recipe.documents import to_yaml
from coughkit.recipe.loading import load_recipe
from coughkit.training.learner import Learner
from coughkit.training.supervised import Supervised
from coughkit_plugins.heads.dense import LinearHead

HEAD = "heads.task_disease.net.1.weight"
EVERYTHING = [
    "train.sam=true",
    "train.layer_decay=0.8",
    "train.clip_norm=1",
    "train.accumulate=2",
    "train.batch_size=2",
    "train.average_weights=0.9",
    "train.epochs=4",
    "train.monitor=loss",
    "augment.spectrogram=true",
    "augment.waveform=[{name: Gain, p: 1}]",
]
NO_BATCH_EFFECTS = [
    "backbone={name: timm, model: test_vit, image_size: [32, 32]}",
    "train.sam=true",
    "train.optimizer=adam",
    "train.monitor=none",
]


def fit(folder, *overrides):
    experiment = prepare(load_recipe(TINY, overrides))
    member = train_member(experiment, splits_of(experiment, 1)[0], *experiment.recipe.seeds, folder)
    return load_file(member.weights), json.loads(member.weights.with_suffix(".json").read_text())


def interrupt_at(monkeypatch, step):
    original, seen = Learner.training_step, []

    def training_step(self, batch, batch_index):
        seen.append(self.global_step)
        if self.global_step == step and seen.count(step) == 1:
            raise KeyboardInterrupt
        original(self, batch, batch_index)

    monkeypatch.setattr(Learner, "training_step", training_step)
    return seen


@pytest.mark.parametrize(
    "overrides",
    [
        EVERYTHING,
        [
            "heads={disease: null, cough: {name: events}}",
            "augment.scene=true",
            "train.hard_negatives=0.5",
            "train.epochs=4",
            "train.clips_per_epoch=8",
            "train.crop_s=1",
        ],
    ],
    ids=["sam", "frames"],
)
def test_a_resumed_run_ends_exactly_as_an_unbroken_one(tmp_path, monkeypatch, overrides):
    unbroken = fit(tmp_path / "a", *overrides)
    steps = interrupt_at(monkeypatch, 5)
    with pytest.raises(KeyboardInterrupt):
        fit(tmp_path / "b", *overrides)
    resumed = fit(tmp_path / "b", *overrides)
    assert steps == [0, 1, 2, 3, 4, 5, 4, 5, 6, 7]
    torch.testing.assert_close(resumed[0], unbroken[0], rtol=0, atol=0)
    assert resumed[1] == unbroken[1]


def test_a_resumed_run_keeps_a_best_epoch_from_before_it_stopped(tmp_path, monkeypatch):
    monkeypatch.setattr(
        Supervised, "_merit", lambda self, row: -row.get("epoch", len(self.history))
    )
    unbroken = fit(tmp_path / "a", "train.epochs=3")
    interrupt_at(monkeypatch, 5)
    with pytest.raises(KeyboardInterrupt):
        fit(tmp_path / "b", "train.epochs=3")
    resumed = fit(tmp_path / "b", "train.epochs=3")
    assert resumed[1]["best_epoch"] == 1
    torch.testing.assert_close(resumed[0], unbroken[0], rtol=0, atol=0)


def test_a_run_resumes_with_another_number_of_loader_processes(tmp_path, monkeypatch):
    steps = interrupt_at(monkeypatch, 3)
    with pytest.raises(KeyboardInterrupt):
        coughkit.run(TINY, out=tmp_path)
    coughkit.run(TINY, ["train.workers=1"], out=tmp_path)
    assert steps.count(0) == 1
    assert load_recipe(tmp_path / "recipe.yaml").train.workers == 1


def test_only_the_same_recipe_resumes_a_folder(tmp_path, monkeypatch):
    interrupt_at(monkeypatch, 3)
    with pytest.raises(KeyboardInterrupt):
        coughkit.run(TINY, out=tmp_path)
    with pytest.raises(CoughkitError, match="unfinished run with other settings"):
        coughkit.run(TINY, ["train.lr=0.5"], out=tmp_path)
    assert coughkit.run(tmp_path / "recipe.yaml", out=tmp_path).summary
    assert not (tmp_path / "checkpoints").exists()


def test_loader_processes_change_nothing_but_seeds_and_sam_do(tmp_path):
    changes = [
        "train.workers=0",
        "train.workers=2",
        "seeds=1",
        "train.sam=false",
        "train.precision=bf16",
    ]
    losses = [
        fit(tmp_path / str(i), *EVERYTHING, "train.epochs=2", change)[1]["history"][-1][
            "train_loss"
        ]
        for i, change in enumerate(changes)
    ]
    assert losses[0] == losses[1] and len(set(losses)) == 4
    assert losses[4] == pytest.approx(losses[0], rel=0.1)


def test_sam_over_accumulated_passes_equals_one_large_batch(tmp_path):
    whole = fit(tmp_path / "a", *NO_BATCH_EFFECTS)[1]["history"]
    parts = fit(tmp_path / "b", *NO_BATCH_EFFECTS, "train.batch_size=2", "train.accumulate=2")[1][
        "history"
    ]
    assert parts[-1] == pytest.approx(whole[-1], abs=1e-4)


def test_early_stopping_restores_the_best_epoch(tmp_path, monkeypatch):
    weights, original = [], Supervised.after_epoch

    def after_epoch(self):
        weights.append({name: t.clone() for name, t in self.network.state_dict().items()})
        return original(self)

    monkeypatch.setattr(Supervised, "after_epoch", after_epoch)
    monkeypatch.setattr(
        "coughkit.evaluation.classification.auroc",
        lambda *_: [0.6, 0.9, 0.7, 0.8, 1.0][len(weights) - 1],
    )
    kept, log = fit(tmp_path, "train.epochs=9", "train.patience=2")
    assert (log["best_epoch"], len(log["history"])) == (2, 4)
    torch.testing.assert_close(kept, weights[1], rtol=0, atol=0)


def test_a_missing_label_adds_nothing_to_the_loss():
    head, logits, weights = LinearHead(HeadShape(1, 2)), torch.randn(3, 2), torch.tensor([1.0, 3.0])
    assert head.loss(logits, torch.tensor([1, -1, -1]), weights) == pytest.approx(
        -3 * logits[0].log_softmax(0)[1]
    )
    assert head.loss(logits, torch.full((3,), -1), weights) == 0


def test_two_processes_train_as_one_and_count_every_recording_once(tmp_path):
    (tmp_path / "r.yaml").write_text(to_yaml(TINY))
    overrides = [*NO_BATCH_EFFECTS, "dataset.subjects=17", "split.validation=0.3"]
    command = ["-m", "coughkit", "run", "r.yaml", *overrides, "train.batch_size=2", "--out", "two"]
    assert torchrun(command, tmp_path).count("Report:") == 1
    one = coughkit.run(TINY, overrides, out=tmp_path / "one").metrics
    two = json.loads((tmp_path / "two/metrics.json").read_text())
    assert two["training"][0]["history"][-1] == pytest.approx(
        one["training"][0]["history"][-1], abs=1e-4
    )
    scores = [
        [
            (row["file"], round(float(row["score"]), 3))
            for row in read_csv(tmp_path / run / "predictions.csv")
        ]
        for run in ("one", "two")
    ]
    assert scores[0] == scores[1]


def test_the_saved_weights_are_the_moving_average(tmp_path, monkeypatch):
    steps, original = [], Supervised.after_update

    def after_update(self):
        steps.append(self.network.torch_heads["disease"].net[1].weight.detach().clone())
        original(self)

    monkeypatch.setattr(Supervised, "after_update", after_update)
    experiment = prepare(load_recipe(TINY))
    mean = starting_network(experiment.recipe, experiment.spec, 0).state_dict()[HEAD]
    saved = fit(tmp_path, "train.average_weights=0.25", "train.monitor=none", "train.lr=0.1")[0]
    for step, weights in enumerate(steps, 1):
        decay = min(0.25, step / (step + 9))
        mean = decay * mean + (1 - decay) * weights
    torch.testing.assert_close(saved[HEAD], mean)
    assert not torch.allclose(saved[HEAD], steps[-1], atol=1e-3)


def test_the_loop_mines_with_the_model_and_trains_on_what_it_finds(tmp_path, monkeypatch):
    monkeypatch.setattr("coughkit.sampling.crops.FAINT_SCORE", 1e-4)
    frames = ["heads={disease: null, cough: {name: events}}", "dataset.seconds=8", "train.epochs=4"]
    frames += ["train.clips_per_epoch=8", "train.crop_s=1", "train.monitor=none"]
    mined, plain = (
        fit(tmp_path / share, *frames, f"train.hard_negatives={share}")[1]["history"]
        for share in ("1", "0")
    )
    assert [row.get("hard_negatives", 0) > 0 for row in mined] == [False, True, True, True]
    assert mined[0] == plain[0] and mined[-1]["train_loss"] != plain[-1]["train_loss"]
