"""The manual builds as a site, its reference is the code's, and the notebook runs."""

import json
import re
import runpy
import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat

import coughkit
from coughkit.cli.listing import keys_of, recipe_keys

ROOT = Path(__file__).parents[1]


def test_the_reference_is_what_the_code_gives():
    pages = runpy.run_path(str(ROOT / "manual/reference.py"))["pages"]()
    stored = {page.name: page.read_text("utf-8") for page in ROOT.glob("docs/reference/*")}
    assert stored == pages, "Run: python manual/reference.py"


def test_every_key_and_setting_says_what_it_means():
    built_in = [own for own in coughkit.list_plugins() if own.package == "coughkit"]
    settings = (key for own in built_in for key in keys_of(own.settings, f"{own.name}."))
    assert [key.name for key in (*recipe_keys(), *settings) if not key.help] == []


def test_the_site_builds_with_search_no_broken_link_and_nothing_from_outside(tmp_path):
    build = [sys.executable, "-m", "mkdocs", "build", "--site-dir", tmp_path]
    done = subprocess.run(build, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    index = json.loads((tmp_path / "search/search_index.json").read_bytes())["docs"]
    found = {own["location"].split("#")[0] for own in index if "train.sam_rho" in own["text"]}
    assert found == {"reference/keys/", "disease/"}
    for page in tmp_path.rglob("*.html"):
        text = page.read_text("utf-8")
        assert not re.search(r"<(script|link|img)[^>]+=\"(https?:)?//", text), page
        assert not re.search(r"<p>\|", text), f"{page} has a table that was not drawn"


def test_the_notebook_runs_and_shows_tables(tmp_path):
    notebook = nbformat.read(ROOT / "examples/tour.ipynb", 4)
    nbclient.execute(notebook, cwd=tmp_path, timeout=600)
    outputs = [own for cell in notebook.cells for own in cell.get("outputs", ())]
    shown = [own["data"]["text/html"] for own in outputs if "text/html" in own.get("data", ())]
    assert sum("<table" in own for own in shown) == 4
    assert "AUROC" in next(own for own in shown if "<table" in own)
    printed = "".join(own.get("text", "") for own in outputs)
    assert re.search(r"[1-9]\d* updates", printed)
