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
from coughkit.recipe.candidates import candidate_recipes
from coughkit.recipe.loading import load_recipe
from coughkit.system.files import write_csv
from coughkit_plugins.datasets.synthetic import Synthetic

pytestmark = pytest.mark.usefixtures("quick_runs", "no_signatures")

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
        | {"hard_negatives": 0.5, "self_labelled": 0.5}
        | {"also_slowed": 0.1, "favoured": {"quiet": 0.2}},
        "evaluate": TINY["evaluate"] | {"start": True},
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

TWO_FOLDS = {"method": "kfold", "folds": 2, "validation": 0.3, "near_copies": False}
BRIEF = TRAINING | {"epochs": 2}
COUNTER = {
    "init": "counter",
    "backbone": None,
    "heads": {"cough": {"name": "events", "threshold": "f1"}},
    "augment": {"scene": {"telephone": 0}},
    "train": BRIEF
    | {"lr": 0.003, "crop_s": 1, "clips_per_epoch": 8, "average_weights": 0.5}
    | {"hard_negatives": 0.5, "self_labelled": 0.5, "monitor": "none"},
    "save": "refit",
}
RESNET = {"name": "timm", "model": "test_resnet"}
WAYS_IN_FOLDS = {
    "candidates with inner folds, as the auto recipes have them, and covariates": {
        "init": "counter-1",
        "backbone": None,
        "segmenter": {"name": "onset", "clip_s": 0.6},
        "heads": {"disease": {"name": "linear"}},
        "train": BRIEF | {"epochs": 1, "zero_heads": True, "monitor": "none"},
        "candidates": {"mfcc": {"frontend": "mfcc", "head": "logistic"}},
        "combine": {"folds": 2},
        "clinical": "save",
    },
    "several heads on augmented crops, and then all the data": {
        "heads": {
            "disease": {"name": "linear"},
            "fev1": {"name": "regression", "weight": 0.5},
            "probe": {"name": "logistic", "label": "disease"},
        },
        "augment": {"spectrogram": True, "waveform": [{"name": "Gain", "p": 0.5}]},
        "train": TRAINING | {"crop_s": 1},
        "save": "refit",
    },
    "a probe of a chosen layer, among candidates with inner folds": {
        "frontend": "mfcc",
        "backbone": "identity",
        "heads": {"disease": {"name": "logistic"}, "fev1": {"name": "ridge"}},
        "train": {"accelerator": "cpu"},
        "candidates": {"layers": {"backbone": RESNET | {"layer": "auto"}}},
        "combine": {"folds": 2},
    },
    "adapters in the top block below a chosen layer": {
        "backbone": RESNET | {"layer": "auto"},
        "train": BRIEF | {"top_blocks": 1, "lora": {"rank": 2}},
    },
    "a counter": COUNTER,
    "a counter with no validation part": COUNTER
    | {"split": TWO_FOLDS | {"validation": 0}, "evaluate": TINY["evaluate"] | {"start": True}},
    "estimators of frames": {
        "frontend": {"name": "mfcc"},
        "backbone": {"name": "identity"},
        "heads": {
            "gmm": {"name": "gmm", "level": "frame", "features": 3, "gaussians": 2},
            "svm": {"name": "svm", "level": "frame", "features": 3},
            "ann": {"name": "ann", "level": "frame", "features": 3, "epochs": 5},
        },
        "train": {"max_rows": 200},
    },
}
PRETRAINING = {
    "heads": None,
    "backbone": {"name": "eat", "size": "tiny"},
    "pretrain": {"clones": 1, "mask_block": 2, "decoder_layers": 1},
    "train": {"epochs": 1, "batch_size": 8, "crop_s": 0.5, "accelerator": "cpu"},
}


def steps_of(recipe):
    """The steps of fitting that a recipe takes, each of which could leak."""
    train, augment, by_gradient = recipe.train, recipe.augment, recipe.gradient_kinds
    keys = ("hard_negatives", "self_labelled", "also_slowed", "favoured", "sam", "average_weights")
    taken = {
        **{key: getattr(train, key) for key in (*keys, "crop_s", "top_blocks", "lora")},
        **{key: getattr(recipe, key) for key in ("init", "sweep", "pretrain")},
        **{key: getattr(augment, key) for key in ("transforms", "spectrogram", "scene")},
        "a chosen layer": recipe.backbone.settings.get("layer") == "auto",
        "a blend": recipe.blends,
        "inner folds": recipe.blends and recipe.combine.folds > 1,
        "a choice of detector": recipe.candidates and not recipe.blends,
        "several seeds": len(recipe.seeds) > 1,
        "several torch heads": len(by_gradient) > 1,
        "a chosen epoch": by_gradient and train.monitor != "none",
        "a frozen backbone": by_gradient and not recipe.fine_tunes,
        "no validation part": not recipe.split.validation,
        "a refit": recipe.save == "refit",
        "saved covariates": recipe.clinical == "save",
        "a test of the start": recipe.evaluate.start,
    }
    steps = {step for step, is_taken in taken.items() if is_taken}
    for head in recipe.heads.values():
        learner = head.plugin.name if head.is_estimator else "gradient descent"
        steps.add(f"{learner} for {head.kind.__name__}")
    return steps.union(*map(steps_of, candidate_recipes(recipe).values()))


def test_every_step_that_a_shipped_recipe_takes_is_tested_here():
    """In folds too, if the recipe has them: there one fold's work can reach another."""

    def covered(ways, split):
        return set().union(*(steps_of(load_recipe(TINY | {"split": split} | way)) for way in ways))

    in_folds = covered(WAYS_IN_FOLDS.values(), TWO_FOLDS)
    anywhere = in_folds | covered([*WAYS_OF_FITTING.values(), PRETRAINING], {})
    for name in coughkit.list_recipes():
        recipe = load_recipe(name, [] if name == "demo" else ["dataset.root=data"])
        untested = steps_of(recipe) - (in_folds if recipe.split.tests_everyone else anywhere)
        assert not untested, name


def study(folder, change=None, rows=()):
    """A table with an official split. Those at `rows` get other labels, or other audio and ages."""
    folder.mkdir()
    originals, others = (
        list(Synthetic(subjects=len(PARTS), per_subject=1, seconds=2, seed=seed).recordings())
        for seed in (0, 1)
    )
    table = []
    for row, (recording, part) in enumerate(zip(originals, PARTS, strict=True)):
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
        older = 30 if row in rows and change == "audio" else 0
        known = (3 - ill + row / 20, "" if row % 5 == 0 else 40 + row + older, "quiet")
        table.append((f"{row}.wav", row, part, ill, "" if row in UNMARKED else marks, 1, *known))
    columns = ("file", "subject", "split", "disease", "events", "cough", "fev1", "age", "kind")
    write_csv(folder / "manifest.csv", columns, table)
    return {"name": "manifest", "root": str(folder / "manifest.csv")}


def rows_of(part):
    return [row for row, name in enumerate(PARTS) if name == part]


def run(folder, recipe, change=None, rows=()):
    data = {"dataset": study(folder, change, rows), "split": {"method": "official"}}
    return coughkit.run(TINY | data | recipe, out=folder / "run")


def learned(result, model="model"):
    """Every weight, selected feature, threshold, chosen epoch and sweep metric of a run."""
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


def answers(result, fold=1):
    """What one fold's model said of its test part."""
    rows = (row for row in predictions(result) if row["fold"] == str(fold))
    return [(row["file"], row["task"], row["score"], row["predicted"]) for row in rows]


@pytest.mark.parametrize("name", WAYS_OF_FITTING)
def test_the_test_part_changes_nothing_that_is_learned(name, tmp_path):
    recipe = WAYS_OF_FITTING[name]
    original = run(tmp_path / "original", recipe)
    assert learned(original)["files"]
    for change in ("labels", "audio"):
        changed = run(tmp_path / change, recipe, change, rows_of("test"))
        assert predictions(changed) != predictions(original)
        assert learned(changed) == learned(original)
        assert (answers(changed) == answers(original)) == (change == "labels")
    # The comparison is sharp enough: the same change to the validation part shows.
    control = run(tmp_path / "control", recipe, "labels", rows_of("val"))
    assert learned(control)["thresholds"] != learned(original)["thresholds"]


def learned_by(result, fold):
    """The part of `learned` that belongs to one fold, in every candidate."""
    model = result.folder / ("folds" if (result.folder / "folds").exists() else "model")
    files = []
    for info in sorted(model.rglob("model.json")):
        for index, member in enumerate(json.loads(info.read_text())["members"]):
            if member["fold"] == fold:
                files += [
                    file.read_bytes() for file in sorted(info.parent.glob(f"member-{index}.*"))
                ]
    everything = learned(result, model.name)
    return {
        "files": files,
        "stack": (everything["stacks"] or {}).get(str(fold)),
        "thresholds": [by_fold[fold - 1] for by_fold in everything["thresholds"]],
        "training": [member for member in everything["training"] if member["fold"] == fold],
    }


@pytest.mark.parametrize("name", WAYS_IN_FOLDS)
def test_a_folds_test_part_changes_nothing_that_the_fold_learns(name, tmp_path, monkeypatch):
    """The second fold's labels change, and the first fold's audio: a leak could run either way.

    Labels steer the split itself, so the later runs are given the first one's folds.
    """
    recipe, folds, make_folds = (
        {"split": TWO_FOLDS} | WAYS_IN_FOLDS[name],
        [],
        preparation.make_folds,
    )

    def same_folds(cohort, *others):
        if not folds:
            folds.extend(make_folds(cohort, *others))
            tested.extend([int(cohort.items[i].name[:-4]) for i in fold.test] for fold in folds)
        return folds

    tested = []
    monkeypatch.setattr(preparation, "make_folds", same_folds)
    original = run(tmp_path / "original", recipe)
    for fold, other, change in ((2, 1, "labels"), (1, 2, "audio")):
        changed = run(tmp_path / change, recipe, change, tested[fold - 1])
        assert learned_by(original, fold)["files"]
        assert learned_by(changed, fold) == learned_by(original, fold)
        assert learned_by(changed, other) != learned_by(original, other)
        assert (answers(changed, fold) == answers(original, fold)) == (change == "labels")


def test_pretraining_never_uses_the_official_test_part(tmp_path):
    original, on_test, on_training = (
        learned(run(tmp_path / str(part), PRETRAINING, "audio", rows_of(part)))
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
