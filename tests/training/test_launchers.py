"""Runs under srun, in a daemon, and where processes are spawned."""

import json
import multiprocessing
import os
from types import SimpleNamespace

import pytest
import torch
from forking import run_python, run_together
from helpers import TINY, read_csv, write_noise
from launching import meeting_place

import coughkit
from coughkit.system.launcher import is_helper, launched_layout
from coughkit.training.loading import loader_workers

PROBE = {k: v for k, v in TINY.items() if k != "train"} | {"heads": {"disease": "logistic"}}
SRUN = {"JOB_ID": 7, "JOB_NAME": "study", "STEP_ID": 0, "NTASKS": 2, "NNODES": 1, "NODEID": 0}


def slurm(**changes):
    return {f"SLURM_{name}": str(value) for name, value in (SRUN | changes).items()}


LAGGING = """
import pathlib, runpy, time
from coughkit.experiment import fitting

def after(pattern, step):
    def late(*given):
        for _ in range(30):
            time.sleep(0 if list(pathlib.Path("out").glob(pattern)) else 0.1)
        return step(*given)
    return late

fitting.train_member = after("checkpoints/fold-*.sha256", fitting.train_member)
fitting.score_held_out = after("metrics.json", fitting.score_held_out)
runpy.run_module("coughkit", run_name="__main__")
"""


def srun(recipe, folder, second=("-m", "coughkit")):
    """Each of two tasks' exit code and output."""
    (folder / "recipe.yaml").write_text(json.dumps(recipe))
    meeting = meeting_place()
    tasks = [
        (
            [*program, "run", "recipe.yaml", "--out", "out"],
            meeting | slurm(PROCID=rank, LOCALID=rank, NODELIST="127.0.0.1"),
        )
        for rank, program in enumerate([("-m", "coughkit"), second])
    ]
    ended = run_together(tasks, folder)
    return [code for code, _, _ in ended], [printed + errors for _, printed, errors in ended]


@pytest.mark.parametrize(
    ("recipe", "program"),
    [(PROBE, ("-c", LAGGING)), (TINY, ("-m", "coughkit"))],
    ids=["scikit-learn, with a task that lags", "torch"],
)
def test_srun_with_only_a_count_of_tasks(recipe, program, tmp_path):
    codes, (first, second) = srun(recipe, tmp_path, program)
    assert codes == [0, 0], first + second
    assert "Using 16 of 16" in first and "Using" not in second and "Only 4" not in second
    rows = read_csv(tmp_path / "out/predictions.csv")
    assert len({row["file"] for row in rows}) == len(rows) == 4
    if recipe is PROBE:
        assert rows == read_csv(
            coughkit.run(recipe, out=tmp_path / "alone").folder / "predictions.csv"
        )


def test_when_the_first_task_refuses_the_others_stop(tmp_path):
    (tmp_path / "out/checkpoints").mkdir(parents=True)
    (tmp_path / "out/checkpoints/mine.txt").write_text("notes")
    codes, (first, second) = srun(PROBE, tmp_path)
    assert all(codes) and "not coughkit's" in first
    assert "first process" in second and "Traceback" not in second


def test_a_shell_that_slurm_opened_is_one_process(monkeypatch):
    monkeypatch.setattr(os, "environ", slurm(PROCID=1))
    assert launched_layout() == (1, 2) and is_helper()
    for name in ("bash", "interactive"):
        monkeypatch.setattr(os, "environ", slurm(JOB_NAME=name))
        assert launched_layout() is None
    monkeypatch.setattr(os, "environ", slurm(NTASKS=3, NNODES=2))
    with pytest.raises(coughkit.CoughkitError, match="--ntasks-per-node"):
        launched_layout()


def test_a_daemon_has_no_loader_processes(monkeypatch):
    assert loader_workers(2, torch.device("cpu")) == 2
    monkeypatch.setattr(multiprocessing, "current_process", lambda: SimpleNamespace(daemon=True))
    assert loader_workers(2, torch.device("cpu")) == loader_workers(None, torch.device("cuda")) == 0


def test_a_plain_script_trains_where_loader_processes_are_spawned(tmp_path):
    (tmp_path / "script.py").write_text(
        "import multiprocessing, coughkit\n"
        "multiprocessing.set_start_method('spawn', force=True)\n"
        "print('started', flush=True)\n"
        f"coughkit.run({TINY}, ['train.workers=1', 'train.epochs=1'], out='out')\n"
    )
    code, printed, errors = run_python(["script.py"], tmp_path)
    assert (code, printed) == (0, "started\n"), errors


@pytest.mark.usefixtures("quick_runs")
def test_the_cpu_is_used_throughout_when_it_is_asked_for(tmp_path, monkeypatch):
    """The meta device stands in for a GPU: nothing that is moved there can give a score."""
    monkeypatch.setattr(
        torch.accelerator, "current_accelerator", lambda *_, **__: torch.device("meta")
    )
    coughkit.run(PROBE, ["train.accelerator=cpu"], out=tmp_path / "out")
    sound = write_noise(tmp_path / "a.wav")
    assert (
        coughkit.predict(tmp_path / "out", sound).rows
        and coughkit.embed(tmp_path / "out", sound).rows
    )
    assert coughkit.load_model().networks[0].device.type == "meta"


def test_every_buffer_can_be_sent_to_another_gpu():
    module = coughkit.load_module("identity", {"frontend": "handcrafted"})
    assert (buffers := list(module.buffers())) and all(buffer.is_contiguous() for buffer in buffers)
