"""The manual stays true: its commands parse, its recipes validate, and its marked examples run."""

import re
import shlex
from pathlib import Path

import pytest
import typer
import yaml
from helpers import write_noise

import coughkit
from coughkit.cli.app import build_app
from coughkit.recipe.loading import load_recipe

ROOT = Path(__file__).parents[1]
PAGES = [
    ROOT / "README.md",
    *sorted(ROOT.glob("docs/**/*.md")),
    ROOT / "coughkit/models/README.md",
]
BLOCK = re.compile(r"(<!-- run -->\n)?```(\w+)\n(.*?)```", re.DOTALL)
each_page = pytest.mark.parametrize(
    "page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix()
)


def commands(block):
    for line in block.replace("\\\n", " ").splitlines():
        if match := re.search(r"(?:^|\| |-m |srun )coughkit (.*)", line):
            yield shlex.split(match[1], comments=True)


def parse(words):
    command = typer.main.get_command(build_app())
    while hasattr(command, "commands") and not words[0].startswith("-"):
        command, words = command.commands[words[0]], words[1:]
    return command.make_context("coughkit", list(words)).params


@each_page
def test_commands_parse_and_their_recipes_validate(page):
    for _, language, block in BLOCK.findall(page.read_text("utf-8")):
        if language == "yaml" and block.startswith("extends:"):
            document = yaml.safe_load(block)
            if document["extends"] in coughkit.list_recipes():
                assert load_recipe(
                    document, [] if document["extends"] == "demo" else ["dataset.root=data"]
                )
        for words in commands(block) if language == "sh" else ():
            given = parse(words)
            needs_the_hub = any("transformers" in word for word in words)
            if words[0] == "run" and not given["recipe"].endswith(".yaml") and not needs_the_hub:
                # A model to start from exists only once the reader has trained it.
                overrides = [
                    text for text in given["overrides"] or () if not text.startswith("init=")
                ]
                assert load_recipe(given["recipe"], overrides)


@each_page
def test_marked_examples_run(page, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_noise(tmp_path / "night.wav", seconds=4)
    names = {}
    for marked, language, block in BLOCK.findall(page.read_text("utf-8")):
        if marked and language == "python":
            exec(block, names)
        for words in commands(block) if marked and language == "sh" else ():
            code, _, notices = cli(*words)
            assert code == 0, notices


@each_page
def test_links_lead_somewhere(page):
    text = BLOCK.sub("", page.read_text("utf-8"))
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text("utf-8"))
            assert anchor in [
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            ]
