"""How a dataset plugin says where its data is published, so that `coughkit download` finds it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from coughkit.contracts import Dataset


@dataclass(frozen=True)
class RemoteFile:
    """One file at an HTTP(S) address; `name` is its path under the data set's folder.

    `checksum` is the publisher's own, as 'md5:HEX', 'sha1:HEX', 'sha256:HEX' or 'git:HEX'.
    """

    url: str
    name: str
    size: int | None = None
    checksum: str | None = None


@dataclass(frozen=True)
class ZenodoRecord:
    """Every file of a record, checked against the MD5 that Zenodo lists."""

    record: int
    site: str = "https://zenodo.org"


@dataclass(frozen=True)
class GitHubRepository:
    """Every file of 'owner/name' at `revision`, checked against its Git hash."""

    name: str
    revision: str = "HEAD"
    api: str = "https://api.github.com"
    raw: str = "https://raw.githubusercontent.com"


@dataclass(frozen=True)
class OnRequest:
    """Data that needs an agreement. `how` tells a user how to apply."""

    how: str


Source = ZenodoRecord | GitHubRepository | tuple[RemoteFile, ...] | OnRequest


class PublishedDataset(Dataset):
    """A dataset that knows where it comes from. Its `root` setting takes the downloaded folder."""

    sources: ClassVar[Mapping[str, Source]]
    """By the name of each edition; the first is fetched unless another is asked for."""
