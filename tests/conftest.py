import gc
import json
import os
import shutil
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from lazy_numba import compile_at_first_call
from remembering import (
    remember_overlap_with_shipped_models,
    remember_synthetic_sounds,
    remember_yaml,
)

gc.set_threshold(100_000)  # as the command line does
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ["HF_HUB_OFFLINE"] = "1"
compile_at_first_call()
settings.register_profile(
    "seeded",
    derandomize=True,
    max_examples=40,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("seeded")
SLOW_FILES = {
    *("interruptions", "phone", "leaks", "sweep", "shipped", "scaffold", "launchers", "loop"),
    *("pretraining_runs", "intervals", "study", "run", "cluster", "bench", "manual", "page"),
    *("cache", "dashboard", "delivery", "own_data", "probes", "hugging_face", "recipes"),
}


def pytest_collection_modifyitems(items):
    """Slow files go first, so that no worker is left to finish one alone."""
    items.sort(key=lambda item: item.path.stem.removeprefix("test_") not in SLOW_FILES)


@pytest.fixture(scope="module", autouse=True)
def libraries_out_of_garbage_collection():
    """Or each full collection walks the millions of objects that torch and its kin define."""
    gc.collect()
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    os.environ["COUGHKIT_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session", autouse=True)
def nothing_worked_out_twice():
    with pytest.MonkeyPatch.context() as patch:
        remember_synthetic_sounds(patch)
        remember_yaml(patch)
        remember_overlap_with_shipped_models(patch)
        yield


@pytest.fixture(scope="session")
def shared():
    """The real data, which is never committed."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("needs the real recordings in ../shared/data")
    return folder


@pytest.fixture
def cli(capsys):
    """Runs the command line in this process; returns (exit code, stdout, stderr)."""
    from coughkit.cli.app import main
    from coughkit.system.progress import log

    def invoke(*arguments):
        before = log.handlers, log.propagate, log.level
        try:
            with pytest.raises(SystemExit) as stop:
                main([str(argument) for argument in arguments])
        finally:
            log.handlers, log.propagate = before[:2]
            log.setLevel(before[2])
        return (stop.value.code or 0, *capsys.readouterr())

    return invoke


@pytest.fixture
def made_up_plugins(tmp_path_factory, monkeypatch):
    """Installs the plugins of made_up_plugins.py for one test."""
    from made_up_plugins import ENTRY_POINTS

    from coughkit import registry

    info = tmp_path_factory.mktemp("site") / "made_up_plugins-1.0.dist-info"
    info.mkdir()
    (info / "entry_points.txt").write_text(ENTRY_POINTS)
    monkeypatch.syspath_prepend(info.parent)
    registry._entry_points.cache_clear()
    yield
    registry._entry_points.cache_clear()


@pytest.fixture
def quick_runs(monkeypatch):
    """Runs leave out their charts and their ONNX graph, which take most of a tiny one's time."""
    from coughkit.report import charts
    from coughkit.report.page import Figure

    monkeypatch.setattr(charts, "chart", lambda _, caption, *a, **k: Figure(b"<svg/>", caption))
    monkeypatch.setattr("coughkit.inference.saving.export_counter", lambda *_: None)


@pytest.fixture
def no_signatures(monkeypatch):
    """Runs that start from a shipped counter do not search its hours of audio for overlap."""
    from coughkit.data.copies.signatures import Signatures

    monkeypatch.setattr(Signatures, "load", lambda _: Signatures({}))


@pytest.fixture
def hub(tmp_path, monkeypatch):
    """A stand-in for the Hugging Face hub, with an empty cache."""
    from stand_in_hub import serving

    with serving(monkeypatch, tmp_path / "hub") as server:
        yield server


@pytest.fixture
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("COUGHKIT_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture(scope="session")
def loudness_model(tmp_path_factory):
    """A counter that scores loudness, so that these tests hold whichever model is shipped."""
    import onnx

    import coughkit

    graph = """
        <ir_version: 8, opset_import: ["": 13]>
        loudness (float[1, N, 257] power) => (float[1, N, 2] scores) {
            axis = Constant<value = int64[1] {2}>()
            half = Constant<value = float {100.0}>()
            energy = ReduceSum(power, axis)
            total = Add(energy, half)
            score = Div(energy, total)
            scores = Concat<axis = 2>(score, score)
        }
    """
    folder = shutil.copytree(
        coughkit.load_model("counter-1").folder, tmp_path_factory.mktemp("loudness") / "model"
    )
    onnx.save(onnx.parser.parse_model(graph), folder / "model.onnx")
    info = json.loads((folder / "model.json").read_text())
    info["onnx"] = {"n_fft": 512, "window": 512, "hop": 512, "step_s": 0.032, "context_s": 0.2}
    info["sample_rate"] = 16000
    for task in info["tasks"].values():
        task["event_threshold"], task["decode"]["method"] = 0.7, "onsets"
    (folder / "model.json").write_text(json.dumps(info))
    return folder
