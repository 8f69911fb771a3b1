"""Where results go when no --out is given: runs/NAME, runs/NAME-2 and so on."""

import atexit
import contextlib
import itertools
from collections.abc import Callable, Iterator
from pathlib import Path

_made: list[Path] = []


def numbered(name: str) -> Iterator[str]:
    """NAME, NAME-2, NAME-3 and so on."""
    return (f"{name}-{number}" if number > 1 else name for number in itertools.count(1))


def fresh_folder(name: str, resumes: Callable[[Path], bool] = lambda _: False) -> Path:
    """The first that is free, or that holds work which `resumes`.

    It is made at once, so that two commands started together get one each.
    """
    for candidate in numbered(name):
        folder = Path("runs", candidate)
        for place in (folder.parent, folder):
            with contextlib.suppress(FileExistsError):
                place.mkdir()
                _made.append(place.absolute())
                if place == folder:
                    return folder
        if resumes(folder):
            break
    return folder


@atexit.register
def drop_unused_folders() -> None:
    """Remove the folders that were made for commands which then wrote nothing."""
    while _made:
        with contextlib.suppress(OSError):
            _made.pop().rmdir()
