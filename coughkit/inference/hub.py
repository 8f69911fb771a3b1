"""Files on the Hugging Face hub: fetched only when named, once, and checked."""

import errno
import functools
import json
import logging
import re
import warnings
from pathlib import Path
from typing import Any, NamedTuple

from coughkit.errors import CoughkitError
from coughkit.system.checksums import has_digest
from coughkit.system.progress import log

HUB_PREFIX = "hf://"
ADDRESS = re.compile(r"(\w[\w.-]*/[\w.-]+)(?:@([\w.-]+))?(?:/(.+))?")
MAX_CARD_BYTES, ANNOUNCED_BYTES = 100_000, 1_000_000
WITHOUT_A_HUB = "download its files yourself and give their path"


class Card(NamedTuple):
    """What a model's publisher says of it. Each is empty where they say nothing."""

    licence: str = ""
    datasets: tuple[str, ...] = ()


class Repository:
    """A model on the hub. All its files come from the commit of the first that is fetched."""

    def __init__(self, name: str, revision: str | None = None) -> None:
        self.name, self.revision = name, revision
        self._files: dict[str, Path | CoughkitError] = {}

    @property
    def address(self) -> str:
        """With the commit, once a file has been fetched."""
        return HUB_PREFIX + "@".join(filter(None, [self.name, self.revision]))

    def file(self, *names: str) -> Path:
        """The first of these that it has, in the cache; or a refusal."""
        for name in names:
            if path := self.optional_file(name):
                return path
        raise CoughkitError(str(self._files[names[0]]))

    def optional_file(self, name: str) -> Path | None:
        """None if it has no such file. Offline, that is one that was never fetched."""
        known = self._files.get(name)
        if not (known.exists() if isinstance(known, Path) else known and self._has_answered):
            self._files[name] = known = self._fetch(name)
        return known if isinstance(known, Path) else None

    def card(self) -> Card:
        """From the front matter of its README.md."""
        import yaml

        if not (readme := self.optional_file("README.md")):
            return Card()
        with readme.open(encoding="utf-8", errors="replace") as file:
            front = re.match(r"---\n(.*?)\n---", file.read(MAX_CARD_BYTES), re.DOTALL)
        try:
            said = dict(yaml.load(front[1], yaml.BaseLoader)) if front else {}
        except (yaml.YAMLError, ValueError, TypeError, RecursionError):
            return Card()
        licences = _words(said.get("license_name") or said.get("license"))
        return Card(", ".join(licences), _words(said.get("datasets")))

    @property
    def _has_answered(self) -> bool:
        return any(isinstance(known, Path) for known in self._files.values())

    def _fetch(self, name: str) -> Path | CoughkitError:
        """A damaged copy is dropped, so that the cache always works the next time."""
        for _ in range(2):
            path = self._download(name)
            if isinstance(path, CoughkitError):
                return path
            if _is_whole(path):
                self.revision = path.parents[name.count("/")].name
                return path
            path.resolve().unlink(missing_ok=True)
            path.unlink(missing_ok=True)
        raise CoughkitError(
            f"{name} of {self.name} arrived damaged from the Hugging Face hub, twice, and was "
            "not kept. Check your connection or proxy, and run the command again."
        )

    def _download(self, name: str) -> Path | CoughkitError:
        """Returns the refusal if the file is not to be had, and raises it if fetching broke."""
        import huggingface_hub as hub
        from huggingface_hub import errors

        chatter = logging.getLogger("huggingface_hub")
        level = chatter.level
        chatter.setLevel(logging.CRITICAL)
        try:
            with warnings.catch_warnings(action="ignore"):
                self._announce(hub, name)
                return Path(hub.hf_hub_download(self.name, name, revision=self.revision))
        except (errors.EntryNotFoundError, errors.HfHubHTTPError) as error:
            return CoughkitError(self._why_not(name, error))
        except Exception as error:  # the library's HTTP client has errors of its own
            if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
                error.filename = f"{hub.constants.HF_HUB_CACHE}, the cache for {self.name}"
                raise
            cause = getattr(error, "strerror", None) or type(error).__name__
            raise CoughkitError(
                f"The download of {name} of {self.name} broke off ({cause}). Check your "
                "connection, and run the command again."
            ) from None
        finally:
            chatter.setLevel(level)

    def _announce(self, hub: Any, name: str) -> None:
        is_cached = hub.try_to_load_from_cache(self.name, name, revision=self.revision)
        if is_cached or name.endswith((".json", ".md")) or not log.isEnabledFor(logging.INFO):
            return
        try:
            url = hub.hf_hub_url(self.name, name, revision=self.revision)
            size = hub.get_hf_file_metadata(url).size or 0
        except Exception:  # the download itself will say why
            return
        if size > ANNOUNCED_BYTES:
            log.info("Downloading %s from the Hugging Face hub: %.0f MB.", self.name, size / 1e6)

    def _why_not(self, name: str, error: Any) -> str:
        answer = error if getattr(error, "response", None) is not None else error.__cause__
        status = getattr(getattr(answer, "response", None), "status_code", None)
        kind = type(answer).__name__
        if kind == "GatedRepoError" or status == 403:
            return (
                f"The Hugging Face hub refuses access to {self.name}. If it is gated, accept its "
                "terms on its page and log in with 'hf auth login'."
            )
        if kind == "RevisionNotFoundError":
            return f"{self.name} has no revision '{self.revision}' on the Hugging Face hub."
        if status in (401, 404) and (self._has_answered or "Entry" in kind):
            return f"{self.name} has no {name} on the Hugging Face hub. Check its page."
        if status in (401, 404):
            return (
                f"The Hugging Face hub has no model {self.name}, or it has no {name}. Check the "
                "name; for a private model, log in with 'hf auth login'."
            )
        return (
            f"{name} of {self.name} is not in the cache, and the Hugging Face hub cannot be "
            f"reached. Check your connection, or {WITHOUT_A_HUB}."
        )


def parse_address(address: str) -> tuple[Repository, str | None]:
    """`hf://OWNER/NAME[@REVISION][/FILE]` as the model, and the file if one is named."""
    if not (parts := ADDRESS.fullmatch(address.removeprefix(HUB_PREFIX))):
        raise CoughkitError(
            f"'{address}' is no name on the Hugging Face hub. Write {HUB_PREFIX}OWNER/NAME."
        )
    return _repository(parts[1], parts[2]), parts[3]


@functools.cache
def _repository(name: str, revision: str | None) -> Repository:
    """One in a process, so that every fold starts from the same commit and asks only once."""
    return Repository(name, revision)


def _is_whole(path: Path) -> bool:
    """The cache names a large file by its SHA-256, where the system has links."""
    if re.fullmatch(r"[\da-f]{64}", digest := path.resolve().name):
        return has_digest(path, digest)
    try:
        if path.suffix == ".json":
            json.loads(path.read_bytes())
        elif path.suffix == ".safetensors":
            from safetensors import safe_open

            safe_open(path, "np")
    except Exception:  # safetensors has an error of its own
        return False
    return True


def _words(value: Any) -> tuple[str, ...]:
    values = value if isinstance(value, list) else [value]
    return tuple(word for word in values if word and isinstance(word, str))
