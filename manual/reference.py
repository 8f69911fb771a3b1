"""Writes the manual's reference pages from the code. Run it after changing a key or a flag.

python manual/reference.py
"""

import html
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

import typer

import coughkit
from coughkit.cli.app import build_app
from coughkit.cli.listing import Key, keys_of, recipe_keys
from coughkit.registry import KINDS

FOLDER = Path(__file__).parents[1] / "docs/reference"
GENERATED = "<!-- Written by manual/reference.py. Change the code, and run that again. -->"
KIND_JOBS = {
    "dataset": ("Datasets", "A dataset lists recordings with their labels.", "dataset"),
    "segmenter": ("Segmenters", "A segmenter cuts a recording into clips.", "segmenter"),
    "frontend": ("Front ends", "A front end turns a clip into features.", "frontend"),
    "backbone": ("Backbones", "A backbone turns features into vectors.", "backbone"),
    "head": ("Heads", "A head turns vectors into a task's scores.", "heads.TASK"),
}


def pages() -> dict[str, str]:
    """By file name."""
    makers = {"commands": _commands, "recipes": _recipes, "keys": _keys, "plugins": _plugins}
    return {f"{name}.md": "\n\n".join([*make(), GENERATED]) + "\n" for name, make in makers.items()}


def _commands() -> Iterator[str]:
    yield "# Commands"
    yield "`coughkit COMMAND --help` prints the same. See also [exit codes](../interface.md)."
    commands = dict(_leaves(typer.main.get_command(build_app()), "coughkit"))
    rows = {
        name: [
            (_usage(parameter), _default(parameter), _text(parameter.help or ""))
            for parameter in command.params
        ]
        for name, command in commands.items()
    }
    uses = Counter(row for its_rows in rows.values() for row in its_rows)
    shared = [row for row, count in uses.items() if count >= 5 and row[0].startswith("`--")]
    yield "## Shared options"
    yield from _table(("Option", "Default", "Meaning"), shared)
    for name, command in commands.items():
        yield f"## {name}"
        also = ", ".join(row[0] for row in rows[name] if row in shared)
        yield _text(command.help) + (f" Shared options: {also}." if also else "")
        unshared = [row for row in rows[name] if row not in shared]
        yield from _table(("Argument or option", "Default", "Meaning"), unshared)


def _leaves(command: Any, name: str) -> Iterator[tuple[str, Any]]:
    if not hasattr(command, "commands"):
        yield name, command
    for word, inner in getattr(command, "commands", {}).items():
        yield from _leaves(inner, f"{name} {word}")


def _usage(parameter: Any) -> str:
    if parameter.param_type_name == "option":
        return ", ".join(f"`{flag}`" for flag in (*parameter.opts, *parameter.secondary_opts))
    return f"`{parameter.metavar or parameter.name.upper()}`"


def _default(parameter: Any) -> str:
    if parameter.required:
        return "required"
    return (
        "" if parameter.default is None or parameter.default is False else f"`{parameter.default}`"
    )


def _recipes() -> Iterator[str]:
    yield "# Shipped recipes"
    yield "`coughkit recipes NAME` prints one, and `coughkit run NAME` [runs it](../recipes.md)."
    rows = [(f"`{name}`", _text(about)) for name, about in coughkit.list_recipes().items()]
    yield from _table(("Recipe", "What it does"), rows)


def _keys() -> Iterator[str]:
    yield "# Recipe keys"
    yield (
        "Set a key in a [recipe](../recipes.md), or after the command, as in `train.epochs=30`. "
        "`TASK` stands for a task's name. [Plugins](plugins.md) add settings of their own."
    )
    keys = list(recipe_keys())
    sections = list(dict.fromkeys(key.name.split(".")[0] for key in keys if "." in key.name))

    def section(key: Key) -> int:
        first = key.name.split(".")[0]
        return sections.index(first) if first in sections else -1

    for place, group in groupby(sorted(keys, key=section), section):
        yield f"## {sections[place] if place >= 0 else 'At the top level'}"
        yield from _key_table(group)


def _plugins() -> Iterator[str]:
    yield "# Built-in plugins"
    yield "`coughkit plugins list` also shows any others that you have installed."
    for kind in KINDS:
        title, job, section = KIND_JOBS[kind]
        yield f"## {title}"
        yield f"{job} Choose it with `{section}.name=NAME`; set it with `{section}.KEY=VALUE`."
        for plugin in coughkit.list_plugins(kind):
            if plugin.package == "coughkit":
                yield f"### {plugin.name}"
                yield _text(plugin.summary)
                yield from _key_table(keys_of(plugin.settings))


def _key_table(keys: Iterable[Key]) -> Iterator[str]:
    rows = [
        (
            f"`{key.name}`",
            f"`{key.default}`" if key.default != "REQUIRED" else "required",
            _text(key.takes.replace(" | ", ", ")),
            _text(key.help),
        )
        for key in keys
    ]
    return _table(("Key", "Default", "Takes", "Meaning"), rows)


def _table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> Iterator[str]:
    if rows:
        lines = [headings, ["---"] * len(headings), *rows]
        yield "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _text(plain: str) -> str:
    """Help is plain text, which Markdown must not read as its own."""
    return re.sub(r"([*|\\])", r"\\\1", html.escape(" ".join(plain.split()), quote=False))


if __name__ == "__main__":
    for name, text in pages().items():
        (FOLDER / name).write_text(text, "utf-8")
