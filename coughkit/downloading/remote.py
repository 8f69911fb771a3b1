"""Files on the web: listing a source, and fetching each file with resume and its checksum."""

import hashlib
import http.client
import json
import shutil
import tarfile
import time
import urllib.error
import urllib.request
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from email.utils import parsedate_to_datetime
from pathlib import Path
from typing import IO, Any, cast
from urllib.parse import quote

import coughkit
from coughkit.contracts.sources import GitHubRepository, RemoteFile, ZenodoRecord
from coughkit.errors import CoughkitError
from coughkit.system.files import path_within
from coughkit.system.progress import log, progress_bar

TIMEOUT_S, MAX_WAIT_S = 60, 900
RETRY_WAITS_S = (1.0, 5.0, 20.0, 60.0)
BLOCK_BYTES, MAX_LISTING_BYTES = 1 << 20, 50_000_000
HASHES = {"md5": "md5", "sha1": "sha1", "sha256": "sha256", "git": "sha1"}


class TransferError(CoughkitError):
    """A request failed. If it is `transient`, it may work later, though not before `wait_s`."""

    def __init__(self, cause: str, transient: bool = False, wait_s: float = 0.0) -> None:
        super().__init__(cause)
        self.transient, self.wait_s = transient, wait_s


def list_files(source: ZenodoRecord | GitHubRepository) -> list[RemoteFile]:
    """The files that a source holds now, with their sizes and checksums."""
    if isinstance(source, ZenodoRecord):
        url = f"{source.site}/api/records/{source.record}"
    else:
        url = f"{source.api}/repos/{source.name}/git/trees/{quote(source.revision)}?recursive=1"
    try:
        with _request_patiently(url) as response, _network_errors():
            listing = json.loads(response.read(MAX_LISTING_BYTES))
        if isinstance(source, ZenodoRecord):
            files = [_zenodo_file(source, entry) for entry in listing["files"]]
        else:
            files = [] if listing["truncated"] else list(_github_files(source, listing["tree"]))
    except TransferError as error:
        raise CoughkitError(
            f"Could not list {url}: {error}. Check your connection, and try again."
        ) from None
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        files = []
    if not files:
        raise CoughkitError(
            f"{url} gave no complete list of files. Fetch the data in a browser, unpack it, and "
            "give its folder as dataset.root."
        )
    return files


def _zenodo_file(source: ZenodoRecord, entry: dict[str, Any]) -> RemoteFile:
    url = f"{source.site}/api/records/{source.record}/files/{quote(entry['key'])}/content"
    return RemoteFile(url, entry["key"], int(entry["size"]), entry.get("checksum"))


def _github_files(source: GitHubRepository, tree: list[dict[str, Any]]) -> Iterator[RemoteFile]:
    for entry in tree:
        if entry["mode"].startswith("100") and not entry["path"].startswith("."):  # no links
            url = f"{source.raw}/{source.name}/{quote(source.revision)}/{quote(entry['path'])}"
            yield RemoteFile(url, entry["path"], int(entry["size"]), f"git:{entry['sha']}")


def partial_file(path: Path) -> Path:
    """Where the bytes of `path` are kept until all have come and been checked."""
    return path.with_name(f"{path.name}.part")


def fetch(file: RemoteFile, path: Path, on_progress: Callable[[int], object]) -> None:
    """Bring a file to `path`, going on from any earlier attempt. Progress is in bytes held."""
    if file.checksum and file.checksum.partition(":")[0] not in HASHES:
        raise TransferError(f"its checksum '{file.checksum}' is none of {', '.join(HASHES)}")
    part = partial_file(path)
    part.parent.mkdir(parents=True, exist_ok=True)
    part.touch()
    waits, most = iter(RETRY_WAITS_S), part.stat().st_size
    while True:
        try:
            _receive(file, part, on_progress)
            break
        except TransferError as error:
            if part.stat().st_size > most:  # a poor line that still moves on is worth keeping
                waits, most = iter(RETRY_WAITS_S), part.stat().st_size
            if not error.transient or (wait := next(waits, None)) is None:
                raise
            _wait(max(wait, error.wait_s))
    if file.checksum and not _matches(part, file.checksum):
        part.unlink()
        raise TransferError("it does not match the publisher's checksum, and was deleted")
    part.replace(path)


def fetch_repository(
    source: GitHubRepository, files: Sequence[RemoteFile], folder: Path
) -> list[RemoteFile]:
    """Bring `files` in one archive, since GitHub limits requests. Returns those still missing."""
    missing = {file.name: file for file in files}
    url = f"{source.api}/repos/{source.name}/tarball/{quote(source.revision)}"
    try:
        with (
            _request_patiently(url) as response,
            tarfile.open(fileobj=cast(IO[bytes], _Body(response)), mode="r|gz") as archive,
            progress_bar("Downloading", total=sum(file.size or 0 for file in files)) as bar,
        ):
            for member in archive:
                file = missing.get(member.name.partition("/")[2])
                if file and file.checksum and member.isfile() and member.size == file.size:
                    part = partial_file(path := path_within(folder, file.name))
                    part.parent.mkdir(parents=True, exist_ok=True)
                    with part.open("wb") as sink:
                        shutil.copyfileobj(cast(IO[bytes], archive.extractfile(member)), sink)
                    if _matches(part, file.checksum):
                        part.replace(path)
                        del missing[file.name]
                        bar.update(member.size)
                    else:
                        part.unlink()
    except (TransferError, tarfile.TarError) as error:
        log.info("The archive did not come whole (%s), so the rest comes file by file.", error)
    return list(missing.values())


class _Body:
    """A response as a file whose failures are all `TransferError`."""

    def __init__(self, response: http.client.HTTPResponse) -> None:
        self.response = response

    def read(self, size: int) -> bytes:
        with _network_errors():
            return self.response.read1(size)


def _request_patiently(url: str) -> http.client.HTTPResponse:
    """Try once more, if the server says when to."""
    try:
        return _request(url)
    except TransferError as error:
        if not (error.transient and error.wait_s):
            raise
        _wait(error.wait_s)
    return _request(url)


def _wait(seconds: float) -> None:
    if seconds > max(RETRY_WAITS_S):
        log.info("The server asks for a pause of %.0f s.", seconds)
    time.sleep(seconds)


def _retry_after_s(header: str | None) -> float:
    """Retry-After holds seconds or a date."""
    try:
        if header and header.strip().isdecimal():
            return float(header)
        return max(0.0, parsedate_to_datetime(header or "").timestamp() - time.time())
    except ValueError:
        return 0.0


def _receive(file: RemoteFile, part: Path, on_progress: Callable[[int], object]) -> None:
    held = part.stat().st_size
    if held == file.size:
        return
    # Only a checksum can show that two halves are of the same version of a file.
    if not file.checksum or (file.size is not None and held > file.size):
        held = 0
    with _request(file.url, held) as response:
        if response.status != http.HTTPStatus.PARTIAL_CONTENT:
            held = 0
        promised = None if response.length is None else held + response.length
        size = promised if file.size is None else file.size
        with part.open("ab" if held else "wb") as sink:
            while block := _Body(response).read(BLOCK_BYTES):
                held += len(block)
                if size is not None and held > size:
                    sink.truncate(0)
                    raise TransferError(f"it is longer than the {size:,} bytes that were listed")
                sink.write(block)
                on_progress(held)
    if size is not None and held < size:
        raise TransferError(f"it stopped after {held:,} of {size:,} bytes", transient=True)


def _matches(path: Path, checksum: str) -> bool:
    kind, _, expected = checksum.partition(":")
    prefix = f"blob {path.stat().st_size}\0".encode() if kind == "git" else b""
    digest = hashlib.new(HASHES[kind], prefix, usedforsecurity=False)
    with path.open("rb") as file:
        return hashlib.file_digest(file, lambda: digest).hexdigest() == expected.lower()


def _request(url: str, start: int = 0) -> http.client.HTTPResponse:
    if not url.startswith(("https://", "http://")):
        raise TransferError(f"{url} is not an HTTP address")
    headers = {"User-Agent": f"coughkit/{coughkit.__version__}"}
    if start:
        headers["Range"] = f"bytes={start}-"
    with _network_errors():
        try:
            request = urllib.request.Request(url, headers=headers)
            return urllib.request.urlopen(request, timeout=TIMEOUT_S)
        except urllib.error.HTTPError as error:
            error.close()
            if start and error.code == http.HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
                return _request(url)
            cause = f"the server answered {error.code} {error.reason}"
            wait_s = _retry_after_s(error.headers.get("Retry-After"))
            if wait_s > MAX_WAIT_S:
                raise TransferError(f"{cause}, and to wait {wait_s / 60:.0f} minutes") from None
            busy = error.code in (408, 429) or error.code >= 500 or wait_s > 0
            raise TransferError(cause, busy, wait_s) from None


@contextmanager
def _network_errors() -> Iterator[None]:
    """Kept away from writing, so that a full disk is not taken for a poor line."""
    try:
        yield
    except (OSError, http.client.HTTPException) as error:
        cause = getattr(error, "reason", error)
        raise TransferError(f"the connection failed ({cause})", transient=True) from None
