"""What was stored in format 1 gives the same results in every release."""

import json
import shutil
from contextlib import closing
from pathlib import Path

import pytest
import skops.io
from helpers import read_csv, write_noise

import coughkit
from coughkit.ward.device.outbox import Outbox

MODEL = Path(__file__).parents[1] / "fixtures" / "model-format-1"
PINNED = MODEL.with_name("format-1")
OUTPUTS = json.loads((PINNED / "outputs.json").read_text())
AUDIO = [f"audio/{path.name}" for path in sorted((PINNED / "audio").iterdir())]
MODELS = [path.name for path in sorted((PINNED / "models").iterdir()) if path.name != "pretrained"]


@pytest.fixture(autouse=True)
def in_the_fixtures(monkeypatch):
    """The model 'own-detector' names its counter by a path from here."""
    monkeypatch.chdir(PINNED)


def assert_gives(model, expected):
    rows = coughkit.predict(model, AUDIO).rows
    assert rows == [pytest.approx(row, abs=1e-4) for row in expected["predict"]]
    if "count" in expected:
        assert_counts(expected, model=model)


def assert_counts(expected, **options):
    events = [event for file in AUDIO for event in coughkit.count(file, **options).events]
    assert [[event.start_s, event.end_s, event.score] for event in events] == [
        pytest.approx(event, abs=2e-4) for event in expected["count"]
    ]


def table(path, tolerance=None):
    """A CSV's rows, with numbers as numbers."""

    def cell(text):
        try:
            return float(text)
        except ValueError:
            return text

    rows = [{name: cell(text) for name, text in row.items()} for row in read_csv(path)]
    return [pytest.approx(row, abs=tolerance) for row in rows] if tolerance else rows


@pytest.mark.parametrize("name", MODELS)
def test_a_model_of_each_kind_gives_its_scores(name):
    assert_gives(f"models/{name}", OUTPUTS[name])


@pytest.mark.parametrize("name", ["logistic", "gmm", "svm", "ann"])
def test_scikit_learn_heads_open_without_its_classes(name, monkeypatch):
    """Its objects differ between versions, so none may be built from a stored model."""
    monkeypatch.setattr(skops.io, "load", None)
    assert_gives(f"models/{name}", OUTPUTS[name])


def test_the_fixtures_cover_every_released_head():
    released = json.loads((PINNED / "interface.json").read_text())["plugins"]
    heads = [coughkit.load_model(f"models/{name}").info["plugins"]["heads"] for name in MODELS]
    assert {f"head {head['name']}" for each in heads for head in each.values()} == {
        name for name in released if name.startswith("head ")
    }


def test_the_first_counter_finds_the_same_coughs():
    assert_counts(OUTPUTS["counter"], model="counter-1", threshold=0.05)


def test_a_pretrained_backbone_starts_a_run(tmp_path):
    recipe = {
        "dataset": {"name": "synthetic", "subjects": 16, "per_subject": 1, "seconds": 2},
        "split": {"test": 0.25, "validation": 0.25},
        "init": "models/pretrained",
        "heads": {"disease": {"name": "logistic", "c": 0.01}},
        "evaluate": {"bootstrap": 10},
    }
    result = coughkit.run(recipe, out=tmp_path)
    assert "4 of the 4 test recordings" in " ".join(result.metrics["warnings"])
    assert_gives(tmp_path, OUTPUTS["pretrained"])


def test_a_run_folder_predicts_and_counts():
    assert_gives("run", OUTPUTS["run"])


def test_a_run_folders_recipe_repeats_the_run(tmp_path):
    coughkit.run("run/recipe.yaml", out=tmp_path)
    assert (tmp_path / "splits.csv").read_text() == (PINNED / "run/splits.csv").read_text()
    for name in ("predictions.csv", "events.csv"):
        header = (PINNED / "run" / name).read_text().partition("\n")[0]
        assert (tmp_path / name).read_text().startswith(header)
        # Training rounds differently on another processor.
        assert table(tmp_path / name) == table(PINNED / "run" / name, 2e-3)


def test_a_leaderboards_results_open(tmp_path):
    result = coughkit.bench("./bench", out=tmp_path)
    kept = ("model", "rank", "auroc", "seeds", "parameters")
    assert [[row[key] or 0 for key in kept] for row in result.rows] == [
        [row[key] or 0 for key in kept] for row in table(PINNED / "bench/leaderboard.csv")
    ]


def test_an_outbox_gives_up_every_batch(tmp_path):
    with closing(Outbox(Path(shutil.copy("outbox.db", tmp_path)))) as outbox:
        batches = outbox.ready(10).values()
        assert [batch.model_dump(exclude_none=True) for batch in batches] == OUTPUTS["outbox"]
        assert outbox.earlier_replay("replay-1", 0, 0) == (1772400000, 1772400100)


def test_it_predicts_and_counts_as_it_did(tmp_path):
    sound = write_noise(tmp_path / "noise.wav", seconds=2)
    rows = coughkit.predict(MODEL, sound).rows
    assert [(row["task"], row["predicted"]) for row in rows] == [
        ("disease", 1),
        ("cough", 1),
        ("severity", "severe"),
    ]
    assert [row["score"] for row in rows] == pytest.approx([0.70579, 0.60985, 0.35373], abs=1e-4)
    events = coughkit.count(sound, model=MODEL, threshold=0.25).events
    assert [event.start_s for event in events] == [0, 1.952]
    assert [event.score for event in events] == pytest.approx([0.6098, 0.3186], abs=2e-4)


def test_an_estimator_file_that_names_a_function_is_refused(tmp_path):
    model = shutil.copytree(MODEL, tmp_path / "model")
    skops.io.dump({"severity": {"model": shutil.which}}, model / "member-0.skops")
    with pytest.raises(coughkit.CoughkitError, match="cannot be loaded safely"):
        coughkit.predict(model, write_noise(tmp_path / "noise.wav"))
