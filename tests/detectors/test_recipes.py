"""Each published detector trains, is saved and counts."""

import csv

import pytest

import coughkit
from coughkit.evaluation.events import match_onsets
from coughkit_plugins.datasets.synthetic import Synthetic

DATA = {"dataset.name": "synthetic", "dataset.subjects": 15, "evaluate.bootstrap": 0}
SMALLER = {
    "vit-small": {
        "frontend.size": 32,
        "backbone.image_size": [32, 32],
        "backbone.options.depth": 1,
        "train.epochs": 10,
        "train.batch_size": 16,
    },
    "ward-cnn": {
        "seeds": [0],
        "dataset.per_subject": 1,
        "train.epochs": 1,
        "train.clips_per_epoch": 480,
        "train.batch_size": 8,
    },
    "ward-cnn-device": {"seeds": [0, 1], "train.epochs": 4, "train.batch_size": 8},
}


@pytest.mark.parametrize("name", SMALLER)
def test_a_saved_detector_counts_a_new_recording(name, cli, tmp_path):
    coughkit.run(f"detection/{name}", DATA | SMALLER[name], out=tmp_path / "run")
    (new,) = Synthetic(subjects=1, per_subject=1, seconds=30.0, seed=7).recordings()
    code, _, _ = cli("count", new.path, "--model", tmp_path / "run", "--out", tmp_path / "count")
    assert code == 0
    with (tmp_path / "count" / "events.csv").open() as file:
        onsets = [float(row["start_s"]) for row in csv.DictReader(file)]
    hits = len(match_onsets([event.start_s for event in new.events], onsets))
    assert 2 * hits / (len(onsets) + len(new.events)) > 0.5
