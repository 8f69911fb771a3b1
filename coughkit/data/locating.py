"""From the names in a table to the files on this disk."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path, PurePosixPath

from coughkit.audio.discovery import AUDIO_SUFFIXES, audio_files
from coughkit.data.tables import Table, read_table
from coughkit.data.text import tidy
from coughkit.errors import CoughkitError


def require_folder(root: Path) -> Path:
    """`root`, or an error if it is not a folder."""
    if not root.is_dir():
        cause = "is a file, not a folder" if root.exists() else "does not exist"
        raise CoughkitError(f"{root} {cause}. Set dataset.root to the folder that holds the data.")
    return root


def find_file(root: Path, name: str) -> Path | None:
    """A publisher's file, in `root` or up to three folders below, as archives unpack."""
    for depth in range(4):
        if paths := sorted(root.glob("*/" * depth + name)):
            return paths[0]
    return None


def find_table(root: Path, name: str, id_column: str, dataset: str) -> Table:
    """The table in that file, without which `root` is no copy of the `dataset`."""
    if (path := find_file(require_folder(root), name)) is None:
        raise CoughkitError(f"{root} holds no {name}, so it is not {dataset}. Check dataset.root.")
    return read_table(path, [id_column])


def path_parts(name: str) -> tuple[str, ...]:
    """A path as it is compared: either slash, any letter case, and no audio suffix."""
    path = PurePosixPath(tidy(name).replace("\\", "/").replace("\u00a0", " ").casefold())
    return (path.with_suffix("") if path.suffix in AUDIO_SUFFIXES else path).parts


class AudioIndex:
    """Finds the audio under a folder by a name from another machine, or by its stem alone."""

    def __init__(self, root: Path) -> None:
        self.root = root

    @cached_property
    def _by_ending(self) -> dict[tuple[str, ...], list[Path]]:
        """By stem, and by folder and stem: a study may hold thousands of cough.wav."""
        index = defaultdict(list)
        for path in audio_files(self.root):
            parts = path_parts(path.relative_to(self.root).as_posix())
            for ending in {parts[-1:], parts[-2:]}:
                index[ending].append(path)
        return index

    def names(self) -> Iterator[str]:
        """Of all its files, without their folders."""
        yield from (paths[0].name for ending, paths in self._by_ending.items() if len(ending) == 1)

    def find(self, name: str) -> Path | None:
        """The one file that `name` can mean; None if there is none, an error if there are two."""
        written = tidy(name).replace("\\", "/")
        wanted = path_parts(written)
        if not wanted:
            return None
        if len(written) < 4000 and max(map(len, wanted)) < 250 and (self.root / written).is_file():
            return self.root / written
        ranked = defaultdict(list)
        for path in self._by_ending.get(wanted[-2:]) or self._by_ending.get(wanted[-1:], []):
            here = path_parts(path.relative_to(self.root).as_posix())
            shared = min(len(here), len(wanted))
            # p2/cough.wav must never stand in for a missing p1/cough.wav.
            if here[-shared:] == wanted[-shared:]:
                ranked[shared, written.lower().endswith(path.suffix.lower())].append(path)
        best = ranked[max(ranked)] if ranked else []
        if len(best) > 1:
            raise CoughkitError(
                f"'{name}' could be {best[0]} or {best[1]}. Give its folder and suffix too."
            )
        return best[0] if best else None

    def locate(self, name: str) -> Path:
        """As `find`; a file that is not there gets its written path, to be reported as missing."""
        return self.find(name) or self.root / tidy(name).replace("\\", "/")
