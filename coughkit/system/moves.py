"""Several renames as one step. A journal lists them until all are done, so they can be undone."""

import contextlib
import errno
import json
import os
from collections.abc import Collection, Iterable, Iterator, Sequence
from pathlib import Path, PurePosixPath

from coughkit.errors import CoughkitError
from coughkit.system.files import write_json
from coughkit.system.lock import STATE

JOURNAL = f"{STATE}/moves.json"
Move = tuple[str, str]
"""From and to, both relative to the results folder."""


def files_under(root: Path, name: str = "") -> Iterator[str]:
    """The files at or below `root / name`, relative to `root`. A link counts as a file."""
    path = root / name
    if path.is_dir() and not path.is_symlink():
        for entry in sorted(path.iterdir()):
            yield from files_under(root, PurePosixPath(name, entry.name).as_posix())
    elif os.path.lexists(path):
        yield name


def whole_folders(root: Path, files: Collection[str]) -> list[str]:
    """The same `files`, but a top folder stands for its files where it holds no others."""
    chosen, names = set(files), list[str]()
    for top in dict.fromkeys(name.partition("/")[0] for name in files):
        inside = list(files_under(root, top))
        names += [top] if chosen.issuperset(inside) else filter(chosen.__contains__, inside)
    return names


def move_all(folder: Path, moves: Sequence[Move]) -> None:
    """If this fails or is killed, `undo` puts back what it had moved."""
    write_json(folder / JOURNAL, moves)
    for source, target in moves:
        _move(folder, source, target)
    (folder / JOURNAL).unlink()
    _remove_emptied(folder, (source for source, _ in moves))


def undo(folder: Path) -> bool:
    """Reverse an unfinished `move_all`; whether there was one. Safe to interrupt and repeat."""
    if not (folder / JOURNAL).exists():
        return False
    for source, target in reversed(moves := _journal(folder)):
        if os.path.lexists(folder / target) and not os.path.lexists(folder / source):
            _move(folder, target, source)
    (folder / JOURNAL).unlink()
    _remove_emptied(folder, (target for _, target in moves))
    return True


def _journal(folder: Path) -> list[Move]:
    with contextlib.suppress(ValueError, TypeError):
        moves = [(source, target) for source, target in json.loads((folder / JOURNAL).read_bytes())]
        parents = {(folder / name).parent for move in moves for name in move}
        if all(parent.resolve().is_relative_to(folder.resolve()) for parent in parents):
            return moves
    raise CoughkitError(
        f"{folder / JOURNAL} is damaged, so an interrupted command cannot be undone. Its files "
        f"are in {folder / STATE}. Choose another --out."
    )


def _move(folder: Path, source: str, target: str) -> None:
    if os.path.lexists(folder / target):  # a rename would replace it
        raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), str(folder / target))
    (folder / target).parent.mkdir(parents=True, exist_ok=True)
    (folder / source).rename(folder / target)


def _remove_emptied(folder: Path, moved: Iterable[str]) -> None:
    """Only at the end: on a full disk, undoing must not need a new folder."""
    parents = {parent for name in moved for parent in PurePosixPath(name).parents[:-1]}
    for parent in sorted(parents, reverse=True):
        with contextlib.suppress(OSError):
            (folder / parent).rmdir()
