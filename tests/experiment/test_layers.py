"""`backbone.layer=auto`: each fold finds the layer that holds the label."""

import numpy as np
import pytest
import soundfile
import torch
from helpers import TINY, calls_to, read_csv
from sklearn.linear_model import Ridge
from sklearn.metrics import make_scorer, roc_auc_score
from sklearn.model_selection import PredefinedSplit, cross_val_score
from sklearn.preprocessing import scale

import coughkit
from coughkit.evaluation.layers import probe_score
from coughkit.inference.members import read_member
from coughkit.system.files import write_csv
from coughkit_plugins.backbones.timm_model import TimmModel
from coughkit_plugins.datasets.synthetic import Synthetic

pytestmark = pytest.mark.usefixtures("quick_runs")
RESNET = {"name": "timm", "model": "test_resnet", "layer": "auto"}
FOLDS = {"method": "kfold", "folds": 2, "validation": 0.3, "near_copies": False}


def test_a_layers_score_is_a_ridge_probes_on_held_out_parts():
    rng = np.random.default_rng(0)
    targets, numbers = rng.integers(2, size=90), np.arange(90) % 3
    features = rng.normal(size=(90, 8)) + targets[:, None] * 0.3
    parts = [(features[numbers == n], targets[numbers == n]) for n in range(3)]

    expected = cross_val_score(
        Ridge(8),
        scale(features),
        targets,
        cv=PredefinedSplit(numbers),
        scoring=make_scorer(roc_auc_score),
    )
    assert probe_score(parts, 2) == pytest.approx(expected.mean())
    exact = [(values, values[:, 0]) for values, _ in parts]
    unrelated = [(values[:, 1:], values[:, 0]) for values, _ in parts]
    assert probe_score(exact, 1) > 0.9 and probe_score(unrelated, 1) < 0.1


@pytest.mark.parametrize("head", ["estimators", "torch"])
def test_each_task_gets_the_layer_that_holds_its_label(
    head, tmp_path, monkeypatch, made_up_plugins
):
    """Of the backbone's seven layers, the second has a clip's level and the sixth its length."""
    rows = []
    for n in range(40):
        is_loud, seconds = n % 2, 0.3 + n // 2 / 20
        sound = np.random.default_rng(n).normal(0, 0.2 if is_loud else 0.02, round(seconds * 16000))
        soundfile.write(tmp_path / f"{n}.wav", sound, 16000)
        rows.append((f"{n}.wav", n, is_loud, seconds))
    write_csv(tmp_path / "study.csv", ("file", "subject", "loud", "seconds"), rows)
    heads = {"loud": "logistic", "seconds": "ridge"}
    if head == "torch":
        heads = {"loud": "linear", "seconds": "regression"}
    recipe = TINY | {"split": FOLDS, "backbone": "layer-cake", "heads": heads, "clinical": "off"}
    recipe["dataset"] = {"name": "manifest", "root": str(tmp_path / "study.csv")}
    result = coughkit.run(recipe, ["train.lr=0.1", "train.epochs=6"], out=tmp_path / "run")
    tasks = result.metrics["tasks"]
    for name, layer in (("loud", 1), ("seconds", 5)):
        for choice in tasks[name]["layers"]["base"]:
            assert np.argmax(choice["scores"]) == layer and layer in choice["chosen"]
    assert tasks["loud"]["metrics"]["auroc"]["value"] > 0.95
    assert "Score by layer" in (result.folder / "report.html").read_text()
    predicted = coughkit.predict(result.folder, sorted(tmp_path.glob("*.wav"))).rows
    tested = read_csv(result.folder / "predictions.csv")
    assert sorted(row["score"] for row in predicted) == pytest.approx(
        sorted(float(row["score"]) for row in tested), abs=1e-4
    )


def test_one_pass_over_the_audio_serves_every_layer_and_fold(tmp_path, empty_cache, monkeypatch):
    encoded = calls_to(monkeypatch, TimmModel, "forward")
    recipe = TINY | {"split": FOLDS, "backbone": RESNET, "heads": {"disease": "logistic"}}
    coughkit.run(recipe, out=tmp_path / "run")
    assert sum(len(features) for _, features in encoded) == 16 > len(encoded)


def test_a_fine_tuned_network_stops_at_its_layer_and_trains_the_block_below_it(
    tmp_path, monkeypatch
):
    monkeypatch.setattr("coughkit.experiment.layers.best_layers", lambda _: [2])
    result = coughkit.run(TINY | {"backbone": RESNET}, ["train.top_blocks=1"], out=tmp_path)
    (network,) = coughkit.load_model(result.folder).networks

    changed = read_member(result.folder / "model/member-0.safetensors").encoder
    assert {name.split(".")[2] for name in changed if name.endswith("weight")} == {"layer2"}
    ran = calls_to(monkeypatch, network.backbone.net.layer3, "forward")
    assert network.encode(torch.zeros(1, 16000)).pooled.shape[1] == network.backbone.dim and not ran
    files = [
        recording.path
        for recording in Synthetic(subjects=16, per_subject=1, seconds=2).recordings()
    ]
    held_out = [
        row for row in coughkit.predict(result.folder, files).rows if row["note"] == "held out"
    ]
    assert sorted(row["score"] for row in held_out) == pytest.approx(
        sorted(float(row["score"]) for row in read_csv(tmp_path / "predictions.csv")), abs=1e-5
    )
