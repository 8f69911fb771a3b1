"""Hashes of what a cached result depends on: settings, the files they name, and code."""

import ast
import functools
import hashlib
import importlib.metadata
import importlib.util
import json
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from coughkit.inference.saved import SHIPPED, SHIPPED_NAMES
from coughkit.system.checksums import current_digest, file_digest
from coughkit.system.lock import STATE

HASHED = "sha256:"
LIBRARIES = ("numpy", "scikit-learn", "torch", "torchaudio", "timm", "pytorch-lightning")
OPTIONAL_LIBRARIES = ("transformers", "peft")
PATH_KEYS = ("root", "weights", "init", "model", "rooms", "sounds_path", "ir_path")
NOT_PATHS = (SHIPPED, *SHIPPED_NAMES, "hub", "random")
_first_seen: dict[Path, str] = {}


def digest_of(value: Any) -> str:
    """SHA-256 of plain values, whatever the order of their keys."""
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=repr).encode()).hexdigest()


def by_content(settings: Any, key: str = "") -> Any:
    """Plain settings, with each path of a file or a folder replaced by a hash of what it holds."""
    if isinstance(settings, Mapping):
        return {str(k): by_content(v, k) for k, v in settings.items()}
    if isinstance(settings, list | tuple):
        return [by_content(value, key) for value in settings]
    path = existing_path(settings, key)
    if path is None:
        return settings
    if path.is_file():
        return HASHED + current_digest(path)
    files = (file for file in path.rglob("*") if file.is_file() and STATE not in file.parts)
    return HASHED + digest_of({f.relative_to(path).as_posix(): current_digest(f) for f in files})


def existing_path(value: Any, key: str) -> Path | None:
    """The file or folder that a setting names. A bare word is one only under `PATH_KEYS`."""
    if not isinstance(value, str) or value in NOT_PATHS:
        return None
    if key not in PATH_KEYS and not re.search(r"\w[./\\]|[./\\]\w", value):
        return None
    path = os.path.expanduser(value)  # noqa: PTH111 - pathlib raises on text that is no path
    return Path(path).absolute() if os.path.exists(path) else None  # noqa: PTH110


def source_digest(files: Iterable[Path]) -> str:
    """A hash of source files.

    After an edit, this process may be running either the old text or the new, so the hash
    then matches neither.
    """
    digests = []
    for file in files:
        now = file_digest(file)
        digests.append((_first_seen.setdefault(file, now), now))
    return digest_of(sorted(digests))


@functools.cache
def library_versions() -> dict[str, str]:
    """Of the libraries that compute features and scores."""
    installed = filter(importlib.util.find_spec, OPTIONAL_LIBRARIES)
    return {name: importlib.metadata.version(name) for name in (*LIBRARIES, *installed)}


def module_sources(modules: Iterable[str]) -> set[Path]:
    """The modules' files, and all that they import from their own packages. Imports nothing."""
    pending, seen, files = list(modules), set(), set()
    while pending:
        if (module := pending.pop()) in seen:
            continue
        seen.add(module)
        if file := _source_of(module):
            files.add(file)
            package = module.partition(".")[0]
            pending += [n for n in _imports(module, file) if n.partition(".")[0] == package]
    return files


def _source_of(module: str) -> Path | None:
    package, *parts = module.split(".")
    try:
        spec = importlib.util.find_spec(package)
    except ValueError:  # made in memory, as __main__ may be
        return None
    if spec is None:
        return None
    places = [Path(folder, *parts) for folder in spec.submodule_search_locations or ()]
    files = [place / "__init__.py" for place in places]
    files += [place.with_suffix(".py") for place in places] if parts else [Path(spec.origin or "")]
    return next((file for file in files if file.suffix == ".py" and file.is_file()), None)


def _imports(module: str, file: Path) -> Iterator[str]:
    package = module if file.name == "__init__.py" else module.rpartition(".")[0]
    try:
        for node in _import_statements(file.read_bytes()):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                yield from (base, *(f"{base}.{alias.name}" for alias in node.names))
    except (SyntaxError, ImportError):
        return  # importing the module will report it


@functools.lru_cache(256)
def _import_statements(source: bytes) -> list[ast.AST]:
    nodes = ast.walk(ast.parse(source))
    return [node for node in nodes if isinstance(node, ast.Import | ast.ImportFrom)]
