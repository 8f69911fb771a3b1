from contextlib import ExitStack

import pytest
from forking import started

import coughkit
from coughkit.registry import choose

distributed = pytest.importorskip("distributed", reason="needs the 'dask' extra")
LOOPBACK = "127.0.0.1"


class LoseAWorker(distributed.SchedulerPlugin):
    """When the first job finishes, kills a worker that has jobs in hand."""

    def __init__(self, scheduler, processes):
        self.scheduler, self.processes = scheduler, processes
        self.victim, self.orphans, self.finished_by = None, set(), {}

    def transition(self, key, start, finish, *_, **details):
        if (start, finish) != ("processing", "memory"):
            return
        self.finished_by[key] = details["worker"]
        if self.victim is None:
            self.victim = max(self.scheduler.workers.values(), key=lambda w: len(w.processing))
            self.orphans = {task.key for task in self.victim.processing}
            self.processes[self.victim.name].kill()

    @property
    def work_was_taken_over(self):
        return any(self.finished_by[key] != self.victim.address for key in self.orphans)


@pytest.fixture
def cluster(tmp_path):
    """Two worker processes, each with a cache of its own: (address, the plugin that kills one)."""
    with distributed.LocalCluster(
        n_workers=0,
        host=LOOPBACK,
        protocol="tcp://",
        dashboard_address=f"{LOOPBACK}:0",
        scheduler_kwargs={"dashboard": False},
        local_directory=str(tmp_path),
    ) as local:
        command = ["-m", "distributed.cli.dask_worker", local.scheduler_address]
        command += ["--host", LOOPBACK, "--dashboard-address", f"{LOOPBACK}:0", "--no-dashboard"]
        command += ["--nthreads", "1", "--no-nanny", "--memory-limit", "0"]
        with ExitStack() as stack:
            processes = {}
            for name in ("first", "second"):
                arguments = [*command, "--name", name, "--local-directory", tmp_path / name]
                cache = {"COUGHKIT_CACHE": str(tmp_path / f"cache-{name}")}
                processes[name] = stack.enter_context(started(arguments, tmp_path, cache))
            local.wait_for_workers(2, timeout=120)
            loss = LoseAWorker(local.scheduler, processes)
            local.scheduler.add_plugin(loss)
            yield local.scheduler_address, loss


def test_a_benchmark_survives_a_lost_worker(
    bench, suite, small_cnn, cluster, tmp_path, monkeypatch
):
    address, loss = cluster
    suite["models"] |= {
        "tuned": small_cnn,
        "counter": {"init": "counter"},
        "plain": {"backbone": "identity"},
    }
    here = bench()
    monkeypatch.setenv("COUGHKIT_CACHE", str(tmp_path / "empty"))
    there = bench(cluster=address)
    assert loss.work_was_taken_over
    assert not there.failed
    assert [repr(row | {"speed": 0}) for row in there.rows] == [
        repr(row | {"speed": 0}) for row in here.rows
    ]


def test_counting_survives_a_lost_worker(cluster, tmp_path):
    address, loss = cluster
    dataset = choose("dataset", {"name": "synthetic", "subjects": 8, "seconds": 5}).build()
    folder = [recording.path for recording in dataset.recordings()][0].parent
    for name, options in {"here": {"workers": 1}, "there": {"cluster": address}}.items():
        coughkit.count(folder, threshold=1e-4, frames=True, out=tmp_path / name, **options)
    assert loss.work_was_taken_over
    for name in ("events.csv", "frames.csv", "hourly.csv"):
        expected = (tmp_path / "here" / name).read_text()
        assert expected.count("\n") > 1
        assert (tmp_path / "there" / name).read_text() == expected
