"""Models, checkpoints and cache entries are verified when read."""

import shutil

import numpy as np
import pytest
from helpers import FAINT, TINY, read_csv

import coughkit
from coughkit.errors import CoughkitError
from coughkit.system.checksums import is_intact
from coughkit.training.learner import Learner
from coughkit_plugins.datasets.synthetic import Synthetic

pytestmark = pytest.mark.usefixtures("quick_runs")


def zeroed(path):
    """A stretch in its middle, as a failing disk leaves it."""
    content = bytearray(path.read_bytes())
    middle, size = len(content) // 2, min(8192, len(content) // 4)
    content[middle : middle + size] = bytes(size)
    path.write_bytes(content)


def cut_short(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


def scores(run):
    return [row["score"] for row in read_csv(run.folder / "predictions.csv")]


@pytest.mark.parametrize("name", ["member-0.safetensors", "heard.json", "signatures.npz"])
def test_a_damaged_file_of_a_model_is_named(tmp_path, name):
    folder = shutil.copytree(coughkit.load_model().folder, tmp_path / "model")
    zeroed(folder / name)
    with pytest.raises(CoughkitError, match=f"{name} is missing or damaged"):
        coughkit.load_model(folder)


def test_a_damaged_graph_gives_way_to_the_weights(tmp_path, caplog):
    folder = shutil.copytree(coughkit.load_model().folder, tmp_path / "model")
    zeroed(folder / "model.onnx")
    sound = next(iter(Synthetic(seconds=20).recordings())).path
    events, right = (
        coughkit.count(sound, model=m, threshold=FAINT).events for m in (folder, "counter")
    )
    assert "model.onnx is missing or damaged" in caplog.text and right
    np.testing.assert_allclose([e.score for e in events], [e.score for e in right], atol=2e-4)


def test_every_damaged_cache_entry_is_made_again(empty_cache, tmp_path):
    task = {"dataset": TINY["dataset"], "split": TINY["split"], "label": "disease"}
    suite = {"bootstrap": 100, "tasks": {"t": task}, "models": {"mel": {"frontend": "logmel"}}}
    coughkit.bench(suite, out=tmp_path / "first", workers=1)
    entries = {
        p: p.read_bytes()
        for p in empty_cache.rglob("*")
        if p.suffix not in ("", ".sha256", ".facts")
    }
    assert {path.suffix for path in entries} >= {".f32", ".npy", ".bin", ".entry", ".html", ".wav"}
    for path in entries:
        zeroed(path)
    coughkit.bench(suite, out=tmp_path / "second", workers=1)
    timed = (".entry", ".html")  # they hold a speed
    assert all(p.read_bytes() == content for p, content in entries.items() if p.suffix not in timed)
    first, second = (read_csv(tmp_path / name / "leaderboard.csv") for name in ("first", "second"))
    assert [row["auroc"] for row in first] == [row["auroc"] for row in second]


@pytest.mark.parametrize("damage", [zeroed, cut_short])
def test_damaged_checkpoints_are_trained_again(tmp_path, monkeypatch, caplog, damage):
    recipe, out = TINY | {"seeds": [0, 1]}, tmp_path / "out"
    right = scores(coughkit.run(recipe, out=tmp_path / "right"))

    def stop_in_the_second(self, *_):
        if any(out.glob("checkpoints/fold-1-seed-1.*.ckpt")):
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Learner, "on_train_batch_start", stop_in_the_second)
        coughkit.run(recipe, out=out)
    (finished,) = out.glob("checkpoints/fold-1-seed-0.*.safetensors")
    (begun,) = out.glob("checkpoints/fold-1-seed-1.*.ckpt")
    assert is_intact(finished)
    damage(finished)
    damage(begun)
    assert scores(coughkit.run(recipe, out=out)) == right
    assert f"{finished} is damaged" in caplog.text and f"{begun} is damaged" in caplog.text
