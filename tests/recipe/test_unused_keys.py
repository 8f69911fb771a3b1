from pathlib import Path

import pytest
from helpers import TINY

import coughkit
from coughkit.recipe.documents import to_yaml
from coughkit.recipe.loading import load_recipe
from coughkit.recipe.unused import unused_key_warnings
from coughkit.settings import to_plain

PRETRAINED = Path(__file__).parents[1] / "fixtures/format-1/models/pretrained"


def warned(recipe, *overrides):
    data = [] if recipe == "demo" else ["dataset.root=data"]
    return " ".join(unused_key_warnings(load_recipe(recipe, [*data, *overrides])))


@pytest.mark.parametrize(
    ("recipe", "override", "reason"),
    [
        ("covid/best", "augment.waveform=true", "scikit-learn heads"),
        ("covid/best", "augment.spectrogram.masks=3", "scikit-learn heads"),
        ("covid/best", "train.sam=true", "scikit-learn heads"),
        ("covid/best", "train.epochs=20", "scikit-learn heads"),
        ("covid/best", "heads.covid.weight=2", "fitted apart"),
        ("covid/quick", "train.hard_negatives=0.3", "no torch head scores frames"),
        ("covid/quick", "train.self_labelled=0.3", "no torch head scores frames"),
        ("detection/quick", "train.cough_share=0.3", "no torch head scores frames"),
        ("covid/quick", "train.max_rows=10", "for scikit-learn heads"),
        ("covid/quick", "train.sam_rho=0.1", "train.sam is false"),
        ("covid/quick", "train.patience=3", "train.monitor is 'none'"),
        ("covid/quick", "split.test=0.3", "'kfold', not 'holdout'"),
        ("covid/quick", "heads.covid.decode.smooth=3", "level 'recording'"),
        ("detection/quick", "split.folds=3", "'holdout', not 'kfold'"),
        ("detection/quick", "heads.cough.pool=max", "level 'window'"),
        ("detection/quick", "heads.cough.decode.min_gap_s=0.2", "decode.method is 'runs'"),
        ("detection/counter", "heads.cough.windows.reference_s=0.3", "level 'frame'"),
        ("detection/counter", "segmenter.name=onset", "need no segmenter"),
        ("detection/counter", "augment.spectrogram.time_warp=0.2", "move the labels"),
        ("pretrain/eat-tiny", "evaluate.by=[source]", "pretraining"),
    ],
)
def test_a_key_with_no_effect_is_named_with_the_reason(recipe, override, reason):
    text = warned(recipe, override)
    assert text.startswith(f"{override.partition('=')[0]} has no effect") and reason in text


@pytest.mark.parametrize(
    ("recipe", "overrides"),
    [
        ("covid/quick", ["heads.covid.name=logistic"]),
        ("covid/quick", ["train.sam=true", "train.sam_rho=0.1", "augment.waveform=true"]),
        ("covid/best", ["train.sam=false", "train.max_rows=10", "heads.covid.pool=max"]),
        ("covid/best", ["heads.smoker.name=linear", "train.epochs=3"]),
        ("detection/counter", ["train.cough_share=0.4", "augment.spectrogram=true"]),
    ],
)
def test_inherited_keys_and_keys_that_work_draw_no_warning(recipe, overrides):
    assert warned(recipe, *overrides) == ""


def test_a_users_own_file_counts_but_a_saved_recipes_defaults_do_not(tmp_path):
    (tmp_path / "mine.yaml").write_text("extends: covid/best\ntrain: {epochs: 20, sam: true}")
    assert warned(tmp_path / "mine.yaml").startswith("train.epochs, train.sam have no effect")
    for name in ("detection/gmm", "detection/counter", "demo"):
        saved = to_plain(load_recipe(name, ["dataset.name=synthetic"]))
        (tmp_path / "recipe.yaml").write_text(to_yaml(saved))
        assert unused_key_warnings(load_recipe(tmp_path / "recipe.yaml")) == []


def test_init_keeps_the_recipes_settings_that_suit_any_weights(tmp_path):
    def settings(*overrides):
        return load_recipe("wang/full", ["dataset.root=x", *overrides]).backbone.settings

    kept = settings(f"init={PRETRAINED}")
    assert (kept["pad"], kept["size"]) == (False, "tiny")
    assert settings(f"init={PRETRAINED}", "backbone.pad=true")["pad"] is True
    assert "pad" not in settings("init=counter")
    (tmp_path / "mine.yaml").write_text("extends: covid/quick\nbackbone: {width: 8, dropout: 0.3}")
    recipe = load_recipe(tmp_path / "mine.yaml", ["dataset.root=x", "init=counter"])
    assert (recipe.backbone.settings["width"], recipe.backbone.settings["dropout"]) == (64, 0.3)
    assert warned(tmp_path / "mine.yaml", "init=counter").startswith("backbone.width has no effect")


def test_runs_sweeps_and_leaderboards_all_warn(tmp_path, quick_runs, monkeypatch):
    monkeypatch.setattr("coughkit.report.leaderboard._chart", lambda lines: "")
    probe = TINY | {"heads": {"disease": "logistic"}, "train": {"sam": True}}
    sweep = {"sweep": {"grid": {"train.lr": [0.1, 0.2]}, "fraction": 1}}
    warnings = " ".join(coughkit.run(probe | sweep, out=tmp_path / "run").metrics["warnings"])
    assert "train.sam" in warnings and "train.lr has no effect" in warnings
    suite = {
        "defaults": {"train": {"epochs": 2}},
        "tasks": {"disease": {"dataset": TINY["dataset"], "split": TINY["split"]}},
        "models": {"mine": {"train": {"lr": 0.1}}},
    }
    coughkit.bench(suite, out=tmp_path / "bench", workers=1)
    page = (tmp_path / "bench/leaderboard.md").read_text()
    assert "models.mine.train.lr has no effect" in page and "train.epochs" not in page
