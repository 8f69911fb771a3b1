import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from coughkit import CoughkitError
from coughkit.recipe.documents import to_yaml
from coughkit.recipe.loading import load_recipe
from coughkit.settings import to_plain


def test_inheritance_overrides_and_references(tmp_path):
    (tmp_path / "base.yaml").write_text("extends: demo\ntrain: {lr: 1e-2, epochs: 3}\n")
    (tmp_path / "mine.yaml").write_text(
        "extends: base.yaml\ntrain:\n\tpatience: ${train.epochs}\nheads: {cough: null}\n", "utf-16"
    )
    recipe = load_recipe(
        tmp_path / "mine.yaml", ["train.epochs=7", "seeds=3", "split.method=KFold"]
    )
    assert (recipe.train.lr, recipe.train.epochs, recipe.train.patience) == (0.01, 7, 7)
    assert (list(recipe.heads), recipe.seeds, recipe.split.method) == (["disease"], (3,), "kfold")


def test_another_plugin_drops_the_settings_of_the_last():
    overrides = [
        "dataset.root=x",
        "backbone.name=counter",
        "heads.cough.name=logistic",
        "dataset.name=manifest",
    ]
    recipe = load_recipe("detection/quick", overrides)
    assert "model" not in recipe.backbone.settings
    assert recipe.frontend.settings["n_mels"] == 48


def test_a_saved_recipe_reads_back_the_same(tmp_path):
    recipe = load_recipe("detection/counter", ["dataset.root=a #1: b", "augment.waveform=true"])
    (tmp_path / "r.yaml").write_text(to_yaml(to_plain(recipe)))
    assert load_recipe(tmp_path / "r.yaml") == recipe
    assert recipe.dataset.settings["root"].name == "a #1: b"


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("trian.lr=1", "Unknown key 'trian'. Did you mean 'train'"),
        ("train.epoch=1", "Did you mean 'epochs'"),
        ("train.epochs=many", "'train.epochs' must be a whole number"),
        ("train.epochs=true", "whole number"),
        ("train.lr=-1", "greater than 0"),
        ("train.precision=fp16", "Use bf16"),
        ("backbone.name=tim", "Did you mean 'timm'"),
        ("backbone.widht=3", "Did you mean 'width'"),
        ("heads.disease.wieght=2", "Did you mean 'weight'"),
        ("dataset.name=manifest", "'dataset.root' is needed"),
        ("frontend.name=mfcc", "needs the front end 'logmel'"),
        ("segmenter.name=whole", "clips of one length"),
        ("augment.waveform=[{name: Gian}]", "Did you mean 'Gain'"),
        ("augment.waveform=[{name: Lambda}]", "no transform"),
        ("augment.waveform=[{name: Shift}]", "timed labels"),
        ("description=${oc.env:HOME}", "not allowed"),
        ("epochs", "key=value"),
    ],
)
def test_mistakes_are_refused_with_the_way_out(override, message):
    with pytest.raises(CoughkitError, match=message):
        load_recipe("demo", [override])


BOMB = "a: &a [x,x,x,x,x,x,x,x,x]\n" + "".join(
    f"{b}: &{b} [{', '.join(['*' + a] * 9)}]\n" for a, b in zip("abcdefgh", "bcdefghi", strict=True)
)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("description: !!python/object/apply:os.getcwd []", "Python tag"),
        (BOMB, "expands"),
        ("a: " + "[" * 500, "levels deep"),
        ("extends: r.yaml", "extends itself"),
        ("train: {}\ntrain: {}", "duplicate"),
        ("train:\n  lr: 1\n epochs: 2", "line 3"),
        ("- a", "key: value"),
    ],
    ids=lambda value: value[:12],
)
def test_bad_files(tmp_path, text, message):
    (tmp_path / "r.yaml").write_text(text)
    with pytest.raises(CoughkitError, match=message):
        load_recipe(tmp_path / "r.yaml")


@given(
    st.sampled_from(
        [
            "train",
            "train.lr",
            "heads",
            "heads.cough",
            "heads.cough.decode",
            "backbone",
            "frontend",
            "seeds",
            "split.stratify",
            "augment.scene",
            "init",
            "dataset.name",
        ]
    ),
    st.sampled_from(["", "null", "1", "x", "[]", "[1]", "{}", "{1: 2}", "true", "[", "${a}", "'"]),
)
def test_any_override_gives_a_recipe_or_a_clear_error(key, value):
    try:
        assert load_recipe("demo", [f"{key}={value}"]).heads
    except CoughkitError as error:
        assert str(error)


def test_help_and_the_recipe_list_import_no_torch():
    code = (
        "import sys, contextlib\nfrom coughkit.cli.app import main\n"
        "for command in ('--help', 'recipes'):\n    with contextlib.suppress(SystemExit): "
        "main([command])\n"
        "assert 'torch' not in sys.modules"
    )
    printed = subprocess.run(
        [sys.executable, "-c", code], check=True, capture_output=True, text=True
    ).stdout
    assert "audit" in printed and "covid/quick" in printed


def test_listings_say_what_settings_exist(cli):
    assert "window_s = 1.0" in cli("plugins", "list", "sliding")[1]
    assert "train.sam = false" in cli("recipes", "--keys")[1]
    assert cli("run", "dmeo") == (
        2,
        "",
        "Error: 'dmeo' is neither a file nor a shipped recipe. Did you mean 'demo'?\n",
    )
