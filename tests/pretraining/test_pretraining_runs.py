import json
from pathlib import Path

import pytest
import torch
from backbones import eat_files
from backbones.support import saved
from helpers import TINY, write_noise
from launching import as_torchrun_would
from safetensors.torch import load_file

import coughkit
from coughkit.errors import CoughkitError
from coughkit.experiment import pretrain
from coughkit.experiment.preparation import prepare
from coughkit.experiment.starting import starting_network
from coughkit.recipe.documents import to_yaml
from coughkit.recipe.loading import load_recipe
from coughkit.training.pretraining.teacher_student import TeacherStudent

RECIPE = {
    "extends": "pretrain/eat-tiny",
    "dataset": TINY["dataset"],
    "pretrain": {"clones": 2, "teacher_decay": [0.5, 0.9], "teacher_ramp": 2},
    "train": {"epochs": 2, "batch_size": 8, "crop_s": 0.5, "accelerator": "cpu"},
}


def weights_of(run):
    return load_file(run / "model/member-0.safetensors")


@pytest.fixture(scope="module")
def pretrained(tmp_path_factory):
    return coughkit.run(RECIPE, out=tmp_path_factory.mktemp("pretrained"))


@pytest.fixture
def learners(monkeypatch):
    """Each learner that a run trains, with its weights before it did."""
    seen, train = [], pretrain.train

    def noting(learner, *rest):
        seen.append((learner, {name: t.clone() for name, t in learner.state_dict().items()}))
        train(learner, *rest)

    monkeypatch.setattr(pretrain, "train", noting)
    return seen


def test_a_run_learns_and_leaves_a_model_and_a_report(pretrained):
    results = json.loads((pretrained.folder / "metrics.json").read_text())["pretraining"]
    assert (results["recordings"], results["updates"], results["collapsed"]) == (16, 4, False)
    assert results["history"][1]["train_loss"] < results["history"][0]["train_loss"]
    assert "without collapse" in (pretrained.folder / "report.html").read_text()
    assert not (pretrained.folder / "checkpoints").exists()


def test_fine_tuning_starts_from_it_and_warns_of_recordings_that_it_trained_on(
    pretrained, tmp_path
):
    init = f"init={pretrained.folder / 'model'}"
    tuned = coughkit.run(TINY, [init, "train.epochs=1"], out=tmp_path).metrics
    assert any("4 of the 4 test recordings were in the pretraining" in w for w in tuned["warnings"])
    other = prepare(load_recipe(TINY, [init, "dataset.seed=1"]))
    assert not any("pretraining" in warning for warning in other.warnings)
    start = starting_network(other.recipe, other.spec, 5).state_dict()
    assert all(torch.equal(start[name], t) for name, t in weights_of(pretrained.folder).items())


def test_the_teacher_is_the_moving_average_of_the_student(learners, tmp_path, monkeypatch):
    students, after_update = [], TeacherStudent.after_update

    def noting(learner):
        students.append(learner.student.patch_embed.weight.detach().clone())
        after_update(learner)

    monkeypatch.setattr(TeacherStudent, "after_update", noting)
    coughkit.run(RECIPE, ["train.max_steps=3", "train.sam=true"], out=tmp_path)
    ((learner, before),) = learners
    expected = before["student.patch_embed.weight"]
    for decay, student in zip([0.7, 0.9, 0.9], students, strict=True):
        expected = decay * expected + (1 - decay) * student
    torch.testing.assert_close(learner.teacher.patch_embed.weight, expected, atol=1e-7, rtol=0)
    assert torch.equal(weights_of(tmp_path)["backbone.patch_embed.weight"], students[-1])


def test_a_resumed_run_ends_as_an_unbroken_one(pretrained, tmp_path, monkeypatch, learners):
    def stop_in_the_second_epoch(learner):
        if learner.history:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(TeacherStudent, "before_epoch", stop_in_the_second_epoch)
        coughkit.run(RECIPE, out=tmp_path)
    assert (tmp_path / "checkpoints/pretraining.ckpt").exists()
    coughkit.run(RECIPE, out=tmp_path)
    torch.testing.assert_close(weights_of(tmp_path), weights_of(pretrained.folder), atol=0, rtol=0)


def test_continuing_a_published_file_takes_its_encoder_and_decoder(learners, tmp_path):
    content = eat_files.pretrained_file(eat_files.encoder_tensors())
    keys = [f"backbone.weights={saved(content, tmp_path / 'eat.pt')}", "train.max_steps=1"]
    same = coughkit.run(RECIPE, keys, out=tmp_path / "same")
    for ours, theirs in (
        ("student.cls_token", "extra_tokens"),
        ("teacher.cls_token", "extra_tokens"),
        ("decoder.blocks.2.0.weight", "decoder.blocks.2.0.weight"),
    ):
        assert torch.equal(learners[0][1][ours], content["model"][eat_files.IMAGE + theirs].float())
    other = coughkit.run(RECIPE, [*keys, "pretrain.decoder_kernel=5"], out=tmp_path / "other")
    assert "a new one is trained" in other.metrics["warnings"][-1]
    assert "decoder" not in " ".join(same.metrics["warnings"])


def test_continuing_a_run_remembers_what_it_trained_on(pretrained, learners, tmp_path):
    keys = [f"init={pretrained.folder}", "dataset.seed=1", "train.max_steps=1"]
    coughkit.run(RECIPE, keys, out=tmp_path)
    earlier = weights_of(pretrained.folder)["backbone.cls_token"]
    assert torch.equal(learners[0][1]["teacher.cls_token"], earlier)
    assert (
        coughkit.load_model(tmp_path).training_hashes
        > coughkit.load_model(pretrained.folder).training_hashes
    )


def test_a_network_that_goes_deaf_is_stopped_and_marked(tmp_path, monkeypatch, cli):
    def deafen(learner):
        learner.teacher.patch_embed.weight.zero_()

    monkeypatch.setattr(TeacherStudent, "after_update", deafen)
    result = coughkit.run(RECIPE, ["train.epochs=5"], out=tmp_path)
    assert len(result.metrics["pretraining"]["history"]) == 1
    assert "collapsed" in result.metrics["warnings"][0] and "init=" not in " ".join(result.summary)
    assert "collapsed" in coughkit.load_model(tmp_path).info["warnings"][0]
    code, _, errors = cli("run", tmp_path / "recipe.yaml", "--out", tmp_path / "again")
    assert code == 2 and "Error: Pretraining collapsed" in errors


def test_the_papers_recipe_runs_on_long_clips_and_can_keep_the_test_part_out(tmp_path):
    for seed, name in enumerate(["train/a/1", "train/b/2", "test/c/3"]):
        write_noise(tmp_path / f"data/{name}.wav", seed, seconds=11 if seed else 1)
    keys = [f"dataset.root={tmp_path / 'data'}", "backbone.size=tiny", "backbone.weights=null"]
    keys += ["train.batch_size=1", "train.accumulate=2", "train.max_steps=1", "pretrain.clones=1"]
    everything = coughkit.run("pretrain/eat", keys, out=tmp_path / "all").metrics
    assert "official test part is among" in " ".join(everything["warnings"])
    coughkit.run("pretrain/eat", [*keys, "split.method=official"], out=tmp_path / "official")
    hashes = [coughkit.load_model(tmp_path / run).training_hashes for run in ("all", "official")]
    assert len(hashes[0]) * 2 == len(hashes[1]) * 3


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("backbone.name=ast", "cannot encode part of a clip"),
        ("heads.disease.name=linear", "either pretrains or learns labels"),
        ("seeds=[0,1]", "one seed"),
        ("train.freeze_backbone=true", "does not apply"),
        ("dataset.subjects=1", "at least two"),
        ("pretrain.mask_ratio=1", "less than 1"),
    ],
)
def test_what_cannot_be_pretrained_is_refused_before_anything_is_written(tmp_path, key, message):
    with pytest.raises(CoughkitError, match=message):
        coughkit.run(RECIPE, [key], out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_student_and_teacher_stay_in_step_across_two_processes(tmp_path):
    train = {"epochs": 2, "batch_size": 2, "accumulate": 2, "sam": True}
    (tmp_path / "r.yaml").write_text(to_yaml(RECIPE | {"train": RECIPE["train"] | train}))
    output = as_torchrun_would([Path(__file__).with_name("two_processes.py"), "r.yaml"], tmp_path)
    assert output.count("True") == output.count("False") == 1
    first, second = (torch.load(tmp_path / f"{rank}.pt") for rank in (0, 1))
    assert len(first["clips"]) == 16 and not set(first["clips"]) & set(second["clips"])
    torch.testing.assert_close(first["weights"], second["weights"], atol=0, rtol=0)
    student, teacher = (first["weights"][f"{who}.cls_token"] for who in ("student", "teacher"))
    assert not torch.equal(student, teacher)
    assert torch.equal(weights_of(tmp_path / "run")["backbone.cls_token"], student)
