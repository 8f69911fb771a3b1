"""Finished work is taken up again only if it is what this run would have made."""

import json
import shutil
from dataclasses import replace

import pytest
from helpers import TINY, calls_to, read_csv, write_noise

import coughkit
from coughkit.experiment import fitting, members
from coughkit.experiment.preparation import prepare
from coughkit.experiment.starting import Start
from coughkit.recipe.loading import load_recipe
from coughkit.system.files import write_csv

pytestmark = pytest.mark.usefixtures("quick_runs")
PROBE = TINY | {
    "split": {"method": "kfold", "folds": 2, "validation": 0.3, "near_copies": False},
    "heads": {"disease": {"name": "logistic"}},
    "train": {"accelerator": "cpu"},
}


@pytest.fixture(scope="module")
def two_models(tmp_path_factory):
    """Of one architecture, with different weights."""
    folder = tmp_path_factory.mktemp("starts")
    runs = (coughkit.run(PROBE | {"seeds": [seed]}, out=folder / str(seed)) for seed in (0, 1))
    return [result.folder / "model" for result in runs]


def put(model, place):
    shutil.rmtree(place, ignore_errors=True)
    return str(shutil.copytree(model, place))


def interrupt():
    raise KeyboardInterrupt


def run_with(after_first_fold, recipe, out, monkeypatch):
    choose_thresholds = fitting.choose_thresholds

    def then(*given):
        after_first_fold()
        return choose_thresholds(*given)

    with monkeypatch.context() as patch:
        patch.setattr(fitting, "choose_thresholds", then)
        coughkit.run(recipe, out=out)


def test_a_member_is_known_by_its_recordings_settings_and_starting_weights(tmp_path, monkeypatch):
    model, trainings = prepare(load_recipe(PROBE)), calls_to(monkeypatch, members, "_train")
    (split,) = fitting.splits_of(model, 1)

    def is_trained(model=model, split=split, **train):
        model = replace(
            model, recipe=replace(model.recipe, train=replace(model.recipe.train, **train))
        )
        before = len(trainings)
        members.train_member(model, split, 0, tmp_path)
        return len(trainings) > before

    assert is_trained() and not is_trained() and not is_trained(workers=1)
    assert is_trained(split=split._replace(train=split.train[1:]))
    assert is_trained(split=split._replace(val=split.val[1:]))
    assert is_trained(max_rows=1000)
    assert is_trained(model=prepare(load_recipe(PROBE, ["heads.disease.c=0.5"])))
    assert is_trained(model=prepare(load_recipe(PROBE, ["augment.spectrogram=true"])))
    assert is_trained(model=replace(model, start=Start(model.start.files, "other weights")))


@pytest.mark.parametrize("where", ["init", "candidate", "sweep"])
def test_a_resume_never_mixes_two_starting_models(where, two_models, tmp_path, monkeypatch):
    start, out = {"init": put(two_models[0], tmp_path / "start")}, tmp_path / "out"
    recipe = (
        PROBE
        | {
            "init": start | {"backbone": None},
            "candidate": {"candidates": {"other": start}, "combine": {"folds": 1}},
            "sweep": start
            | {"backbone": None, "split": TINY["split"]}
            | {"sweep": {"grid": {"heads.disease.c": [0.1, 1]}, "fraction": 1}},
        }[where]
    )
    with pytest.raises(KeyboardInterrupt):
        run_with(interrupt, recipe, out, monkeypatch)
    put(two_models[1], tmp_path / "start")
    with pytest.raises(
        coughkit.CoughkitError, match="starting weights.* have changed.*--overwrite"
    ):
        coughkit.run(recipe, out=out)
    again = coughkit.run(recipe, out=out, overwrite=True).folder
    afresh = coughkit.run(recipe, out=tmp_path / "afresh").folder
    assert read_csv(again / "predictions.csv") == read_csv(afresh / "predictions.csv")


@pytest.mark.parametrize("change", ["a label", "a sound", "a person"])
def test_a_resume_is_refused_if_the_data_has_changed(change, tmp_path, monkeypatch):
    rows = [[write_noise(tmp_path / f"{n}.wav", n).name, n, n % 2] for n in range(16)]
    write_csv(tmp_path / "study.csv", ("file", "subject", "disease"), rows)
    dataset = {"name": "manifest", "root": str(tmp_path / "study.csv")}
    recipe, out = PROBE | {"dataset": dataset}, tmp_path / "out"
    with pytest.raises(KeyboardInterrupt):
        run_with(interrupt, recipe, out, monkeypatch)
    if change == "a sound":
        write_noise(tmp_path / "0.wav", seed=99)
    else:
        rows[0][1:] = (0, 1) if change == "a label" else (2, 0)
    write_csv(tmp_path / "study.csv", ("file", "subject", "disease"), rows)
    with pytest.raises(coughkit.CoughkitError, match="data has changed.*--overwrite"):
        coughkit.run(recipe, out=out)


def test_a_starting_model_that_changes_during_a_run_stops_it(two_models, tmp_path, monkeypatch):
    recipe = PROBE | {"init": put(two_models[0], tmp_path / "start"), "backbone": None}
    with pytest.raises(coughkit.CoughkitError, match="start.* changed while it ran"):
        run_with(
            lambda: put(two_models[1], tmp_path / "start"), recipe, tmp_path / "out", monkeypatch
        )


@pytest.mark.parametrize("version", ["0.1.0", "9.9.9"])
def test_another_versions_unfinished_run_gets_advice_that_works(version, tmp_path, monkeypatch):
    work = tmp_path / "checkpoints"
    with pytest.raises(KeyboardInterrupt):
        run_with(interrupt, PROBE, tmp_path, monkeypatch)
    begun = json.loads((work / "begun.json").read_text())
    (work / "begun.json").write_text(json.dumps(begun | {"coughkit": version}))
    if version == "0.1.0":  # which kept only a hash of the data
        (work / "begun.json").replace(work / "data.sha256")
    for recipe in (PROBE, work / "recipe.yaml"):
        with pytest.raises(coughkit.CoughkitError, match="another version.*--overwrite") as refusal:
            coughkit.run(recipe, out=tmp_path)
        assert "recipe.yaml" not in str(refusal.value)
    assert coughkit.run(PROBE, out=tmp_path, overwrite=True).summary


@pytest.mark.parametrize("place", ["noise", ["noise"]])
def test_a_resume_never_mixes_two_sets_of_background_noise(place, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    noises = [{"name": "AddBackgroundNoise", "sounds_path": place}]
    recipe = PROBE | {"augment": {"waveform": noises}}
    write_noise(tmp_path / "noise/fan.wav", seed=0)
    with pytest.raises(KeyboardInterrupt):
        run_with(interrupt, recipe, tmp_path / "out", monkeypatch)
    write_noise(tmp_path / "noise/fan.wav", seed=1)
    with pytest.raises(coughkit.CoughkitError, match="other files that the recipe names"):
        coughkit.run(recipe, out=tmp_path / "out")
