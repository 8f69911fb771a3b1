"""Finished work, kept in the cache, and checked against today's code without importing it."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import coughkit
from coughkit.data.screening import Listing
from coughkit.formats.bench import Row
from coughkit.inference.fingerprints import (
    digest_of,
    library_versions,
    module_sources,
    source_digest,
)
from coughkit.recipe.documents import Document
from coughkit.registry import plugin_origins
from coughkit.system.checksums import file_digest, read_checked, write_checked
from coughkit.system.files import cache_folder, jsonable

SCORING_CODE = (
    *("annotations", "audio", "contracts", "data", "evaluation", "experiment", "inference"),
    *("leaderboard", "outputs", "recipe", "sampling", "tasks", "training"),
)
Plugins = Sequence[Sequence[str]]


class Cell(NamedTuple):
    """A leaderboard's row, the `recipe` that repeats it, and its lines of predictions.csv."""

    row: Row
    recipe: Document | None = None
    predictions: Sequence[dict[str, Any]] = ()


@dataclass(frozen=True)
class Entry:
    """A result, the (kind, name) `plugins` that made it, and the hash of all their `code`.

    `pinned` is False where the weights came from somewhere that the key cannot see, as a hub.
    """

    plugins: Plugins
    code: str
    content: dict[str, Any]
    pinned: bool = True
    recipe: Document | None = None
    predictions: Sequence[dict[str, Any]] = ()

    def cell(self, row: dict[str, Any] | None = None) -> Cell:
        """Of an entry whose content is a row, or has this one."""
        return Cell(Row(**row or self.content), self.recipe, self.predictions)


def write_entry(key: str, entry: Entry) -> None:
    """Keep an entry."""
    write_checked(_path(key), json.dumps(jsonable(vars(entry))).encode())


def read_entry(key: str) -> Entry | None:
    """The entry for this key, unless the code has changed since."""
    try:
        entry = Entry(**json.loads(read_checked(_path(key)) or b""))
    except (ValueError, TypeError):
        return None
    return entry if entry.code == code_digest(entry.plugins) else None


def code_digest(plugins: Plugins) -> str:
    """A hash of the core's code, these plugins' and the libraries' versions."""
    modules = (module for module, *_ in plugin_origins(plugins))
    files = {*core_sources(SCORING_CODE), *module_sources(modules)}
    return digest_of([source_digest(files), versions(plugins)])


def core_sources(packages: Sequence[str]) -> list[Path]:
    """The code and templates in these packages of coughkit."""
    folders = (Path(coughkit.__file__).parent / package for package in packages)
    return [f for folder in folders for f in folder.rglob("*") if f.suffix in (".py", ".html")]


def versions(plugins: Plugins) -> dict[str, str]:
    """Of coughkit, the plugins' packages and the libraries that compute."""
    packages = {package: number for _, package, number in plugin_origins(plugins)}
    return packages | {"coughkit": coughkit.__version__} | library_versions()


def dataset_digest(listing: Listing) -> tuple[str, list[str]]:
    """A hash of every recording's bytes and labels, and the names of the labels."""
    facts = []
    labels: dict[str, None] = {}
    for recording in listing.recordings:
        try:
            content = file_digest(recording.path) if recording.path.is_file() else ""
        except OSError:
            content = ""  # decoding will name the cause
        facts.append(digest_of([vars(recording), content]))
        labels |= dict.fromkeys(recording.labels)
    return digest_of([facts, getattr(listing.dataset, "notes", [])]), list(labels)


def _path(key: str) -> Path:
    return cache_folder("bench") / f"{key[:32]}.entry"
