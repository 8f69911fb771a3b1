import csv
import json
import os
import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from unittest.mock import Mock

import psutil
import pytest
from forking import fork_server
from helpers import calls_to
from hypothesis import given
from hypothesis import strategies as st

import coughkit
from coughkit.errors import CoughkitError
from coughkit.experiment import pilots
from coughkit.experiment.preparation import prepare
from coughkit.recipe.documents import merge
from coughkit.recipe.loading import load_recipe
from coughkit.report.sweep import ranked

pytestmark = pytest.mark.usefixtures("quick_runs")  # but not `swept`, which is made before it
RECIPE = {
    "dataset": {"name": "synthetic", "subjects": 20, "per_subject": 1},
    "segmenter": {"name": "sliding", "window_s": 0.5},
    "backbone": {"name": "counter", "channels": [4, 4, 4], "width": 8, "dilations": [1]},
    "heads": {"cough": {"name": "linear", "level": "window", "threshold": 0.5}},
    "train": {"epochs": 1, "batch_size": 16},
    "evaluate": {"bootstrap": 50},
    "sweep": {
        "grid": {"train.lr": [1e-9, 0.03], "segmenter.window_s": [0.5, 0.75]},
        "fraction": 0.5,
        "pilot": {"train.epochs": 3},
    },
}


def rows(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def assert_same(result, other):
    assert result.metrics["sweep"] == other.metrics["sweep"]
    for name in ("sweep.csv", "predictions.csv"):
        assert (result.folder / name).read_bytes() == (other.folder / name).read_bytes()


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    return coughkit.run(RECIPE, out=tmp_path_factory.mktemp("swept"))


def test_the_best_pilot_gets_the_full_run(swept):
    table = rows(swept.folder / "sweep.csv")
    (winner,) = [row for row in table if row["winner"] == "1"]
    assert len(table) == 4 and winner["train.lr"] == "0.03"
    assert float(winner["val_f1"]) == max(float(row["val_f1"]) for row in table)
    trained = coughkit.load_model(swept.folder).info["recipe"]
    assert (trained["train"]["lr"], trained["train"]["epochs"]) == (0.03, 1)
    assert trained["segmenter"]["window_s"] == float(winner["segmenter.window_s"])
    page = (swept.folder / "report.html").read_text()
    assert "train.lr=1e-09, segmenter.window_s=0.75" in page and "Mean F1" in page


def test_the_winners_recipe_alone_gives_the_same_result(swept, tmp_path):
    recipe = swept.folder / "sweep" / f"setting-{swept.metrics['sweep']['winner']}.yaml"
    assert coughkit.run(recipe, out=tmp_path).metrics["tasks"] == swept.metrics["tasks"]


def test_a_stopped_sweep_resumes_and_its_pilots_hear_one_sample(swept, tmp_path, monkeypatch):
    used_by_pilot, judge = [], pilots._validation_metrics

    def stop_at_the_third(experiment, pilot):
        if len(used_by_pilot) == 2:
            used_by_pilot.append(None)
            raise KeyboardInterrupt
        with monkeypatch.context() as patch:
            asked = calls_to(patch, type(experiment), "items")
            metrics = judge(experiment, pilot)
        used_by_pilot.append({item.name for owner, rows in asked for item in owner.items(rows)})
        return metrics

    monkeypatch.setattr(pilots, "_validation_metrics", stop_at_the_third)
    with pytest.raises(KeyboardInterrupt):
        coughkit.run(RECIPE, out=tmp_path)
    assert_same(coughkit.run(RECIPE, out=tmp_path), swept)
    sample, part_of = (
        swept.metrics["sweep"]["recordings"],
        {row["file"]: row["part"] for row in rows(tmp_path / "splits.csv")},
    )
    used = {*sample["train"], *sample["val"]}
    assert used_by_pilot == [used, used, None, used, used]
    assert [part_of[name] for name in sample["train"] + sample["val"]] == ["train"] * 6 + [
        "val"
    ] * 2


@pytest.fixture
def distributed():
    """Dask, with its workers forked from the server that has imported torch."""
    module, dask = map(pytest.importorskip, ("distributed", "dask"))
    method = fork_server().get_start_method()
    with dask.config.set({"distributed.worker.multiprocessing-method": method}):
        yield module


def test_a_dask_cluster_that_loses_a_worker_gives_the_same_results(swept, distributed, tmp_path):
    cluster = distributed.LocalCluster(
        n_workers=2, threads_per_worker=2, host="127.0.0.1", dashboard_address=None,
        silence_logs=50, env={"COUGHKIT_CACHE": os.environ["COUGHKIT_CACHE"]},
    )  # fmt: skip
    with cluster, distributed.Client(cluster) as client, ThreadPoolExecutor(1) as pool:
        running = pool.submit(coughkit.run, RECIPE, out=tmp_path, cluster=cluster.scheduler_address)
        while not running.done() and not list(tmp_path.glob("checkpoints/pilot-*/*.ckpt")):
            time.sleep(0.005)
        assert not running.done(), running.result()
        busy = max((jobs := client.processing()), key=lambda worker: len(jobs[worker]))
        assert jobs[busy]
        (nanny,) = [n for n in cluster.workers.values() if n.worker_address == busy]
        nanny.status = distributed.Status.closing_gracefully  # or it would start another
        psutil.Process(nanny.pid).kill()
        assert_same(running.result(), swept)
        assert busy not in client.nthreads()


def test_a_pilot_that_diverges_is_named_and_the_rest_go_on(cli, tmp_path):
    recipe = RECIPE | {"sweep": {"grid": {"train.lr": [1e30, 0.03]}, "fraction": 0.5}}
    (tmp_path / "recipe.yaml").write_text(json.dumps(recipe))
    code, printed, errors = cli("run", tmp_path / "recipe.yaml", "--out", tmp_path / "out")
    assert "Setting 2 of 2 won" in printed and "pilot of setting 1" in errors
    assert "not a number" in rows(tmp_path / "out" / "sweep.csv")[0]["error"]
    assert code == 1


def test_when_every_pilot_fails_the_next_attempt_runs_them_again(tmp_path, monkeypatch):
    for cause in ("There is no GPU", "The GPU is full"):
        monkeypatch.setattr(pilots, "_validation_metrics", Mock(side_effect=CoughkitError(cause)))
        with pytest.raises(CoughkitError, match=f"no winner. {cause}"):
            coughkit.run(RECIPE, out=tmp_path)


def test_overwrite_keeps_the_earlier_comparison_until_the_new_one_is_whole(
    swept, tmp_path, monkeypatch
):
    out = shutil.copytree(swept.folder, tmp_path / "out")
    (out / "sweep/notes.txt").write_text("mine")
    smaller = RECIPE | {"sweep": {"grid": {"train.lr": [0.01, 0.03]}, "fraction": 0.5}}
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(
            "coughkit.experiment.sweep.run_experiment", Mock(side_effect=KeyboardInterrupt)
        )
        coughkit.run(smaller, out=out, overwrite=True)
    assert rows(out / "sweep.csv") == rows(swept.folder / "sweep.csv")
    coughkit.run(smaller, out=out)
    kept = sorted(path.name for path in (out / "sweep").iterdir())
    assert kept == ["notes.txt", "setting-1.yaml", "setting-2.yaml"]
    assert len(rows(out / "sweep.csv")) == 2


def test_a_recording_task_with_a_scikit_learn_head_can_be_swept(tmp_path):
    recipe = {
        "dataset": RECIPE["dataset"],
        "backbone": "identity",
        "heads": {"disease": {"name": "logistic"}},
        "sweep": {
            "settings": [{"frontend": "mfcc"}, {"frontend": {"n_mels": 16}}],
            "metric": "auroc",
        },
    }
    metrics = coughkit.run(recipe, out=tmp_path).metrics
    chosen = ["mfcc", "logmel"][metrics["sweep"]["winner"] - 1]
    assert metrics["recipe"]["frontend"]["name"] == chosen
    assert len(metrics["sweep"]["recordings"]["val"]) == 2  # a tenth, but one of each class


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"split": {"method": "kfold"}}, "would see test data"),
        ({"sweep": {"grid": {"train.lrr": [1, 2]}}}, "Setting 1 .* Did you mean 'lr'"),
        ({"sweep": {"grid": {"train.lr": [0.1, -1]}}}, "Setting 3 .*'train.lr' must be"),
        ({"sweep": {"grid": {"frontend.high_hz": [4000, 9000]}}}, "Setting 2 .*half the sample"),
        ({"sweep": {"grid": {"train.lr": [0.1, 0.1]}}}, "same as setting 1"),
        ({"sweep": {"grid": {"train.lr": 0.1}}}, "must be a list"),
        ({"sweep": {"grid": {"train.lr": list(range(1, 502))}}}, "this has 1002"),
        ({"sweep": {"grid": {"train.lr": None, "segmenter.window_s": None}}}, "this has 1"),
        ({"sweep": {"grid": {"split.seed": [1, 2]}}}, "cannot change 'split.seed'"),
        ({"sweep": {"pilot": {"train": {"lr": 1}}}}, "more than one of"),
        ({"sweep": {"task": "coug"}}, "Did you mean 'cough'"),
        (
            {"sweep": {"settings": [{}, {"heads.severity.name": "linear"}]}},
            "Setting 5 .* how they are split",
        ),
    ],
)
def test_a_mistake_is_refused_before_any_work(change, cause, tmp_path):
    with pytest.raises(CoughkitError, match=cause):
        coughkit.run(merge(RECIPE, change), out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_overrides_change_add_and_remove_axes():
    typed = ["sweep.grid.train.lr=[1,2]", "sweep.grid.segmenter.window_s=null"]
    sweep = load_recipe(RECIPE, [*typed, "sweep.grid.seeds=[[0],[0,1]]"]).sweep
    assert sweep.choices == [
        {"train.lr": lr, "seeds": seeds} for lr in (1, 2) for seeds in ([0], [0, 1])
    ]


def test_ties_go_to_auroc_and_then_to_the_earlier_setting():
    figures = [(None, 0.99), (0.8, 0.7), (0.8, 0.9), (0.8, 0.9), (0.0, 1.0)]
    found = [
        {"setting": number, "validation": {"f1": {"value": f1}, "auroc": {"value": auroc}}}
        for number, (f1, auroc) in enumerate(figures, 1)
    ]
    order = ranked({"metric": "f1", "pilots": found})
    assert [pilot["setting"] for pilot in order] == [3, 4, 2, 5, 1]


@pytest.fixture(scope="module")
def experiment():
    return prepare(load_recipe(RECIPE, {"heads.severity.name": "linear"}))


@given(st.floats(1e-12, 1))
def test_the_sample_stays_in_its_parts_and_has_every_class(experiment, fraction):
    sample, whole = pilots.pilot_fold(experiment, fraction), experiment.folds[0]
    assert len(sample.test) == 0
    for part in ("train", "val"):
        own, every = getattr(sample, part), getattr(whole, part)
        assert set(own) <= set(every)
        assert -1e-6 <= len(own) - fraction * len(every) <= 3
        assert (
            experiment.tasks["severity"].objective.amounts(experiment.items(own)).sum(axis=0).all()
        )
