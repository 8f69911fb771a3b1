"""The models and results folders that 148e91b wrote give the same numbers in every release."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from release import kit
from release.kit import RELEASE, assert_holds, assert_same_table

import coughkit

pytestmark = pytest.mark.usefixtures("quick_runs")
OUTPUTS, TABLES = kit.stored("outputs.json"), kit.stored("tables.json")
SCORING, TRAINING = 2e-4, 2e-3  # how differently another processor may round
VERSIONS_AND_SPEEDS = {"versions", "coughkit", "speed", "device"}


@pytest.fixture(autouse=True)
def in_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(kit.lay_out(tmp_path))


def lasting(content):
    """Without what depends on the machine or the version."""
    if isinstance(content, dict):
        return {k: lasting(v) for k, v in content.items() if k not in VERSIONS_AND_SPEEDS}
    if isinstance(content, list):
        return [lasting(entry) for entry in content]
    if isinstance(content, str) and content.startswith("/study/"):
        return str(Path.cwd() / content.removeprefix("/study/"))
    return content


def assert_same_files(name, folder, tolerance, untouched=()):
    """`folder` has each table, JSON file, array and label track of the fixture `name`."""
    released = RELEASE / name
    files = [*released.glob("*.*"), *released.glob("*labels/**/*.txt")]
    assert files
    for file in files:
        place = str(file.relative_to(released))
        today = Path(folder, place)
        assert today.exists(), place
        if place in untouched:  # so no later correction of a result applies to it
            assert today.read_bytes() == file.read_bytes(), place
        elif file.name == "leaderboard.csv":
            rows = [kit.rows(path.read_text("utf-8")) for path in (file, today)]
            assert_holds(lasting(rows[0]), rows[1], tolerance, place)
        elif file.suffix == ".csv":
            assert_same_table(file.read_text("utf-8"), today.read_text("utf-8"), tolerance, place)
        elif file.suffix == ".json":
            content = lasting(json.loads(file.read_bytes()))
            if file.name == "metrics.json":
                content.pop("seconds", None)  # how long it took; elsewhere, a length of audio
            assert_holds(content, json.loads(today.read_bytes()), tolerance, place)
        elif file.suffix == ".npy":
            np.testing.assert_allclose(np.load(today), np.load(file), atol=tolerance, strict=True)
        elif file.suffix == ".txt":
            assert today.read_text() == file.read_text(), place


def assert_same_tables(name, result):
    """`to_frame` has the same tables, with their columns, and the same one comes first."""
    for table, columns in TABLES[name].items():
        assert [*map(str, result.to_frame(table).columns)][: len(columns)] == columns, table
    assert result.to_frame().equals(result.to_frame(next(iter(TABLES[name]))))


@pytest.mark.parametrize("model", kit.MODELS)
def test_a_model_gives_its_scores(model):
    assert_holds(OUTPUTS["predict"][model], kit.predictions(model), SCORING)


@pytest.mark.parametrize("model", kit.MODELS)
def test_a_models_tasks_keep_their_attributes(model):
    assert_holds(OUTPUTS["tasks"][model], kit.task_attributes(model))


@pytest.mark.parametrize("model", ["counter", "windows"])
def test_a_detector_finds_the_same_coughs(model, caplog):
    assert_holds(OUTPUTS["count"][model], kit.events(kit.MODELS[model]), SCORING)
    assert "model.onnx" not in caplog.text


def test_a_counters_weights_find_the_coughs_that_its_graph_did():
    Path(kit.MODELS["counter"], "model.onnx").unlink()
    assert_holds(OUTPUTS["count"]["counter"], kit.events(kit.MODELS["counter"]), SCORING)


def test_the_second_counter_finds_the_same_coughs():
    assert_holds(OUTPUTS["count"]["counter-2"], kit.events("counter-2", kit.FAINT), SCORING)


@pytest.mark.parametrize("run", ["blend", "regression", "counter"])
def test_a_run_folders_recipe_repeats_the_run(run):
    recipe = shutil.copy(f"runs/{run}/recipe.yaml", "run.yaml")  # a run is named after its file
    result = coughkit.run(recipe, out=f"again/{run}")
    assert_same_files(f"runs/{run}", f"again/{run}", TRAINING)
    assert_same_tables(run, result)


@pytest.mark.parametrize("command", kit.COMMANDS)
def test_a_command_gives_the_same_results(command):
    result = kit.COMMANDS[command](f"again/{command}")
    assert_same_files(f"results/{command}", f"again/{command}", SCORING)
    if command != "segment":  # its result has no tables
        assert_same_tables(command, result)


def test_a_count_without_patients_keeps_its_tables():
    assert_same_tables("count-files", coughkit.count(kit.AUDIO[2], model="counter-2"))


def test_a_leaderboards_results_open():
    ranking = coughkit.bench("./results/bench", out="again").rows
    released = kit.rows((RELEASE / "results/bench/leaderboard.csv").read_text())
    kept = ("model", "rank", "auroc", "auroc_low", "auroc_high")
    assert_holds([{key: row[key] for key in kept} for row in released], ranking, 1e-6)


def test_a_reviews_decisions_give_the_same_corrected_counts():
    for name in ("corrected.csv", "review.json"):
        Path("reviewed", name).unlink()
    shutil.rmtree("reviewed/corrected-labels")
    result = coughkit.review("reviewed", listen=False)
    assert_same_files("reviewed", "reviewed", 1e-6, untouched=("summary.json", "nights.csv"))
    assert_same_tables("review", result)


def test_a_reviewed_count_is_known_by_its_record_and_keeps_its_decisions():
    coughkit.count("nights", out="reviewed", overwrite=True, workers=1, **kit.COUNT_OPTIONS)
    coughkit.review("reviewed", listen=False)
    assert not Path("reviewed/set-aside").exists()
    assert_same_files("reviewed", "reviewed", SCORING)
