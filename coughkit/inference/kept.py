"""The files that plugins ask to keep inside a saved model, such as a backbone's configuration."""

import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePosixPath
from typing import Any

from coughkit.contracts import Plugin
from coughkit.formats.model import Places
from coughkit.system.files import path_within

KEPT = "kept"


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
                path_within(folder, str(name)).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(path, folder / name)
            places.setdefault(section, {})[setting] = str(place)
    return places


def with_kept(sections: Mapping[str, Any], places: Places, folder: Path) -> dict[str, Any]:
    """The plugins' sections, with each kept setting naming its copy in the model's `folder`."""

    def changed(section: str, settings: Mapping[str, Any]) -> dict[str, Any]:
        kept = {
            key: str(path_within(folder.absolute(), place, trust_links=True))
            for key, place in places.get(section, {}).items()
        }
        return {**settings, **kept}

    path = {kind: changed(kind, sections[kind]) for kind in sections if kind != "heads"}
    heads = {name: changed(f"heads.{name}", head) for name, head in sections["heads"].items()}
    return path | {"heads": heads}


def _files_in(source: Path) -> Iterator[tuple[str, Path]]:
    for path in sorted(source.rglob("*")):
        name = path.relative_to(source)
        if path.is_file() and not any(part.startswith(".") for part in name.parts):
            yield name.as_posix(), path
