"""The files that plugins ask to keep inside a saved model, such as a backbone's configuration."""

import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePosixPath
from typing import Any

from coughkit.contracts import Plugin
from coughkit.errors import CoughkitError

KEPT = "kept"
Places = dict[str, dict[str, str]]
"""By a plugin's section (as 'backbone', or 'heads.copd') and its setting, a path in the model."""


def keep_files(plugins: Mapping[str, Plugin], folder: Path) -> Places:
    """Copy into the model's `folder` what each plugin, by its section, asks to keep."""
    places: Places = {}
    for section, plugin in plugins.items():
        for setting, source in plugin.kept_files().items():
            place = PurePosixPath(KEPT, section, setting)
            if isinstance(source, Mapping):
                files = {place / name: Path(path) for name, path in source.items()}
            elif Path(source).is_dir():
                files = {place / name: path for name, path in _files_in(Path(source))}
            else:
                place /= Path(source).name
                files = {place: Path(source)}
            for name, path in files.items():
                inside(folder, str(name)).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(path, folder / name)
            places.setdefault(section, {})[setting] = str(place)
    return places


def with_kept(sections: Mapping[str, Any], places: Places, folder: Path) -> dict[str, Any]:
    """The plugins' sections, with each kept setting naming its copy in the model's `folder`."""

    def changed(section: str, settings: Mapping[str, Any]) -> dict[str, Any]:
        own = places.get(section, {})
        return {**settings, **{key: str(inside(folder.absolute(), own[key])) for key in own}}

    found = {kind: changed(kind, own) for kind, own in sections.items() if kind != "heads"}
    heads = sections["heads"].items()
    return found | {"heads": {name: changed(f"heads.{name}", own) for name, own in heads}}


def inside(folder: Path, name: str) -> Path:
    """A path that a model names, which may not lead out of its folder."""
    parts = PurePosixPath(name.replace("\\", "/")).parts
    if not parts or ".." in parts or parts[0].startswith("/") or ":" in parts[0]:
        raise CoughkitError(f"The model in {folder} names a file outside it: {name!r}.")
    return folder.joinpath(*parts)


def _files_in(source: Path) -> Iterator[tuple[str, Path]]:
    for path in sorted(source.rglob("*")):
        name = path.relative_to(source)
        if path.is_file() and not any(part.startswith(".") for part in name.parts):
            yield name.as_posix(), path
