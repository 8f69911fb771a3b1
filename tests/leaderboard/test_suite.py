import pytest

from coughkit import CoughkitError
from coughkit.leaderboard.planning import _absent_weights
from coughkit.leaderboard.recipes import model_layers, task_layer
from coughkit.leaderboard.suite import load_suite
from coughkit.recipe.loading import check_layers


def recipe_of(suite, task, model):
    return check_layers([*model_layers(suite, task, model), task_layer(suite, task, "label")])


@pytest.mark.parametrize("name", ["demo", "open", "opera", "wang"])
def test_every_cell_of_a_shipped_suite_is_a_valid_recipe(name):
    saved = {
        "open": ["models.eat-tiny.init=counter", "models.yamnet=null"],
        "wang": ["models.eat-large-cough=null", "variants.sam=null"],
    }
    suite = load_suite(name, saved.get(name, []))
    for task in suite.tasks:
        for model in ("mfcc", *suite.models):
            assert list(recipe_of(suite, task, model).heads) == [task]


def test_the_opera_suite_follows_the_published_protocol():
    suite = load_suite("opera")
    coughvid, coswara = (
        recipe_of(suite, t, "opera-ct") for t in ("t5-coughvid-covid", "t9-coswara-sex")
    )
    probes = [next(iter(recipe.heads.values())) for recipe in (coughvid, coswara)]
    assert [probe.plugin.settings["batch_size"] for probe in probes] == [64, 32]
    assert {(probe.plugin.name, probe.task.class_weight) for probe in probes} == {
        ("opera-probe", "none")
    }
    assert [recipe.frontend.settings["min_s"] for recipe in (coughvid, coswara)] == [2, 8]
    assert coswara.seeds == (0, 1, 2, 3, 4)
    assert (
        recipe_of(suite, "t9-coswara-sex", "mfcc").heads["t9-coswara-sex"].plugin.name == "logistic"
    )


def test_a_variant_doubles_each_model_and_follows_its_overrides():
    suite = load_suite("wang", ["only=[eat-base]", "models.eat-base.backbone.size=tiny"])
    recipes = {model: recipe_of(suite, "coughvid", model) for model in suite.models}
    assert {m: r.train.sam for m, r in recipes.items()} == {"eat-base": False, "eat-base+sam": True}
    assert {recipe.backbone.settings["size"] for recipe in recipes.values()} == {"tiny"}
    assert "resnet18+sam" not in load_suite("wang", ["variants.sam=null"]).models


def test_models_are_added_replaced_and_dropped_from_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "resnet18").mkdir()
    (tmp_path / "best").touch()
    mine = [
        f"models.mine.backbone.{text}" for text in ("name=timm", "model=resnet18", "weights=best")
    ]
    suite = load_suite("demo", [*mine, "models.logmel=null", "models.small-cnn.backbone=identity"])
    assert list(suite.models) == ["counter", "small-cnn", "mine"]
    assert suite.models["small-cnn"]["backbone"] == {"name": "identity"}
    expected = {"name": "timm", "model": "resnet18", "weights": str(tmp_path / "best")}
    assert suite.models["mine"]["backbone"] == expected


def test_another_plugin_drops_the_settings_of_a_default_or_of_a_varied_model(tmp_path):
    absent = {"name": "timm", "weights": str(tmp_path / "absent.pt")}
    varied = {"variants.plain.backbone": "identity", "models.mine.backbone.weights": "hub"}
    suite = load_suite("demo", {"defaults.backbone": absent, **varied})
    assert suite.models["small-cnn+plain"]["backbone"] == {"name": "identity"}
    lacking = [m for m in suite.models if _absent_weights(model_layers(suite, "disease", m))]
    assert lacking == ["logmel"]


def test_only_picks_models_or_tasks():
    suite = load_suite("demo", ["only=[counter,cough]"])
    assert (list(suite.models), list(suite.tasks)) == (["counter"], ["cough"])
    assert len(load_suite("demo", ["only=[cough]"]).models) == 3


def test_a_model_cannot_change_what_a_task_asks():
    changes = ["models.mine.segmenter.name=sliding", "models.mine.segmenter.gate_db=-10"]
    suite = load_suite("demo", changes)
    windows = recipe_of(suite, "cough", "mine")
    assert windows.segmenter == recipe_of(suite, "cough", "mfcc").segmenter
    assert recipe_of(suite, "disease", "mine").segmenter.settings["gate_db"] == -10


def test_the_data_folder_is_found_from_where_the_command_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    dataset = load_suite("open", ["data=sets"]).tasks["cough-windows"].dataset
    assert dataset["root"] == f"{tmp_path / 'sets'}/coughseg"


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("model.x.init=counter", "Did you mean 'models'"),
        ("models.mine.backbon.name=timm", "Did you mean 'backbone'"),
        ("models.mine=timm", "must be a section"),
        ("models.conter=null", "Did you mean 'counter'"),
        ("models.mfcc.init=counter", "name of a baseline"),
        ("models.a|b.init=counter", "letters, digits"),
        ("models.counter.tasks.covid.init=counter", "is no task"),
        ("tasks.mine.label=x", "'tasks.mine.dataset' is needed"),
        ("tasks.cough.level=frame", "recording | window"),
        ("tasks.disease.head.positive=mild", "Write tasks.disease.positive"),
        ("models.mine.head.label=severity", "Write tasks.TASK.label"),
        ("defaults.head.windows.min_overlap_s=0.1", "Write tasks.TASK.windows"),
        ("models=[a]", "needs a section for each"),
        ("tasks=null", "cannot be followed|has no task"),
        ("only=[nobody]", "no model or task"),
        ("seeds=[1,1]", "different numbers"),
        ("data=${oc.env:HOME}", "not allowed"),
    ],
)
def test_mistakes_are_named(override, message):
    with pytest.raises(CoughkitError, match=message):
        load_suite("demo", [override])
