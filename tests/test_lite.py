"""coughkit-lite: its commands need only what it installs, and the others say what to do."""

import importlib.metadata
import json
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import soundfile
from hatchling.metadata.core import ProjectMetadata
from hatchling.plugin.manager import PluginManager
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from ward.kit import RATE, bursts

import coughkit

ROOT = Path(__file__).parents[1]
LITE, FULL = (
    tomllib.loads((ROOT / n / "pyproject.toml").read_text())["project"] for n in ("lite", "")
)
WITHOUT = """
import contextlib, io, json, sys
absent, commands = map(json.loads, sys.argv[1:])

class Absent:
    def find_spec(self, name, *_):
        if name in absent:
            raise ModuleNotFoundError(name, name=name)

sys.meta_path.insert(0, Absent())
from coughkit.cli.app import main
results = []
for command in commands:
    err = io.StringIO()
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(err):
        try:
            main(command)
        except SystemExit as stop:
            results.append([stop.code or 0, err.getvalue()])
print(json.dumps(results))
"""


def installed_with(requirements):
    names = set()
    while requirements:
        requirement = Requirement(requirements.pop())
        name, marker = canonicalize_name(requirement.name), requirement.marker
        if name not in names and (not marker or marker.evaluate({"extra": ""})):
            names.add(name)
            requirements += importlib.metadata.requires(name) or []
    return names


def test_its_commands_work_with_nothing_else_installed(tmp_path):
    present = installed_with(list(LITE["dependencies"])) | {"coughkit"}
    absent = [
        module
        for module, owners in importlib.metadata.packages_distributions().items()
        if present.isdisjoint(map(canonicalize_name, owners))
        and module not in sys.stdlib_module_names
    ]
    assert {"torch", "scipy", "pandas", "yaml"} <= set(absent)
    for seed, patient in enumerate("AAABBB"):
        (tmp_path / "ward" / patient).mkdir(parents=True, exist_ok=True)
        soundfile.write(
            tmp_path / f"ward/{patient}/2026030{seed + 1}_235950.wav", bursts(20, seed), RATE
        )
    working = [
        ["--help"],
        ["count", "ward", "--patients", "--threshold", "0.0005", "--out", "a"],
        ["count", "ward", "--patients", "--threshold", "0.002", "--out", "b"],
        ["score", "a", "b", "--out", "c"],
        ["review", "a", "--no-listen"],
        ["monitor", "ward/A/20260301_235950.wav", "--speed", "0"],
    ]
    refused = [
        *(["run", "demo"], ["bench", "demo"], ["audit", "synthetic"], ["recipes"]),
        *(["plugins", "list"], ["predict", "counter", "ward"], ["embed", "counter", "ward"]),
        *(["export", "counter"], ["evaluate", "counter", "synthetic"], ["download", "coughseg"]),
    ]
    arguments = map(json.dumps, (absent, working + refused + [["serve"]]))
    done = subprocess.run(
        [sys.executable, "-c", WITHOUT, *arguments], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    *results, served = json.loads(done.stdout)
    assert [code for code, _ in results] == [0] * len(working) + [2] * len(refused), results
    assert all("pip install ." in message for _, message in results[len(working) :])
    assert "./lite[ward]" in served[1]


def test_it_asks_for_the_same_versions_as_the_full_distribution():
    for project in (ROOT, ROOT / "lite"):
        metadata = ProjectMetadata(str(project), PluginManager())
        assert "version" in metadata.config["project"]["dynamic"]
        assert metadata.version == coughkit.__version__ == "0.3.0"
    assert LITE["scripts"] == FULL["scripts"]
    needed = {*LITE["dependencies"], *LITE["optional-dependencies"]["ward"]}
    assert needed <= {*FULL["dependencies"], *FULL["optional-dependencies"]["ward"]}


def test_its_wheel_has_the_package_with_its_models_and_pages(tmp_path):
    build = [sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT / "lite"]
    subprocess.run(build, check=True, capture_output=True)  # through a source archive
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        names = {name for name in wheel.namelist() if name.startswith("coughkit/")}
    files = (path for path in (ROOT / "coughkit").rglob("*") if "__pycache__" not in path.parts)
    assert names == {path.relative_to(ROOT).as_posix() for path in files if path.is_file()}
