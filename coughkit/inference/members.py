"""A network's files: safetensors for torch, and plain arrays or skops for estimators."""

import io
import json
import os
import re
import shutil
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import torch
from safetensors import SafetensorError, safe_open
from safetensors.torch import save_file
from torch import Tensor

from coughkit.contracts import EstimatorHead
from coughkit.errors import CoughkitError
from coughkit.inference.network import HEADS, Network, stop_after_last_layer
from coughkit.inference.spec import ModelSpec
from coughkit.inference.weights import load_strictly
from coughkit.system.files import atomic

ENCODER, LAYERS = "encoder", "layers."
UP, DOWN = ".lora_up", ".lora_down"
"""The ends of the names of two factors, whose product is to be added to a weight."""
Tensors = dict[str, Tensor]


class StoredMember(NamedTuple):
    """A member's file. With a `base`, the `encoder` tensors are only what differs from that."""

    heads: Tensors
    encoder: Tensors
    layers: dict[str, list[int]]
    base: Path | None

    def whole_encoder(self) -> Tensors:
        """The front end's and the backbone's tensors."""
        if self.base is None:
            return self.encoder
        try:
            return with_changes(read_member(self.base).encoder, self.encoder)
        except (KeyError, RuntimeError) as error:
            raise _damaged(self.base, error) from None


def save_network(
    network: Network, weights: Path, base: Path | None = None, changes: Tensors | None = None
) -> None:
    """Write `weights`, and the estimators beside it.

    With `base`, a file in the same folder that has the encoder as it began, only the heads and
    the encoder's `changes` are written.
    """
    _save_estimators(network.estimators, weights)
    tensors = {n: t for n, t in network.state_dict().items() if not base or n.startswith(HEADS)}
    tensors |= {LAYERS + name: torch.tensor(layers) for name, layers in network.layers.items()}
    plain, seen = {}, set()
    for name, tensor in (tensors | (changes or {})).items():
        tensor = tensor.detach().cpu().contiguous()
        memory = tensor.untyped_storage().data_ptr()
        plain[name] = tensor.clone() if memory in seen else tensor  # safetensors refuses sharing
        seen.add(memory)
    with atomic(weights) as temporary:
        try:  # straight to the file: in memory it would be two more copies of the weights
            save_file(plain, temporary, {ENCODER: base.name} if base else None)
        except SafetensorError as error:
            if not (code := re.search(r"(?:os error|code:) (\d+)", str(error))):
                raise
            raise OSError(int(code[1]), os.strerror(int(code[1]))) from None


def load_networks(
    spec: ModelSpec, files: Sequence[Path], encoder: Network | None = None
) -> list[Network]:
    """What `save_network` wrote, ready to score. Networks with the same encoder share it.

    `encoder` stands in for their stored one, which must be frozen and have the same weights.
    """
    by_file: dict[Path, Network] = {}
    networks = []
    for file in files:
        stored = read_member(file)
        holder = file if stored.encoder else stored.base or file
        if not encoder and holder not in by_file:
            by_file[holder] = Network(spec.encoder())
            load_strictly(by_file[holder], stored.whole_encoder(), str(holder))
        network = Network(spec, encoder or by_file[holder], stored.layers)
        load_strictly(network.heads, stored.heads, str(file))
        _load_estimators(network.estimators, file)
        networks.append(network.eval())
    if not encoder:
        stop_after_last_layer(networks)
    return networks


def copy_member(source: Path, target: Path) -> None:
    """With its estimators, and with its base unless that is there already."""
    for suffix in (".safetensors", ".npz", ".skops"):
        if source.with_suffix(suffix).exists():
            shutil.copyfile(source.with_suffix(suffix), target.with_suffix(suffix))
    if (base := read_member(source).base) and not target.with_name(base.name).exists():
        shutil.copyfile(base, target.with_name(base.name))


def read_member(file: Path) -> StoredMember:
    """The heads' tensors lose their prefix."""
    try:
        with safe_open(file, "pt") as opened:
            tensors = {name: opened.get_tensor(name) for name in opened.keys()}  # noqa: SIM118
            base_name = (opened.metadata() or {}).get(ENCODER)
    except (OSError, SafetensorError) as error:
        raise _damaged(file, error) from None
    layers = {name: chosen.tolist() for name, chosen in under(LAYERS, tensors).items()}
    encoder = {name: t for name, t in tensors.items() if not name.startswith((HEADS, LAYERS))}
    base = file.parent / Path(base_name).name if base_name else None
    return StoredMember(under(HEADS, tensors), encoder, layers, base)


def under(prefix: str, tensors: Mapping[str, Tensor]) -> Tensors:
    """Those whose names start with `prefix`, without it."""
    return {name.removeprefix(prefix): t for name, t in tensors.items() if name.startswith(prefix)}


def with_changes(base: Mapping[str, Tensor], changes: Mapping[str, Tensor]) -> Tensors:
    """A change takes the place of a tensor, or is a pair of factors of what to add to it."""
    tensors = {**base, **{n: t for n, t in changes.items() if not n.endswith((UP, DOWN))}}
    for name in (name.removesuffix(UP) for name in changes if name.endswith(UP)):
        tensors[name] = base[name] + (changes[name + UP] @ changes[name + DOWN]).view_as(base[name])
    return tensors


def _damaged(file: Path, error: Exception) -> CoughkitError:
    return CoughkitError(
        f"{file} is missing or damaged ({error}). Copy the whole model folder again."
    )


def _save_estimators(heads: Mapping[str, EstimatorHead], weights: Path) -> None:
    """Arrays open under any scikit-learn; its objects may not."""
    plain = {name: head.fitted for name, head in heads.items() if _is_arrays(head.fitted)}
    if plain:
        arrays: Any = {
            f"{name}/{k}": array for name, fitted in plain.items() for k, array in fitted.items()
        }
        with atomic(weights.with_suffix(".npz")) as temporary:
            np.savez(temporary, **arrays)
    if others := {name: head.fitted for name, head in heads.items() if name not in plain}:
        import skops.io

        with atomic(weights.with_suffix(".skops")) as temporary:
            skops.io.dump(others, temporary)


def _is_arrays(fitted: Mapping[Any, Any]) -> bool:
    return bool(fitted) and all(
        isinstance(key, str) and type(value) is np.ndarray and not value.dtype.hasobject
        for key, value in fitted.items()
    )


def _load_estimators(heads: Mapping[str, EstimatorHead], weights: Path) -> None:
    fitted: dict[str, dict[str, Any]] = {}
    arrays, objects = weights.with_suffix(".npz"), weights.with_suffix(".skops")
    if heads and (arrays.exists() or not objects.exists()):
        try:
            with arrays.open("rb") as file, np.load(file) as stored:
                for path, array in stored.items():
                    name, _, key = path.partition("/")
                    fitted.setdefault(name, {})[key] = array
        except (OSError, ValueError, EOFError, zipfile.BadZipFile) as error:
            raise _damaged(arrays, error) from None
    for name, head in heads.items():
        head.fitted = fitted[name] if name in fitted else _from_skops(objects, name, heads)


def _from_skops(path: Path, name: str, heads: Mapping[str, EstimatorHead]) -> Any:
    """A head with `from_format_1` once stored scikit-learn's objects, and now keeps arrays."""
    try:
        if convert := getattr(heads[name], "from_format_1", None):
            with zipfile.ZipFile(path) as archive:
                schema = json.loads(archive.read("schema.json"))
                return convert(_attributes(schema["content"][name], archive))
        import skops.io

        trusted = [kind for head in heads.values() for kind in head.trusted_types]
        return skops.io.load(path, trusted=trusted)[name]
    except OSError as error:
        raise _damaged(path, error) from None
    except Exception as error:  # skops raises many types, untrusted content among them
        raise CoughkitError(
            f"{path} cannot be loaded safely ({error}). Copy or train the model again."
        ) from None


def _attributes(node: Mapping[str, Any], archive: zipfile.ZipFile) -> Any:
    """A skops node as data: an object is only its attributes, and its class is never imported."""
    match node["__loader__"]:
        case "DictNode":
            return {key: _attributes(child, archive) for key, child in node["content"].items()}
        case "ListNode" | "TupleNode":
            return [_attributes(child, archive) for child in node["content"]]
        case "ObjectNode":
            return SimpleNamespace(**_attributes(node["content"], archive))
        case "NdArrayNode":
            return np.load(io.BytesIO(archive.read(node["file"])))
        case "JsonNode":
            return json.loads(node["content"])
        case "RandomStateNode":
            return None
    raise ValueError(f"it holds a {node['__module__']}.{node['__class__']}")
