"""Candidates are weighed inside each fold, and saved as one model."""

import json

import numpy as np
import pytest
from helpers import TINY, read_csv

import coughkit
from coughkit.errors import CoughkitError
from coughkit.experiment.preparation import prepare
from coughkit.recipe.candidates import candidate_recipes
from coughkit.recipe.loading import load_recipe
from coughkit.recipe.unused import unused_key_warnings
from coughkit_plugins.datasets.synthetic import Synthetic

pytestmark = pytest.mark.usefixtures("quick_runs")

DATA = {"subjects": 24, "per_subject": 2, "seconds": 2}
BLEND = TINY | {
    "dataset": {"name": "synthetic", **DATA},
    "split": {"method": "kfold", "folds": 2},
    "train": TINY["train"] | {"epochs": 1, "batch_size": 16},
    "heads": {"disease": {"name": "linear"}, "age": {"name": "regression"}},
    "candidates": {"mfcc": {"frontend": {"name": "mfcc", "sample_rate": 8000}}},
    "combine": {"folds": 2},
}


def scores(rows):
    return {(row["file"].split("/")[-1], row["task"]): float(row["score"]) for row in rows}


def files():
    return [recording.path for recording in Synthetic(**DATA).recordings()]


def test_the_saved_model_gives_the_scores_that_were_tested(tmp_path):
    result = coughkit.run(BLEND, {"seeds": [0, 1]}, out=tmp_path / "run")
    tested = scores(read_csv(result.folder / "predictions.csv"))
    moved = (result.folder / "model").rename(tmp_path / "elsewhere")
    again = scores(coughkit.predict(moved, files()[::5]).rows)
    assert len(again) == 20 and again == pytest.approx({key: tested[key] for key in again}, 1e-3)

    disease = result.metrics["tasks"]["disease"]
    own, mfcc = disease["candidates"]["base"], disease["candidates"]["mfcc"]
    assert np.allclose(np.add(own["shares"], mfcc["shares"]), 1)
    assert disease["metrics"]["auroc"]["value"] > 0.85
    gap = disease["metrics"]["auroc"]["value"] - own["metrics"]["auroc"]["value"]
    assert own["difference"]["value"] == pytest.approx(gap)
    assert "mfcc features" in (result.folder / "report.html").read_text()
    assert {row["part"] for row in read_csv(result.folder / "splits.csv")} == {"train", "test"}
    with pytest.raises(CoughkitError, match="combines several models"):
        coughkit.export(moved, tmp_path / "model.onnx")

    model = coughkit.load_model(moved)
    by_fold = [
        model.score(lambda rate: coughkit.read_audio(files()[0], rate), fold=fold)["age"].scores
        for fold in (1, 2, None)
    ]
    assert by_fold[0] != by_fold[1] and by_fold[2] == pytest.approx(sum(by_fold[:2]) / 2)


def test_choosing_keeps_one_and_a_refit_is_of_every_candidate(tmp_path):
    keys = {"combine": {"method": "choose", "folds": 1}, "save": "refit", "heads.age": None}
    result = coughkit.run(BLEND, keys, out=tmp_path / "run")
    assert result.metrics["tasks"]["disease"]["candidates"]["mfcc"]["shares"] == [1, 1]
    for folder in ("model", "model/candidates/mfcc"):
        info = json.loads((result.folder / folder / "model.json").read_text())
        assert info["members"] == [{"fold": None, "seed": 0}]
    ill, well = coughkit.predict(result.folder, [files()[2], files()[0]]).rows
    assert ill["note"] == "trained on" and ill["score"] > well["score"]


def test_of_detectors_the_best_on_validation_data_is_saved_and_counts(tmp_path):
    recipe = TINY | {
        "heads": {"cough": {"name": "events"}},
        "train": TINY["train"] | {"epochs": 1, "crop_s": 1, "clips_per_epoch": 8, "lr": 1e-6},
        "candidates": {
            "shipped": {
                "init": "counter",
                "train": {"lr": 0.01, "epochs": 4, "clips_per_epoch": 32},
            }
        },
    }
    result = coughkit.run(recipe, out=tmp_path / "run")
    found = result.metrics["tasks"]["cough"]
    assert result.metrics["saved_candidates"] == ["shipped"]
    assert found["events"] == found["candidates"]["shipped"]["events"]
    assert coughkit.load_model(result.folder).info["plugins"]["backbone"]["width"] == 64
    assert coughkit.count(files()[0], model=result.folder).coughs > 0


def test_nobody_is_scored_by_an_inner_network_that_learned_from_them():
    experiment = prepare(load_recipe(BLEND, {"combine.folds": 3, "train.monitor": "auroc"}))
    for fold, inner in zip(experiment.folds, experiment.inner_folds, strict=True):
        assert sorted(np.concatenate([own.test for own in inner])) == sorted(fold.train)
        for own in inner:
            parts = (own.train, own.val, own.test, fold.test)
            people = [{item.group for item in experiment.items(rows)} for rows in parts]
            assert all(people) and sum(map(len, people)) == len(set().union(*people)) == 24


def test_one_line_adds_a_probe_that_suits_each_task():
    keys = ["dataset.root=.", "heads.fev1=regression", "candidates.eat.backbone=eat"]
    found = candidate_recipes(
        load_recipe("copd/auto", [*keys, "candidates.eat.backbone.size=tiny"])
    )
    eat = found["eat"]
    assert (eat.init, eat.frontend.name, eat.backbone.settings["size"]) == (None, "fbank", "tiny")
    for recipe in found.values():
        assert [head.plugin.name for head in recipe.heads.values()] == ["logistic", "ridge"]
    assert "mfcc" not in load_recipe("copd/auto", [keys[0], "candidates.mfcc=null"]).candidates


def test_a_key_is_idle_only_if_no_candidate_uses_it():
    def warnings(*keys):
        return unused_key_warnings(load_recipe("covid/auto", ["dataset.root=.", *keys]))

    assert "train.lr has no effect" in warnings("train.lr=0.1")[0]
    assert not warnings("train.lr=0.1", "candidates.tuned={init: counter, head: linear}")
    assert "counter-probe.train.lr has no" in warnings("candidates.counter-probe.train.lr=0.1")[0]
    assert "no candidates" in warnings("candidates=null", "combine.folds=3")[0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"candidates.base.backbone": "eat"}, "the recipe's own model"),
        ({"candidates.x": "eat"}, "candidates.x.backbone=PLUGIN"),
        ({"candidates.x.split.seed": 1}, "Unknown key 'candidates.x.split'"),
        ({"candidates.x.head.label": "sex"}, "the same for every candidate"),
        ({"candidates.x.backbone": "eet"}, "In candidates.x: .*eat"),
        (
            {"candidates.x.backbone": {"name": "eat", "weights": "no.pt"}},
            "In candidates.x: .*no.pt",
        ),
        ({"sweep": {"grid": {"train.lr": [1, 2]}}}, "both 'candidates' and 'sweep'"),
    ],
)
def test_mistakes_are_refused_before_training(keys, message):
    with pytest.raises(CoughkitError, match=message):
        prepare(load_recipe(BLEND, keys))
