"""A new plugin of each kind, taken from `plugins new` to a leaderboard as its author would."""

import json
import os
import shlex
import subprocess
import sys

import pytest
from forking import run_python
from helpers import read_csv

import coughkit
from coughkit.registry import KINDS

NAMES = {kind: f"lab-{kind}" for kind in KINDS}
SHORTER = ["seeds=[0]", "tasks.cough=null", "models.counter=null", "models.small-cnn=null"]

# One process for every command, so that they share what it imports.
SESSION = """
import contextlib, io, json, sys
import pytest
from coughkit.cli.app import main

results = {}
for title, (program, *arguments) in json.loads(sys.argv[1]).items():
    with contextlib.redirect_stdout(io.StringIO()) as out:
        try:
            code = pytest.main(arguments) if program == "pytest" else main(arguments)
        except SystemExit as stop:
            code = stop.code
    results[title] = int(code or 0), out.getvalue()
print(json.dumps(results))
"""


@pytest.fixture(scope="module")
def workshop(tmp_path_factory):
    """A folder outside the checkout, with five new packages installed into its `site`."""
    folder = tmp_path_factory.mktemp("workshop")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        packages = [f"./{coughkit.new_plugin(kind, name)}" for kind, name in NAMES.items()]
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--disable-pip-version-check"]
    install = [sys.executable, "-m", "pip", "install", *offline, "--target", "site", *packages]
    subprocess.run(install, cwd=folder, check=True)
    return folder


@pytest.fixture(scope="module")
def session(workshop):
    """(exit code, stdout) of the commands in each package's README, by 'KIND COMMAND'."""
    commands = {}
    for kind, name in NAMES.items():
        readme = (workshop / name / "README.md").read_text().splitlines()
        listing, _, bench = (shlex.split(line) for line in readme if line.startswith("coughkit "))
        commands[f"{kind} list"] = listing
        commands[f"{kind} pytest"] = ["pytest", "-q", name]
        commands[f"{kind} bench"] = [*bench, *SHORTER, "--workers=1", f"--out=board-{kind}"]
    paths = filter(None, [str(workshop / "site"), os.environ.get("PYTHONPATH")])
    site = {"PYTHONPATH": os.pathsep.join(paths)}
    code, printed, errors = run_python(["-c", SESSION, json.dumps(commands)], workshop, site)
    assert code == 0, errors
    return json.loads(printed)


@pytest.mark.parametrize("kind", KINDS)
def test_it_appears_in_the_list(session, kind):
    code, out = session[f"{kind} list"]
    assert code == 0
    assert out.startswith(f"{kind} lab-{kind} (coughkit-lab-{kind}): ") and "UNUSABLE" not in out


@pytest.mark.parametrize("kind", KINDS)
def test_it_passes_its_own_tests(session, kind):
    code, out = session[f"{kind} pytest"]
    assert code == 0 and "2 passed" in out, out


@pytest.mark.parametrize("kind", KINDS)
def test_it_gets_a_row_on_the_leaderboard(session, workshop, kind):
    assert session[f"{kind} bench"][0] == 0
    rows = read_csv(workshop / f"board-{kind}" / "leaderboard.csv")
    wanted = ("mine", "logmel") if kind == "dataset" else ("disease", "mine")
    (row,) = (row for row in rows if (row["task"], row["model"]) == wanted)
    assert float(row["auroc"]) > (0 if kind == "dataset" else 0.6)  # the example data is noise


@pytest.mark.parametrize(
    ("kind", "name", "message"),
    [
        ("backbones", "mine", "Did you mean 'backbone'?"),
        ("backbone", "My Net", "cannot name a plugin"),
        ("backbone", "../mine", "cannot name a plugin"),
        ("backbone", "3d", "Start with a letter"),
        ("backbone", "n" * 300, "up to 50"),
        ("backbone", "null", "would not read 'null' as a name"),
        ("backbone", "timm", "A backbone named 'timm' is already installed"),
        ("head", "plugins", "A package named coughkit_plugins is already installed"),
    ],
)
def test_a_bad_name_writes_nothing(cli, tmp_path, monkeypatch, kind, name, message):
    monkeypatch.chdir(tmp_path)
    code, _, error = cli("plugins", "new", kind, name)
    assert code == 2 and message in error
    assert not list(tmp_path.iterdir())


def test_an_existing_folder_is_left_alone(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code, out, _ = cli("plugins", "new", "head", "mine")
    assert code == 0 and "pip install -e ./mine" in out
    (source := tmp_path / "mine/src/coughkit_mine/head.py").write_text("a day's work")
    code, _, error = cli("plugins", "new", "head", "mine")
    assert code == 2 and "./mine already exists" in error
    assert source.read_text() == "a day's work"
