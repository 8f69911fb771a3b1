"""Every shipped recipe is validated as it is, then run for two steps at a tiny size."""

import numpy as np
import pytest

import coughkit
from coughkit.experiment.fitting import cross_validate
from coughkit.experiment.preparation import prepare
from coughkit.recipe.loading import load_recipe
from coughkit.system.files import write_csv
from coughkit_plugins.datasets.synthetic import Synthetic

LABELS = ("covid", "copd", "tb", "obstructive_disease", "smoker", "disease")
GROUPS = ("category", "source", "kind", "physician")


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """One table with every label and attribute that some recipe names."""
    folder = tmp_path_factory.mktemp("study")
    recordings = list(Synthetic(subjects=12, per_subject=1, seconds=2).recordings())
    write_csv(
        folder / "manifest.csv",
        ("file", "subject", "split", "sex", *LABELS, *GROUPS),
        [
            (
                r.path,
                i,
                ("train", "val", "test")[i // 4],
                ("male", "female")[i % 2],
                *[i % 2] * len(LABELS),
                *["ab"[i // 6]] * len(GROUPS),
            )
            for i, r in enumerate(recordings)
        ],
    )
    write_csv(
        folder / "marks.csv",
        ("file", "start_s", "end_s"),
        [(r.path, e.start_s, e.end_s) for r in recordings for e in r.events],
    )
    return {"name": "manifest", "root": str(folder), "events": "marks.csv"}


def shrunk(recipe, study):
    changes = {
        "dataset": study,
        "split.method": "official",
        "seeds": [0],
        "train.max_steps": 2,
        "train.batch_size": 2,
        "train.accumulate": 1,
        "train.accelerator": "cpu",
        "train.max_rows": 600,
    }
    if "size" in recipe.backbone.settings:
        changes |= {"backbone.size": "tiny", "backbone.weights": None}
    elif recipe.backbone.name == "timm" and recipe.backbone.settings["weights"]:
        changes |= {
            "backbone.model": "test_vit",
            "backbone.weights": None,
            "backbone.image_size": [32, 32],
        }
    return changes


@pytest.mark.parametrize("name", coughkit.list_recipes())
def test_shipped_recipe(name, study, tmp_path):
    as_shipped = load_recipe(name, [] if name == "demo" else ["dataset.root=data"])
    assert as_shipped.description
    if as_shipped.pretrain:
        coughkit.run(name, shrunk(as_shipped, study) | {"pretrain.clones": 2}, out=tmp_path)
        assert coughkit.load_model(tmp_path).training_hashes
        return
    experiment = prepare(load_recipe(name, shrunk(as_shipped, study)))
    (result,) = cross_validate(experiment, tmp_path)
    for task in as_shipped.heads:
        scores = np.concatenate([scored.scores for _, scored in result.scores.test[task]])
        assert len(result.scores.test[task]) == 4 and ((scores >= 0) & (scores <= 1)).all()
