"""A network's files: safetensors for torch, and plain arrays or skops for estimators."""

import io
import json
import zipfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
from safetensors import SafetensorError, safe_open
from safetensors.torch import save
from torch import Tensor

from coughkit.contracts import EstimatorHead
from coughkit.errors import CoughkitError
from coughkit.inference.network import HEADS, Network
from coughkit.inference.spec import ModelSpec
from coughkit.inference.weights import load_strictly
from coughkit.system.files import atomic

ENCODER = "encoder"


def save_network(network: Network, weights: Path, encoder: Path | None = None) -> None:
    """Write `weights`, and the estimators beside it.

    With `encoder`, a file in the same folder that has the same encoder, only heads are written.
    """
    _save_estimators(network.estimators, weights)
    tensors = {
        name: tensor.detach().cpu().contiguous().clone()
        for name, tensor in network.state_dict().items()
        if encoder is None or name.startswith(HEADS)
    }
    with atomic(weights) as temporary:
        temporary.write_bytes(save(tensors, {ENCODER: encoder.name} if encoder else None))


def load_networks(
    spec: ModelSpec, files: Sequence[Path], encoders: Iterable[Network] = ()
) -> list[Network]:
    """What `save_network` wrote, ready to score. Networks with the same encoder share it.

    One of `encoders` is used in place of a stored one that has the same weights.
    """
    by_file: dict[Path, Network] = {}
    by_digest = {encoder.encoder_digest(): encoder for encoder in encoders}
    networks = []
    for file in files:
        heads, holder = _read(file, heads=True)
        if holder not in by_file:
            encoder = Network(spec.encoder())
            load_strictly(encoder, _read(holder, heads=False)[0], str(holder))
            digest = encoder.encoder_digest() if len(files) > 1 or by_digest else ""
            by_file[holder] = by_digest.setdefault(digest, encoder)
        network = Network(spec, by_file[holder])
        load_strictly(network.heads, heads, str(file))
        _load_estimators(network.estimators, file)
        networks.append(network.eval())
    return networks


def _read(file: Path, heads: bool) -> tuple[dict[str, Tensor], Path]:
    """The heads' tensors or the encoder's, and the file that holds the encoder."""
    try:
        with safe_open(file, "pt") as opened:
            names = [name for name in opened.keys() if name.startswith(HEADS) == heads]  # noqa: SIM118
            holder = Path((opened.metadata() or {}).get(ENCODER, file.name)).name
            tensors = {name.removeprefix(HEADS): opened.get_tensor(name) for name in names}
            return tensors, file.parent / holder
    except (OSError, SafetensorError) as error:
        raise _damaged(file, error) from None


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
