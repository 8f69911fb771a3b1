"""Nothing that is learned or chosen may depend on the test part: change it, and compare."""

import json
from dataclasses import replace

import numpy as np
import pytest
import soundfile
from helpers import TINY, calls_to, read_csv

import coughkit
from coughkit.contracts import Event
from coughkit.experiment import preparation
from coughkit.leaderboard import cell
from coughkit.system.files import write_csv
from coughkit_plugins.datasets.synthetic import Synthetic

pytestmark = pytest.mark.usefixtures("quick_runs")

PARTS = ["train"] * 8 + ["val"] * 6 + ["test"] * 6
UNMARKED = (6, 7, 18, 19)
TRAINING = {"epochs": 4, "batch_size": 4, "lr": 0.02, "patience": 2, "accelerator": "cpu"}
SLIDING = {"name": "sliding", "window_s": 0.8}
WAYS_OF_FITTING = {
    "clips and windows, by gradient": {
        "segmenter": SLIDING,
        "heads": {"disease": {"name": "mlp"}, "cough": {"name": "linear", "level": "window"}},
        "augment": {"spectrogram": True, "waveform": [{"name": "Gain", "p": 0.5}]},
        "train": TRAINING | {"sam": True, "average_weights": 0.5, "batch_size": 16},
    },
    "frames, with mining, scenes and self-made labels": {
        "init": "counter",
        "backbone": None,
        "heads": {"cough": {"name": "events", "threshold": "f1"}},
        "augment": {"scene": {"background": 1, "telephone": 0}},
        "train": TRAINING
        | {"lr": 0.003, "crop_s": 1, "clips_per_epoch": 16, "monitor": "loss"}
        | {"hard_negatives": 0.5, "self_labelled": 0.5},
    },
    "a torch probe, with two seeds": {
        "heads": {"disease": {"name": "linear", "threshold": "mcc"}},
        "train": TRAINING | {"freeze_backbone": True, "monitor": "f1"},
        "seeds": [0, 1],
    },
    "estimators that select features and epochs": {
        "segmenter": SLIDING,
        "frontend": {"name": "mfcc"},
        "backbone": {"name": "identity"},
        "heads": {
            "disease": {"name": "logistic"},
            "by-svm": {"name": "svm", "label": "disease", "features": 3},
            "by-opera": {"name": "opera-probe", "label": "disease", "epochs": 12, "lr": 0.01},
            "cough": {"name": "gmm", "level": "frame", "features": 3, "gaussians": 2},
            "windows": {"name": "ann", "level": "window", "features": 3, "epochs": 20},
        },
        "train": {"max_rows": 400},
    },
    "candidates, covariates, numbers and a required sensitivity": {
        "heads": {
            "disease": {"name": "linear", "require": {"sensitivity": 0.9}},
            "fev1": {"name": "regression"},
        },
        "train": TRAINING | {"epochs": 2},
        "candidates": {"mfcc": {"frontend": "mfcc"}},
        "combine": {"folds": 2},
        "clinical": "save",
    },
    "a sweep": {
        "heads": {"disease": {"name": "logistic"}},
        "train": {},
        "sweep": {"grid": {"heads.disease.c": [0.001, 100]}, "fraction": 1, "metric": "auroc"},
    },
}


def study(folder, change=None, rows=()):
    """A table with an official split. The recordings at `rows` get other labels or audio."""
    folder.mkdir()
    own, others = (
        list(Synthetic(subjects=len(PARTS), per_subject=1, seconds=2, seed=seed).recordings())
        for seed in (0, 1)
    )
    table = []
    for row, (recording, part) in enumerate(zip(own, PARTS, strict=True)):
        ill = row % 2
        if row in rows and change == "labels":
            ill, recording = 1 - ill, replace(recording, events=(Event(1.0, 1.3), Event(1.6, 1.9)))
        elif row in rows:
            recording = replace(recording, path=others[row ^ 1].path)
        sound, marks = soundfile.read(recording.path)[0], f"{row}.txt"
        if row % 7 == 3 and not (row in rows and change == "labels"):  # with no coughs
            marks = "none"
        soundfile.write(folder / f"{row}.wav", sound, 16000)
        lines = [f"{event.start_s}\t{event.end_s}\tcough\n" for event in recording.events]
        (folder / f"{row}.txt").write_text("".join(lines))
        older = 30 * (row in rows and change == "labels")
        known = (3 - ill + row / 20, "" if row % 5 == 0 else 40 + row + older)
        table.append((f"{row}.wav", row, part, ill, "" if row in UNMARKED else marks, 1, *known))
    columns = ("file", "subject", "split", "disease", "events", "cough", "fev1", "age")
    write_csv(folder / "manifest.csv", columns, table)
    return {"name": "manifest", "root": str(folder / "manifest.csv")}


def rows_of(part):
    return [row for row, own in enumerate(PARTS) if own == part]


def run(folder, recipe, change=None, rows=()):
    data = {"dataset": study(folder, change, rows), "split": {"method": "official"}}
    return coughkit.run(TINY | data | recipe, out=folder / "run")


def learned(result, model="model"):
    """Every weight, selected feature, threshold, chosen epoch and sweep figure of a run."""
    folder = result.folder / model
    return {
        "files": {str(f.relative_to(folder)): f.read_bytes() for f in folder.rglob("member-*")},
        "stacks": json.loads((folder / "model.json").read_text()).get("stacks"),
        "tasks": json.loads((folder / "model.json").read_text())["tasks"],
        "thresholds": [task["thresholds"] for task in result.metrics.get("tasks", {}).values()],
        "training": result.metrics.get("training"),
        "sweep": result.metrics.get("sweep"),
    }


def predictions(result):
    return read_csv(result.folder / "predictions.csv")


@pytest.mark.parametrize("name", WAYS_OF_FITTING)
def test_the_test_part_changes_nothing_that_is_learned(name, tmp_path):
    recipe = WAYS_OF_FITTING[name]
    original = run(tmp_path / "original", recipe)
    assert learned(original)["files"]
    for change in ("labels", "audio"):
        changed = run(tmp_path / change, recipe, change, rows_of("test"))
        assert predictions(changed) != predictions(original)
        assert learned(changed) == learned(original)
    # The comparison is sharp enough: the same change to the validation part shows.
    control = run(tmp_path / "control", recipe, "labels", rows_of("val"))
    assert learned(control)["thresholds"] != learned(original)["thresholds"]


@pytest.mark.parametrize("change", ["labels", "audio"])
def test_a_folds_test_part_changes_nothing_that_the_fold_learns(change, tmp_path, monkeypatch):
    """Labels steer the split itself, so the second run is given the first one's folds."""
    recipe = {
        "split": {"method": "kfold", "folds": 2, "validation": 0.3},
        "heads": {"disease": {"name": "linear"}, "probe": {"name": "logistic", "label": "disease"}},
        "train": TRAINING,
        "save": "refit",
    }
    folds, make_folds = [], preparation.make_folds
    monkeypatch.setattr(
        preparation, "make_folds", lambda *given: folds or folds.extend(make_folds(*given)) or folds
    )
    before = learned(run(tmp_path / "a", recipe), "folds")
    after = learned(run(tmp_path / "b", recipe, change, folds[0].test.tolist()), "folds")

    def of_fold(found, index):
        files = [found["files"][f"member-{index}.{suffix}"] for suffix in ("safetensors", "npz")]
        return files, [each[index] for each in found["thresholds"]], found["training"][index]

    assert of_fold(after, 0) == of_fold(before, 0)
    assert of_fold(after, 1) != of_fold(before, 1)


def test_pretraining_never_hears_the_official_test_part(tmp_path):
    recipe = {
        "heads": None,
        "backbone": {"name": "eat", "size": "tiny"},
        "pretrain": {"clones": 1, "mask_block": 2, "decoder_layers": 1},
        "train": {"epochs": 1, "batch_size": 8, "crop_s": 0.5, "accelerator": "cpu"},
    }
    original, on_test, on_training = (
        learned(run(tmp_path / str(part), recipe, "audio", rows_of(part)))
        for part in (None, "test", "train")
    )
    assert on_test == original != on_training


def test_a_leaderboards_models_learn_nothing_from_the_test_part(tmp_path, monkeypatch):
    monkeypatch.setattr("coughkit.report.leaderboard._chart", lambda lines: "")
    rows = calls_to(monkeypatch, cell, "write_entry")
    kept = []
    monkeypatch.setattr(
        cell, "remove", lambda work: kept.append({f.name: f.read_bytes() for f in work.iterdir()})
    )
    models = {
        "probe": {"frontend": "logmel", "head": {"name": "opera-probe", "epochs": 12, "lr": 0.01}},
        "tuned": {"backbone": TINY["backbone"], "head": "linear", "train": TRAINING},
    }
    for change in (None, "labels", "audio"):
        dataset = study(tmp_path / str(change), change, rows_of("test") if change else ())
        suite = {
            "bootstrap": 100,
            "tasks": {"disease": {"dataset": dataset, "split": {"method": "official"}}},
            "models": models,
        }
        assert not coughkit.bench(suite, out=tmp_path / f"{change}-out", workers=1).failed
    assert len(kept) == 9 and all(kept) and kept[:3] == kept[3:6] == kept[6:]
    aurocs = np.reshape([entry.content["draws"][0] for _, entry in rows], (3, 3))
    np.testing.assert_allclose(aurocs[1], 1 - aurocs[0], atol=1e-5)
