"""Finding audio files."""

import os
from collections.abc import Iterable
from pathlib import Path

from coughkit.errors import CoughkitError
from coughkit.progress import log

_SUFFIXES = """3g2 3ga 3gp 3gpp aac aif aifc aiff amr au avi awb bwf caf flac m4a m4b m4v mka mkv
mov mp2 mp3 mp4 mpg oga ogg opus rf64 w64 wav wave weba webm wma wmv wv"""
AUDIO_SUFFIXES = frozenset(f".{suffix}" for suffix in _SUFFIXES.split())


def audio_files(folder: Path) -> list[Path]:
    """Audio under `folder` at any depth, sorted, without hidden files and macOS debris."""
    found, visited = [], set()
    for parent, folders, names in os.walk(folder, onerror=_unlisted, followlinks=True):
        real = os.path.realpath(parent)
        if real in visited:
            folders.clear()
            continue
        visited.add(real)
        folders[:] = sorted(name for name in folders if not name.startswith((".", "__MACOSX")))
        paths = (Path(parent, name) for name in names if not name.startswith("."))
        found += [path for path in paths if path.suffix.lower() in AUDIO_SUFFIXES]
    return sorted(found)


def expand_inputs(inputs: Iterable[Path | str]) -> list[Path]:
    """The files named and the audio in the folders named, each once.

    A folder with no audio stays in the list, to be reported as an input that failed.
    """
    given = [Path(entry).expanduser() for entry in inputs]
    files = [
        file
        for path in given
        for file in ((audio_files(path) or [path]) if path.is_dir() else [path])
    ]
    if not any(file.exists() and not file.is_dir() for file in files):
        places = ", ".join(map(str, given[:5])) or "the input"
        raise CoughkitError(
            f"No audio found at {places}. Name audio files, or a folder that holds some."
        )
    unique: dict[str, Path] = {}
    for file in files:
        unique.setdefault(os.path.normpath(file.absolute()), file)
    return list(unique.values())


def _unlisted(error: OSError) -> None:
    log.warning(
        "%s cannot be listed (%s), so any audio in it is left out.", error.filename, error.strerror
    )
