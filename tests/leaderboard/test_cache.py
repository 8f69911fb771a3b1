import importlib
import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from forking import run_together
from helpers import calls_to, write_noise

from coughkit import registry
from coughkit.experiment import members
from coughkit.inference.network import Network
from coughkit.leaderboard import cell, tasks
from coughkit.registry import choose
from coughkit.system.files import write_csv

FIXTURES = Path(__file__).parents[1] / "fixtures"

BACKBONE = '''
import os
from pathlib import Path

import torch

from coughkit.contracts.nn import Backbone, Encoding

from .numbers import SKIPPED


class Bands(Backbone):
    """Outside torch: its 'weights' are a number in a file."""

    dim, trainable, pretrained_on = 2, False, ("synthetic",)

    def __init__(self, features, *, weights: Path | None = None):
        super().__init__()
        self.weights, self.band = weights, 0
        self.fetched = torch.nn.Buffer(torch.tensor(0))

    def load_pretrained(self):
        if self.weights:
            self.band = int(self.weights.read_text())
        else:
            self.fetched += int(os.environ["BAND_ON_THE_HUB"])

    def forward(self, features):
        first = self.band + SKIPPED + int(self.fetched)
        sequence = features[:, 0, first : first + 2].transpose(1, 2)
        return Encoding(sequence.amax(1), sequence)
'''


@pytest.fixture
def plugin(tmp_path, monkeypatch):
    """An installed backbone called 'bands'; returns its package's folder."""
    package, info = tmp_path / "bands_plugin", tmp_path / "bands_plugin-1.0.dist-info"
    for folder in (package, info):
        folder.mkdir()
    (package / "__init__.py").write_text(BACKBONE)
    (package / "numbers.py").write_text("SKIPPED = 0")
    (info / "entry_points.txt").write_text("[coughkit.backbones]\nbands = bands_plugin:Bands")
    monkeypatch.syspath_prepend(tmp_path)
    forget_plugins()
    yield package
    forget_plugins()


def forget_plugins():
    for name in ("bands_plugin", "bands_plugin.numbers"):
        sys.modules.pop(name, None)
    importlib.invalidate_caches()
    registry._entry_points.cache_clear()


def mine(result):
    return next(row for row in result.rows if row["model"] == "mine")


def test_each_recording_is_embedded_once_for_all_folds_seeds_and_heads(
    bench, empty_cache, monkeypatch
):
    monkeypatch.setattr(cell, "speed", lambda *_: 1.0)
    encoded = calls_to(monkeypatch, Network, "encode")
    bench("seeds=[0,1]")
    assert sum(len(clips) for _, clips in encoded) == 16 * 2  # mfcc and logmel
    bench("models.logmel.head.c=0.1", "tasks.disease.split.seed=5")
    assert sum(len(clips) for _, clips in encoded) == 16 * 2
    bench("models.logmel.frontend.n_mels=9")
    assert sum(len(clips) for _, clips in encoded) == 16 * 3


def test_a_run_from_the_cache_imports_nothing_heavy(bench, suite, tmp_path):
    absent = f"models.absent.init={tmp_path / 'absent'}"
    first = bench(absent)
    script = (
        f"import sys, coughkit; coughkit.bench({suite!r}, [{absent!r}], out={str(tmp_path)!r})\n"
        "print(*{'torch', 'sklearn', 'matplotlib'} & set(sys.modules), end='')"
    )
    second = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, check=True, cwd=tmp_path
    )
    assert second.stdout == b""
    for name in ("leaderboard.csv", "leaderboard.md", "report.html", "results.json", "splits.csv"):
        assert (tmp_path / name).read_bytes() == (first.folder / name).read_bytes()


def test_new_weights_or_code_are_never_served_from_the_cache(bench, suite, plugin, tmp_path):
    weights = tmp_path / "band.txt"
    suite["models"] = {"mine": {"backbone": {"name": "bands", "weights": weights}}}
    weights.write_text("10")
    low = mine(bench())
    weights.write_text("50")
    high = mine(bench())
    assert low["auroc"] != high["auroc"]
    assert low["weights_sha256"] != high["weights_sha256"]
    assert low["pretrained_on_task"]
    assert "bands-plugin 1.0" in low["versions"]
    (plugin / "numbers.py").write_text("SKIPPED = -40")
    forget_plugins()
    assert mine(bench())["auroc"] == low["auroc"]


def test_weights_from_elsewhere_are_loaded_and_compared_every_time(
    bench, suite, plugin, monkeypatch
):
    suite["models"] = {"mine": {"backbone": "bands"}}
    monkeypatch.setenv("BAND_ON_THE_HUB", "10")
    first = mine(bench())
    probed = calls_to(monkeypatch, cell, "cross_validate")
    assert mine(bench())["auroc"] == first["auroc"]
    assert not probed
    monkeypatch.setenv("BAND_ON_THE_HUB", "50")
    assert mine(bench())["auroc"] != first["auroc"]


def test_changed_audio_is_scored_again(bench, suite, tmp_path):
    made = list(choose("dataset", suite["tasks"]["disease"]["dataset"]).build().recordings())
    recordings = [Path(shutil.copy(own.path, tmp_path)) for own in made]
    rows = [
        (own.path.name, own.subject, own.labels["disease"], own.attributes["sex"]) for own in made
    ]
    write_csv(tmp_path / "study.csv", ["file", "subject", "disease", "sex"], rows)
    suite["tasks"]["disease"]["dataset"] = {"name": "manifest", "root": tmp_path / "study.csv"}
    before = bench()
    sounds = [path.read_bytes() for path in recordings[:6]]
    for path, sound in zip(recordings, reversed(sounds), strict=False):
        path.write_bytes(sound)
    after = bench()
    assert after.rows[0]["split_sha256"] != before.rows[0]["split_sha256"]
    assert after.rows[0]["auroc"] < before.rows[0]["auroc"]


def test_a_damaged_cache_is_rebuilt(bench, empty_cache):
    before = bench()
    for path in [*empty_cache.glob("bench/*.json"), *empty_cache.rglob("*.npy")]:
        path.write_bytes(path.read_bytes()[:40])
    assert [row["auroc"] for row in bench().rows] == [row["auroc"] for row in before.rows]


def test_a_stopped_benchmark_resumes_within_a_row(
    bench, suite, small_cnn, empty_cache, tmp_path, monkeypatch
):
    suite["models"]["mine"], train, titles = small_cnn, members.train, []

    def stop_once(learner, checkpoint, title):
        titles.append(title[:6])
        if len(titles) == 2:
            raise KeyboardInterrupt
        train(learner, checkpoint, title)

    monkeypatch.setattr(members, "train", stop_once)
    probed = calls_to(monkeypatch, cell, "cross_validate")
    with pytest.raises(KeyboardInterrupt):
        bench(out=tmp_path / "out")
    resumed = bench(out=tmp_path / "out")
    fitted = [experiment.recipe.frontend.name for experiment, _ in probed[:2]]
    assert (titles, fitted, len(probed)) == (["Fold 1", "Fold 2", "Fold 2"], ["mfcc", "logmel"], 4)
    assert not list(empty_cache.rglob("*.safetensors"))
    monkeypatch.setenv("COUGHKIT_CACHE", str(tmp_path / "another"))
    draws = (
        json.loads((r.folder / "results.json").read_text())["rows"][-1]["draws"]
        for r in (resumed, bench())
    )
    assert next(draws) == next(draws)


def test_two_commands_that_start_together_share_each_row(suite, small_cnn, empty_cache, tmp_path):
    """The second process reaches a row while the first is training it, and waits for its result."""
    suite["models"] = {"mine": small_cnn}
    program = f"""
import pathlib, sys, time, coughkit
from coughkit.leaderboard import cell, tasks
me, other = map(pathlib.Path, sys.argv[1:])
waiting_turn, cross_validate = cell.waiting_turn, cell.cross_validate

def together(lock):
    me.with_suffix(".ready").touch()
    while not other.with_suffix(".ready").exists():
        time.sleep(0.01)
    return waiting_turn(lock)

def noted(experiment, work):
    print("fitted", experiment.recipe.backbone.name)
    return cross_validate(experiment, work)

cell.waiting_turn, cell.cross_validate = together, noted
sys.exit(len(coughkit.bench({suite}, out=me, workers=1).failed))
"""
    commands = [(["-c", program, *names], {}) for names in ("ab", "ba")]
    codes, printed, errors = zip(*run_together(commands, tmp_path), strict=True)
    assert codes == (0, 0), errors
    assert sorted("".join(printed).splitlines()) == ["fitted counter", "fitted identity"]
    first, second = (json.loads((tmp_path / name / "results.json").read_text()) for name in "ab")
    assert first["rows"] == second["rows"]


@pytest.mark.parametrize("changed", ["data", "weights"])
def test_nothing_is_cached_under_the_hash_of_a_file_that_has_changed(
    changed, bench, suite, empty_cache, tmp_path, monkeypatch
):
    for number in range(16):
        write_noise(tmp_path / f"data/{number}.wav", number)
    rows = [(f"{number}.wav", number, number % 2) for number in range(16)]
    write_csv(tmp_path / "data/manifest.csv", ("file", "subject", "ill"), rows)
    ill = {"dataset": {"name": "manifest", "root": str(tmp_path / "data")}}
    suite["tasks"] = {"ill": ill} | suite["tasks"]
    start = shutil.copytree(FIXTURES / "format-1/models/linear", tmp_path / "start")
    suite["models"], owner = {"mine": {"init": str(start)}}, tasks if changed == "data" else cell
    step = "fix_task" if changed == "data" else "starting_encoder"
    original = getattr(owner, step)

    def after_a_change(*given):
        if changed == "data":
            write_noise(tmp_path / "data/0.wav", seed=99)
        else:
            (start / "notes.txt").write_text("retrained")
        return original(*given)

    monkeypatch.setattr(owner, step, after_a_change)
    failed = bench().failed
    assert failed and all("changed while" in line for line in failed)
