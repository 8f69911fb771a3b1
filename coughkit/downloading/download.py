"""`coughkit download`: fetch, check and unpack an open data set."""

import contextlib
import errno
import json
import os
import shutil
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from coughkit.contracts.sources import (
    GitHubRepository,
    OnRequest,
    PublishedDataset,
    RemoteFile,
    Source,
)
from coughkit.downloading.archives import group_archives, unpack
from coughkit.downloading.remote import (
    TransferError,
    fetch,
    fetch_repository,
    list_files,
    partial_file,
)
from coughkit.errors import CoughkitError, suggest
from coughkit.formats.download import DOWNLOAD_FORMAT, DownloadReceipt
from coughkit.registry import load_plugin
from coughkit.system.files import TEMPORARY, path_within, write_json
from coughkit.system.lock import STATE
from coughkit.system.moves import files_under
from coughkit.system.progress import log, progress_bar
from coughkit.system.results import ResultFiles, ResultsFolder, claim

RECEIPT = "download.json"
OUTPUTS, UNFINISHED = ResultFiles("download", RECEIPT, editable=RECEIPT), f"{STATE}/download"
FEW_FILES = 10
MAX_FAILURES = 3  # by then it is the line or the server, and the other files would fail too


@dataclass
class Download:
    """The `folder` to give as dataset.root, the data's `credit`, and why any file `failed`."""

    folder: Path
    credit: str
    failed: dict[str, str] = field(default_factory=dict)


def download(
    dataset: str, *, edition: str | None = None, out: str | Path | None = None
) -> Download:
    """Fetch a dataset plugin's data into `out`, or data/NAME. Calling it again resumes.

    Data that is given only on request raises `CoughkitError`, which says how to apply.
    """
    name = dataset.strip().lower()
    plugin = load_plugin("dataset", name)
    edition, source = _source(name, plugin, edition)
    if isinstance(source, OnRequest):
        raise CoughkitError(f"{name} ({edition}) is given only on request. {source.how}")
    result = Download(Path(out or Path("data", name)).expanduser(), plugin.credit)
    with claim(result.folder, OUTPUTS, overwrite=True) as results:
        receipt = _receipt(result.folder, name, edition)
        if (result.folder / RECEIPT).exists():  # it lacks only the files that failed, if any
            _complete(result, result.folder, receipt, source)
        else:
            unfinished = results.path / UNFINISHED
            _complete(result, unfinished, _receipt(unfinished, name, edition), source)
            _publish(unfinished, results)
        results.discard(UNFINISHED)
    return result


def _publish(unfinished: Path, results: ResultsFolder) -> None:
    """By hard links where the disk has them, so that a failure here costs no second download."""
    for name in files_under(unfinished):
        if not TEMPORARY.fullmatch(Path(name).name):
            (results.staging / name).parent.mkdir(parents=True, exist_ok=True)
            try:
                os.link(unfinished / name, results.staging / name)
            except OSError as error:
                if error.errno == errno.ENOSPC:
                    raise
                shutil.copyfile(unfinished / name, results.staging / name)
    results.publish()


def _complete(result: Download, folder: Path, receipt: DownloadReceipt, source: Source) -> None:
    """Fetch and unpack whatever the receipt in `folder` does not yet have."""
    assert not isinstance(source, OnRequest)
    if receipt["complete"]:
        return
    files = source if isinstance(source, tuple) else list_files(source)
    archives = group_archives(file.name for file in files)
    spent = {piece for whole in receipt["unpacked"] for piece in archives.get(whole, [])}
    needed = [file for file in files if file.name not in spent]
    wanted = [file for file in needed if not path_within(folder, file.name).exists()]
    if any(path_within(folder, file.name) == folder / RECEIPT for file in files):
        name = receipt["dataset"]
        raise CoughkitError(f"{name} has a {RECEIPT} of its own. Fetch the data by hand.")
    receipt["credit"] = result.credit
    receipt["checksums"] = {file.name: file.checksum for file in files}
    write_json(folder / RECEIPT, receipt)
    _check_room(folder, wanted, needed, archives)
    if unchecked := [file.name for file in wanted if not file.checksum]:
        log.warning("No checksum is published for %s.", ", ".join(unchecked[:5]))
    if isinstance(source, GitHubRepository) and len(wanted) > max(FEW_FILES, len(files) / 2):
        wanted = fetch_repository(source, wanted, folder)
    result.failed = _fetch_all(wanted, folder)
    if result.failed:
        return
    for whole, names in archives.items():
        pieces = [path_within(folder, piece) for piece in names]
        if whole not in receipt["unpacked"]:
            unpack(whole, pieces, protected=folder / RECEIPT)
            receipt["unpacked"].append(whole)
            write_json(folder / RECEIPT, receipt)
        for piece in pieces:
            piece.unlink(missing_ok=True)
    receipt["complete"] = True
    write_json(folder / RECEIPT, receipt)


def _source(name: str, plugin: type, edition: str | None) -> tuple[str, Source]:
    if not issubclass(plugin, PublishedDataset):
        raise CoughkitError(
            f"The dataset '{name}' names no place to download from. 'coughkit plugins list "
            "dataset' shows the others."
        )
    chosen = next(iter(plugin.sources)) if edition is None else edition
    for known, source in plugin.sources.items():
        if known.lower() in (chosen.lower(), f"v{chosen}"):
            return known, source
    raise CoughkitError(f"{name} has no edition '{chosen}'. {suggest('', plugin.sources)}")


def _receipt(folder: Path, name: str, edition: str) -> DownloadReceipt:
    """What an earlier call left. A folder that holds anything else is not ours to write in."""
    if not folder.exists() or all(entry.name.startswith(".") for entry in folder.iterdir()):
        return DownloadReceipt(
            format=DOWNLOAD_FORMAT, dataset=name, edition=edition, complete=False, unpacked=[]
        )
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        receipt: DownloadReceipt = json.loads((folder / RECEIPT).read_bytes())
        identity = receipt["format"], receipt["dataset"], receipt["edition"]
        if identity == (DOWNLOAD_FORMAT, name, edition) and {"complete", "unpacked"} <= {*receipt}:
            return receipt
    raise CoughkitError(
        f"{folder} holds files that are not a download of {name} ({edition}). Choose another --out."
    )


def _check_room(
    folder: Path,
    wanted: Sequence[RemoteFile],
    needed: Sequence[RemoteFile],
    archives: dict[str, list[str]],
) -> None:
    """Archives are deleted as they are unpacked, so the largest needs its room at least twice."""
    sizes = {file.name: file.size or 0 for file in needed}
    parts = [partial_file(path_within(folder, file.name)) for file in wanted]
    coming = sum(sizes[file.name] for file in wanted)
    coming -= sum(part.stat().st_size for part in parts if part.exists())
    largest = max((sum(sizes.get(n, 0) for n in names) for names in archives.values()), default=0)
    free = shutil.disk_usage(folder).free
    if coming + largest > free:
        raise CoughkitError(
            f"The data needs at least {(coming + largest) / 1e9:.1f} GB, and {folder} has "
            f"{free / 1e9:.1f} GB free. Free some space, or choose another --out."
        )
    log.info("Fetching %d file(s), %.0f MB, into %s.", len(wanted), coming / 1e6, folder)


def _fetch_all(files: Sequence[RemoteFile], folder: Path) -> dict[str, str]:
    failed, done = {}, 0
    with progress_bar("Downloading", total=sum(file.size or 1 for file in files)) as bar:
        for file in files:

            def advance(held: int, done: int = done, size: int = file.size or 1) -> None:
                bar.update(done + min(held, size) - bar.n)

            try:
                fetch(file, path_within(folder, file.name), advance)
            except TransferError as error:
                log.warning("%s: %s.", file.name, error)
                failed[file.name] = str(error)
                if len(failed) == MAX_FAILURES:
                    break
            done += file.size or 1
    return failed
