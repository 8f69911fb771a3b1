"""What a user is told about a stranger's plugin, which never stops the others from working."""

import sys

import pytest

import coughkit
from coughkit import CoughkitError, registry

SEGMENTER = """
from coughkit.contracts import Segmenter

class Plugin(Segmenter):
    '''Finds nothing.'''
    def spans(self, waveform, sample_rate):
        return []
"""


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Puts a distribution on the path, laid out as pip leaves it."""
    modules = []

    def write(package, name, source=SEGMENTER, kind="segmenter"):
        modules.append(module := package.replace("-", "_"))
        (tmp_path / f"{module}.py").write_text(source)
        (info := tmp_path / f"{module}-1.0.dist-info").mkdir()
        (info / "entry_points.txt").write_text(f"[coughkit.{kind}s]\n{name} = {module}:Plugin\n")
        monkeypatch.syspath_prepend(tmp_path)
        registry._entry_points.cache_clear()

    yield write
    registry._entry_points.cache_clear()
    for module in modules:
        sys.modules.pop(module, None)


def test_a_plugin_is_listed_and_checked(install, cli):
    install("lab-cutter", "Cutter")
    assert cli("plugins", "list", "CUTTER")[:2] == (
        0,
        "segmenter cutter (lab-cutter): Finds nothing.\n",
    )
    code, out, _ = cli("plugins", "check", "cutter")
    assert (code, out.splitlines()[-1]) == (0, "The segmenter cutter keeps its contract.")


def test_a_failed_check_exits_with_1(install, cli):
    install("lab-cutter", "cutter", SEGMENTER.replace("[]", "[[0, 1 + waveform[1]]]"))
    code, out, _ = cli("plugins", "check", "cutter")
    assert code == 1
    assert "failed  short input: IndexError" in out and "(lab_cutter.py, line 7)" in out
    assert "passed  long input" in out


def test_a_clash_names_both_packages(install, cli):
    install("lab-cutter", "whole")
    code, _, error = cli("run", "demo", "segmenter.name=whole")
    assert code == 2
    assert "name 'whole' is claimed by lab-cutter and coughkit. Uninstall or rename one." in error
    assert registry.load_plugin("segmenter", "sliding")


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (SEGMENTER + "    contract = 2", "plugin contract 2, and this coughkit has contract 1"),
        ("import not_installed", "cannot be imported (ModuleNotFoundError: No module named 'not_"),
        ("def (", "cannot be imported (SyntaxError"),
        ("raise SystemExit('needs a GPU')", "cannot be imported (SystemExit: needs a GPU)"),
        ("Other = 1", "has no attribute 'Plugin'"),
        ("class Plugin: pass", "must subclass coughkit's Segmenter"),
        (SEGMENTER.replace("spans", "cut"), "must define spans"),
        (SEGMENTER + "    def __init__(self, *, a: 'Gone'): pass", "'Gone' is not defined"),
    ],
    ids=["contract", "import", "syntax", "exit", "renamed", "no base", "abstract", "annotation"],
)
def test_an_unusable_plugin_is_explained_and_breaks_nothing_else(install, cli, source, message):
    install("lab-cutter", "cutter", source)
    code, out, _ = cli("plugins", "list", "segmenters")
    assert code == 0
    assert out.count("UNUSABLE") == 1 and message in out
    assert "segmenter whole The recording as one clip" in " ".join(out.split())
    code, _, error = cli("plugins", "check", "cutter")
    assert code == 2
    assert error.startswith("Error: The segmenter 'cutter' from lab-cutter") and message in error
    assert cli("plugins", "check", "whole")[0] == 0


def test_one_name_in_two_kinds(install, cli):
    install("lab-cutter", "synthetic")
    assert "both a dataset and a segmenter. Add --kind" in cli("plugins", "check", "synthetic")[2]
    assert cli("plugins", "check", "synthetic", "--kind", "segmenter")[0] == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["slidng"], "no plugin named 'slidng'. Did you mean 'sliding'?"),
        (["sliding", "--kind", "segmentor"], "no plugin kind 'segmentor'"),
        (["sliding", "window=2"], "Unknown key 'window'. Did you mean 'window_s'"),
        (["sliding", "window_s"], "Write key=value"),
        (["folders"], "Add root=VALUE"),
    ],
)
def test_a_check_that_cannot_start(cli, arguments, message):
    code, out, error = cli("plugins", "check", *arguments)
    assert (code, out) == (2, "") and message in error


def test_a_class_of_no_kind():
    with pytest.raises(CoughkitError, match="dict must subclass"):
        coughkit.check_plugin(dict)
