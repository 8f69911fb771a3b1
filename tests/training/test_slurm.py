import os
import signal

import pytest
from helpers import TINY

import coughkit
from coughkit.training.learner import Learner

pytestmark = pytest.mark.skipif(os.name != "posix", reason="SLURM's signal is POSIX only")

FOLDS = ["split.method=kfold", "split.folds=2", "train.epochs=3", "train.monitor=none"]


def test_a_requeue_hands_no_weights_to_another_fold_or_run(tmp_path, monkeypatch, quick_runs):
    def weights(name):
        folder = coughkit.run(TINY, FOLDS, out=tmp_path / name).folder
        return [file.read_bytes() for file in sorted(folder.glob("model/member-*"))]

    monkeypatch.chdir(tmp_path)
    undisturbed = weights("plain")
    (tmp_path / "hpc_ckpt_7.ckpt").write_text("left by an earlier job")
    scontrol = tmp_path / "scontrol"
    scontrol.write_text('#!/bin/sh\necho "$@" > requeued')
    scontrol.chmod(0o755)
    slurm = {"NTASKS": 1, "JOB_NAME": "study", "JOB_ID": 42, "PROCID": 0, "LOCALID": 0, "NODEID": 0}
    for name, value in slurm.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    for module in ("trainer", "processes"):
        monkeypatch.setattr(f"coughkit.training.{module}.launched_layout", lambda: (1, 1))
    monkeypatch.setattr("coughkit.experiment.run.join_processes", lambda _: None)
    monkeypatch.setenv("SLURM_NTASKS_PER_NODE", "1")
    step = Learner.training_step

    def signalled(self, batch, batch_index):
        if self.global_step == 3 and not (tmp_path / "requeued").exists():
            signal.raise_signal(signal.SIGUSR1)
        step(self, batch, batch_index)

    monkeypatch.setattr(Learner, "training_step", signalled)
    assert weights("under-slurm") == undisturbed
    assert (tmp_path / "requeued").read_text() == "requeue 42\n"
    assert [file.name for file in tmp_path.rglob("*.ckpt")] == ["hpc_ckpt_7.ckpt"]
