"""Writing a saved model."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import coughkit
from coughkit.data.copies import Signatures
from coughkit.formats.metrics import Metrics
from coughkit.formats.model import MODEL_FORMAT, ModelInfo, TrainingHashes
from coughkit.inference.kept import keep_files
from coughkit.inference.members import copy_member, load_networks
from coughkit.inference.network import Network
from coughkit.inference.onnx_export import counter_task, export_counter
from coughkit.inference.saved import (
    DIGEST_CHARACTERS,
    GRAPH_FILE,
    HASHES_FILE,
    SIGNATURES_FILE,
    weights_file,
)
from coughkit.inference.spec import ModelSpec
from coughkit.inference.stacks import Stack
from coughkit.settings import to_plain
from coughkit.system.checksums import file_digest
from coughkit.system.files import atomic, write_json
from coughkit.system.moves import files_under


@dataclass(frozen=True)
class Member:
    """Trained weights on disk. `fold` counts from 1; None for a network trained on everything."""

    weights: Path
    seed: int
    fold: int | None = None


@dataclass(frozen=True)
class Provenance:
    """Where a model came from. The hashes are of audio; `held_out` maps such hashes to folds."""

    recipe: dict[str, Any]
    credits: Sequence[str]
    training_hashes: Iterable[str]
    held_out: Mapping[str, int] = field(default_factory=dict)
    metrics: Mapping[str, Metrics] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    signatures: Signatures | None = None


def save_model(
    folder: Path,
    spec: ModelSpec,
    members: Sequence[Member],
    provenance: Provenance,
    stacks: Mapping[int, Stack] | None = None,
    candidates: Sequence[str] = (),
    encoder: Network | None = None,
) -> None:
    """Write a model folder atomically. An encoder that members share is written once.

    `stacks`, by fold, combine it with covariates and with the `candidates`, which are saved apart.
    An `encoder` of the same plugins spares building one.
    """
    with atomic(folder) as temporary:
        temporary.mkdir()
        files = [weights_file(temporary, index) for index in range(len(members))]
        for member, file in zip(members, files, strict=True):
            copy_member(member.weights, file)
        network, onnx = Network(spec, encoder), None
        if counter_task(network):
            onnx = export_counter(load_networks(spec, files), temporary / GRAPH_FILE)
        plugins = {
            kind: getattr(spec, kind) for kind in ("segmenter", "frontend", "backbone", "heads")
        }
        plugins = to_plain(plugins)
        kept = keep_files({"segmenter": spec.segmenter.build(), **network.plugins}, temporary)
        plugins["backbone"] = _without_folders(plugins["backbone"])
        for section, places in kept.items():
            kind, _, task = section.partition(".")
            (plugins[kind][task] if task else plugins[kind]).update(places)
        if provenance.signatures is not None:
            provenance.signatures.save(temporary / SIGNATURES_FILE)
        write_json(temporary / HASHES_FILE, _training_hashes(provenance))
        checksums = {name: file_digest(temporary / name) for name in files_under(temporary)}
        if onnx:
            onnx["sha256"] = checksums.pop(GRAPH_FILE)
        info: ModelInfo = {
            "format": MODEL_FORMAT,
            "coughkit": coughkit.__version__,
            "sample_rate": network.frontend.sample_rate,
            "plugins": plugins,
            "tasks": to_plain(spec.outputs),
            "members": [{"fold": member.fold, "seed": member.seed} for member in members],
            "onnx": onnx,
            "credits": [credit for credit in dict.fromkeys(provenance.credits) if credit],
            "warnings": list(provenance.warnings),
            "metrics": dict(provenance.metrics),
            "recipe": _without_folders(provenance.recipe),
            "sha256": checksums,
        }
        if kept:
            info["kept"] = kept
        if stacks:
            info["stacks"], info["candidates"] = to_plain(stacks), list(candidates)
        write_json(temporary / "model.json", info)


def _training_hashes(provenance: Provenance) -> TrainingHashes:
    short = slice(DIGEST_CHARACTERS)
    return {
        "trained": sorted({digest[short] for digest in provenance.training_hashes}),
        "held_out": {digest[short]: fold for digest, fold in provenance.held_out.items()},
    }


def _without_folders(value: Any) -> Any:
    """A model is passed around, and where its data was kept is nobody else's business."""
    if isinstance(value, dict):
        return {key: _without_folders(item) for key, item in value.items()}
    return Path(value).name if isinstance(value, str) and Path(value).is_absolute() else value
