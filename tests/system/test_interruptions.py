"""A kill and a full disk at each step of writing, for each command."""

import os
import shutil
import signal
import subprocess
import sys
import time

import psutil
import pytest
from helpers import TINY, write_noise
from interrupting import every_state, kind_of, with_a_full_disk
from remembering import remembered

import coughkit
from coughkit.evaluation.baselines import ClassBaseline
from coughkit.recipe.documents import to_yaml
from coughkit.reviewing.counted import open_count
from coughkit.reviewing.decisions import Decision, Decisions
from coughkit.system.results import ResultFiles, claim

pytestmark = pytest.mark.usefixtures("quick_runs")
PROBE = TINY | {"frontend": "mfcc", "backbone": "identity", "heads": {"disease": "logistic"}}
del PROBE["train"]
FEW = ["dataset.subjects=6", "dataset.per_subject=1", "dataset.seconds=2"]


def results(folder):
    files = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    shown = (file for file in files if file.parts[0] not in (".coughkit", "checkpoints"))
    return {file.as_posix(): (folder / file).read_bytes() for file in shown}


@pytest.fixture(autouse=True)
def baselines_fitted_once(monkeypatch):
    """A command is run again for each step that it writes, and these fits write nothing."""
    monkeypatch.setattr(ClassBaseline, "metrics", remembered(ClassBaseline.metrics))


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    for seed in range(2):
        write_noise(folder / f"audio/{seed}.wav", seed)
        (folder / f"marks{seed}.txt").write_text(f"{seed}\t2\tcough\n")
    (folder / "probe.yaml").write_text(to_yaml(PROBE))
    task = {"dataset": TINY["dataset"], "split": TINY["split"], "label": "disease"}
    (folder / "suite.yaml").write_text(
        to_yaml(
            {
                "bootstrap": 100,
                "tasks": {"disease": task},
                "models": {"mel": {"frontend": "logmel"}},
            }
        )
    )
    return folder


def commands(name, inputs):
    """Two ways to run it, which give different results; and its main output."""
    audio, one, run = inputs / "audio", inputs / "audio/0.wav", inputs / "run"
    if name in ("predict", "evaluate", "compare") and not run.exists():
        coughkit.run(PROBE, out=run)
        coughkit.run(PROBE, ["heads.disease.c=0.001"], out=inputs / "other")
    marks, other = [inputs / f"marks{n}.txt" for n in range(2)], inputs / "other"
    windows = ["detection/quick", "dataset.name=synthetic", *FEW, "segmenter.hop_s=1"]
    common, first, second, main = {
        "count": (["--frames"], [one], [audio, "--threshold=0.5"], "summary.json"),
        "segment": (["segmenter.name=whole"], [one], [audio], "summary.json"),
        "score": (["--length=4", marks[0]], [marks[0]], [marks[1]], "metrics.json"),
        "audit": (["synthetic", *FEW], [], ["dataset.subjects=7"], "audit.json"),
        "predict": ([run], [one], [audio], "predictions.csv"),
        "embed": (["counter"], [one], [audio], "embeddings.npy"),
        "export": ([], ["counter"], [other], "model.onnx"),
        "images": (windows, [], ["dataset.subjects=5"], "images.csv"),
        "compare": ([], [run, other], [other, run], "metrics.json"),
        "evaluate": (
            [run, "synthetic", *FEW, "evaluate.bootstrap=0", "evaluate.errors=0"],
            ["dataset.seed=1"],
            ["dataset.seed=2"],
            "metrics.json",
        ),
        "bench": ([inputs / "suite.yaml", "--workers=1"], [], ["bootstrap=101"], "results.json"),
        "run": ([inputs / "probe.yaml"], [], ["split.seed=1"], "metrics.json"),
    }[name]
    return [name, *common, *first], [name, *common, *second], main


@pytest.fixture(
    params=[
        "count",
        "segment",
        "score",
        "audit",
        "predict",
        "embed",
        "export",
        "images",
        "compare",
        "evaluate",
        "bench",
        "run",
    ]
)
def command(request, inputs, monkeypatch):
    if request.param == "export":  # tracing a network takes seconds, and is not the point here
        monkeypatch.setattr(
            "coughkit.inference.export._write", lambda _, path: path.write_bytes(os.urandom(9))
        )
        return ["export", "counter"], ["export", "counter"], "model.onnx"
    return commands(request.param, inputs)


def test_a_kill_at_any_step_leaves_the_old_results_or_the_new(command, cli, tmp_path):
    (first, second, main), out = command, tmp_path / "out"
    assert cli(*first, "--out", out)[0] == 0
    (out / "notes.txt").write_text("mine")
    old = results(out)
    states = every_state(cli, [*second, "--out", out, "--overwrite"], out)
    new = results(out)
    assert old[main] != new[main] and new["notes.txt"] == b"mine" and len(states) > 8
    for state in states.values():
        left = results(state)
        assert left.items() <= old.items() or left.items() <= new.items()
        assert main not in left or left in (old, new)
        with claim(state, ResultFiles("another", "nothing"), overwrite=False):
            assert results(state) in (old, new)
    halfway = states[kind_of("os.rename", str(out / main))]
    assert cli(*second, "--out", halfway, "--overwrite")[0] == 0
    assert results(halfway).keys() == new.keys()


def test_a_full_disk_at_any_step_loses_nothing_and_the_same_command_goes_on(command, cli, tmp_path):
    (first, second, main), out, failed = command, tmp_path / "out", set()
    is_slow = first[0] in ("run", "evaluate", "bench", "images", "compare", "predict")
    # The first time, there are no results to keep, and no --overwrite.
    for arguments in (first, [*second, "--overwrite"]):
        old = results(out)
        if not is_slow:
            failed.clear()
        for message in with_a_full_disk(cli, [*arguments, "--out", out], out, failed):
            if results(out).get(main) != old.get(main):
                break
            assert "No space left on device. Free some space" in message, message
            left = results(out)
            assert left == old or (not old and list(left) == ["recipe.yaml"])
        assert results(out)[main] != old.get(main) and len(failed) > 5
    assert not list(out.glob("set-aside*"))


def test_a_review_keeps_its_decisions_through_a_kill_or_a_full_disk(cli, inputs, tmp_path):
    coughkit.count(inputs / "audio", out=(out := tmp_path / "out"))
    command, failed = ["review", out, "--no-listen"], set()
    assert cli(*command)[0] == 0
    Decisions(open_count(out)).add(Decision(0, 0.05, 0.15, "cough"))
    old = results(out)
    for message in with_a_full_disk(cli, command, out, failed):
        assert "No space left on device" in message and results(out) == old
    new = results(out)
    assert len(failed) > 5 and new["corrected.csv"] != old["corrected.csv"]
    for state in every_state(cli, command, out).values():
        assert results(state).items() <= new.items() and (state / "decisions.jsonl").exists()
        assert cli("review", state, "--no-listen")[0] == 0 and results(state) == new


def test_a_new_plugin_appears_whole_or_not_at_all(cli, tmp_path, monkeypatch):
    (here := tmp_path / "here").mkdir()
    monkeypatch.chdir(here)
    command, failed = ["plugins", "new", "dataset", "mine"], set()
    for message in with_a_full_disk(cli, command, here, failed):
        assert "No space left on device" in message and not list(here.iterdir())
    whole = results(here / "mine")
    shutil.rmtree(here / "mine")
    states = every_state(cli, command, here)
    assert len(failed) > 5 and len(states) > 5
    for state in states.values():
        assert results(state / "mine") in ({}, whole)


def test_a_second_command_is_refused_and_a_real_kill_leaves_no_lock_and_no_worker(cli, tmp_path):
    out, sound = tmp_path / "out", write_noise(tmp_path / "nights/0.wav", seconds=120)
    for number in range(1, 60):
        os.link(sound, sound.with_name(f"{number}.wav"))
    arguments = ["count", sound.parent, "--out", out, "--workers", "2"]
    first = psutil.Popen([sys.executable, "-m", "coughkit", *arguments], stderr=subprocess.DEVNULL)
    try:
        while not list(out.glob(".coughkit/counted/request*")):
            assert first.poll() is None
            time.sleep(0.01)
        first.suspend()
        workers = first.children(recursive=True)
        code, _, message = cli(*arguments, "--overwrite")
        assert code == 2 and "is in use by another coughkit command" in message
    finally:
        first.send_signal(signal.SIGKILL)
        first.wait()

    def is_alive(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    deadline = time.monotonic() + 30
    while any(map(is_alive, workers)) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert len(workers) >= 2 and not any(map(is_alive, workers)) and not results(out)
    code, printed, notices = cli(*arguments[:-1], "1")
    assert code == 0 and "of 60 recordings" in printed and "were counted before" in notices
