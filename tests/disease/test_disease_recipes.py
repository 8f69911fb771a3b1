import pytest

from coughkit.recipe.loading import load_recipe


@pytest.mark.parametrize(
    ("name", "dataset", "split", "tasks"),
    [
        ("covid/coughvid", "coughvid", "opera-covid", ["covid"]),
        ("covid/uk", "uk-covid", "standard", ["covid"]),
        ("covid/uk-matched", "uk-covid", "matched", ["covid"]),
        ("covid/coswara", "coswara", None, ["covid"]),
        ("copd/manifest", "manifest", None, ["copd"]),
        ("copd/coughvid-obstructive", "coughvid", None, ["obstructive_disease"]),
        ("tb/coda", "coda-tb", None, ["tb"]),
        ("multitask/coswara", "coswara", None, ["covid", "smoker", "sex"]),
    ],
)
def test_inheritance_leaves_each_recipe_its_own_data_and_tasks(name, dataset, split, tasks):
    recipe = load_recipe(name, ["dataset.root=data"])
    assert (recipe.dataset.name, recipe.dataset.settings.get("split")) == (dataset, split)
    assert list(recipe.heads) == tasks and recipe.backbone.settings["weights"] is None
    assert (recipe.split.method == "official") == bool(split)


def test_wang_full_has_the_papers_settings():
    recipe = load_recipe("wang/full", ["dataset.root=data"])
    train = recipe.train
    assert (train.optimizer, train.lr, train.batch_size, train.sam) == ("adam", 2e-6, 24, True)
    assert (recipe.backbone.name, recipe.backbone.settings["size"]) == ("eat", "large")
    assert recipe.segmenter.name == "onset" and recipe.heads["covid"].task.class_weight == "ratio"
    assert [t["name"] for t in recipe.augment.transforms] == [
        "AddGaussianNoise",
        "Gain",
        "PitchShift",
    ]
    assert recipe.augment.spectrogram and len(recipe.seeds) > 1
