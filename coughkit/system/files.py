"""Writing one file so that it is whole or absent. `results` does that for a command's results."""

import csv
import json
import math
import os
import re
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import Any

from coughkit.errors import CoughkitError

TEMPORARY = re.compile(r"\.[\da-f]{8}\.part(\.[^.]*)?")
"""The names that `atomic` writes under, which a kill leaves behind."""
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def cache_folder(name: str) -> Path:
    """A folder of the cache, which is under COUGHKIT_CACHE if that is set."""
    from platformdirs import user_cache_path

    folder = Path(os.environ.get("COUGHKIT_CACHE") or user_cache_path("coughkit")) / name
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def path_within(folder: Path, name: str, *, trust_links: bool = False) -> Path:
    """`folder / name`, for a name that someone else chose; it may not lead out of the folder.

    With `trust_links`, a link that is already there may: a cache can keep a model's files so.
    """
    relative = PurePosixPath(name.replace("\\", "/"))
    path = folder.joinpath(*relative.parts)
    if (
        not relative.parts
        or relative.is_absolute()
        or ".." in relative.parts
        or re.search(r"^\w:|\0", name)
        or not path.is_relative_to(folder)
        or not (trust_links or path.resolve().is_relative_to(folder.resolve()))
    ):
        raise CoughkitError(
            f"The file name {name!r} leads out of {folder}, and no file outside it is used. Tell "
            "the publisher."
        )
    return path


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """A temporary name for a file or folder, which becomes `path` only if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{os.urandom(4).hex()}.part{path.suffix}")
    try:
        yield temporary
        if path.is_dir() and temporary.is_dir():
            earlier = path.rename(temporary.with_name(temporary.name + ".old"))
            temporary.rename(path)
            remove(earlier)
        else:
            temporary.replace(path)
    except OSError as error:
        if error.filename is None or str(error.filename) == str(temporary):
            error.filename = str(path)
        raise
    finally:
        remove(temporary)


def remove(path: Path) -> None:
    """Delete a file or a folder, if it is there."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic(path) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="replace")


def write_json(path: Path, content: Any) -> None:
    """Write strict JSON atomically; an undefined metric (NaN) becomes null."""
    with atomic(path) as temporary, temporary.open("w", encoding="utf-8", errors="replace") as file:
        json.dump(jsonable(content), file, indent=2, ensure_ascii=False)
        file.write("\n")


def jsonable(value: Any) -> Any:
    """`value` with arrays as lists, paths as text and non-finite numbers as None."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value


def spreadsheet_cell(value: Any) -> Any:
    """A value for a CSV: text that a spreadsheet would run as a formula gets an apostrophe."""
    if isinstance(value, str):
        return f"'{value}" if value.startswith(FORMULA_STARTS) else value
    return "" if isinstance(value, float) and math.isnan(value) else value


def write_csv(path: Path, columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write a CSV atomically, a row at a time."""
    with (
        atomic(path) as temporary,
        temporary.open("w", encoding="utf-8", errors="replace", newline="") as file,
    ):
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(spreadsheet_cell, columns))
        writer.writerows(map(spreadsheet_cell, row) for row in rows)


def write_records(path: Path, records: Sequence[dict[str, Any]], first: Sequence[str]) -> None:
    """Write dicts as a CSV: the columns in `first`, then whichever others occur."""
    columns = list(dict.fromkeys([*first, *(key for record in records for key in record)]))
    write_csv(path, columns, ([record.get(key, "") for key in columns] for record in records))
