"""`download.json`: which data a folder holds, and how far its download has come."""

from typing import NotRequired, TypedDict

DOWNLOAD_FORMAT = 1


class DownloadReceipt(TypedDict):
    """`unpacked` names the archives that are done. `checksums` are the publisher's, by file."""

    format: int
    dataset: str
    edition: str
    complete: bool
    unpacked: list[str]
    credit: NotRequired[str]
    checksums: NotRequired[dict[str, str | None]]
