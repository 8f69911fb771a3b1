"""Other people's weight files: fetched only when named, read without running their pickles."""

import argparse
import hashlib
import http.client
import pickle
import re
import urllib.request
import warnings
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from coughkit.errors import CoughkitError
from coughkit.inference.hub import HUB_PREFIX, parse_address
from coughkit.system.checksums import is_intact, seal
from coughkit.system.files import atomic, cache_folder
from coughkit.system.progress import log

USUAL_NAMES = ("model.safetensors", "pytorch_model.bin")
WRAPPERS = ("state_dict", "model")


def locate_weights(source: str) -> Path:
    """A local file for a path, a folder that holds weights, or `hf://owner/name[@revision][/file]`."""
    if source.startswith(HUB_PREFIX):
        repository, file = parse_address(source)
        return repository.file(*([file] if file else USUAL_NAMES))
    path = Path(source).expanduser()
    for candidate in (path, *(path / name for name in USUAL_NAMES)):
        if candidate.is_file():
            return candidate
    raise CoughkitError(
        f"There are no weights at {path}. Give a checkpoint's path, or {HUB_PREFIX}owner/name for "
        "the Hugging Face hub."
    )


def read_weights(source: str) -> dict[str, Tensor]:
    """The tensors of a safetensors or torch file, unwrapped, with floats as float32."""
    path = locate_weights(source)
    try:
        with path.open("rb") as file:
            is_safetensors = file.read(9)[8:] == b"{"
        if is_safetensors:
            from safetensors.torch import load_file

            content: Any = load_file(path)
        else:
            content = _read_torch_file(path)
    except Exception as error:  # the two libraries raise many types
        raise CoughkitError(
            f"{path} is not a weight file that can be read safely ({type(error).__name__}). "
            "Download it again, or convert it to safetensors."
        ) from error
    for wrapper in WRAPPERS:
        if isinstance(content, Mapping) and isinstance(content.get(wrapper), Mapping):
            content = content[wrapper]
    pairs = content.items() if isinstance(content, Mapping) else ()
    tensors = {
        str(name): t.float() if t.is_floating_point() else t
        for name, t in pairs
        if isinstance(t, Tensor)
    }
    if not tensors:
        raise CoughkitError(f"{path} holds no named tensors. Give a file with a state dict.")
    return tensors


def load_strictly(
    module: nn.Module, tensors: Mapping[str, Tensor], source: str, skip: Collection[str] = ()
) -> None:
    """Load every weight or none. `skip` holds regular expressions for the extras to pass over."""
    wanted = module.state_dict()
    skipped = {name for name in tensors if any(re.match(pattern, name) for pattern in skip)}
    given = {name: t for name, t in tensors.items() if name in wanted or name not in skipped}
    needed = [name for name in wanted if not name.endswith("num_batches_tracked")]
    problems = {
        "missing": [name for name in needed if name not in given],
        "unexpected": [name for name in given if name not in wanted],
        "of another shape": [
            f"{name} is {tuple(t.shape)}, not {tuple(wanted[name].shape)}"
            for name, t in given.items()
            if name in wanted and t.shape != wanted[name].shape
        ],
    }
    if faults := [f"{len(names)} {what} ({names[0]})" for what, names in problems.items() if names]:
        raise CoughkitError(
            f"The weights in {source} do not fit this backbone: {'; '.join(faults)}. Check that "
            "its settings match the file."
        )
    module.load_state_dict(wanted | given)


def weights_at_url(url: str) -> Path:
    """A file that a library publishes outside the hub, fetched once into the cache."""
    path = cache_folder("weights") / hashlib.sha256(url.encode()).hexdigest()[:32]
    if not is_intact(path):
        log.info("Downloading %s.", url)
        with atomic(path) as temporary:
            try:
                urllib.request.urlretrieve(url, temporary)
            except (urllib.error.URLError, http.client.HTTPException, ConnectionError) as error:
                raise CoughkitError(
                    f"Could not fetch {url} ({error}). Check your connection, or download the file "
                    "and give its path."
                ) from None
        read_weights(str(path))  # an error page must not stay in the cache
        seal(path)
    return path


def _read_torch_file(path: Path) -> Any:
    """Torch's restricted reader, or for files with foreign objects one that imports nothing."""
    try:
        with (
            torch.serialization.safe_globals([argparse.Namespace]),
            warnings.catch_warnings(action="ignore"),
        ):
            return torch.load(path, map_location="cpu", weights_only=True)
    except pickle.UnpicklingError:
        from coughkit.inference import inert_pickle

        return torch.load(path, map_location="cpu", weights_only=False, pickle_module=inert_pickle)
