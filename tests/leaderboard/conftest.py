import copy

import pytest

import coughkit

SUITE = {
    "bootstrap": 100,
    "defaults": {"train": {"epochs": 2, "batch_size": 4, "accelerator": "cpu"}},
    "tasks": {
        "disease": {
            "dataset": {"name": "synthetic", "subjects": 16, "per_subject": 1, "seconds": 2},
            "split": {"method": "kfold", "folds": 2, "validation": 0.25},
            "by": ["sex"],
        }
    },
    "models": {"logmel": {"frontend": {"name": "logmel", "n_mels": 8}}},
}


@pytest.fixture
def suite():
    """One small task and one probe."""
    return copy.deepcopy(SUITE)


@pytest.fixture
def small_cnn():
    backbone = {"name": "counter", "channels": [4, 4, 4], "width": 8, "dilations": [1]}
    return {"backbone": backbone, "head": {"name": "linear"}}


@pytest.fixture
def bench(suite, tmp_path_factory, monkeypatch):
    """Runs `suite` in this process, into a new folder. Charts are slow, so it draws none."""
    monkeypatch.setattr("coughkit.report.leaderboard._chart", lambda lines: "")

    def run(*overrides, **options):
        options = {"out": tmp_path_factory.mktemp("bench"), "workers": 1} | options
        return coughkit.bench(suite, overrides, **options)

    return run
