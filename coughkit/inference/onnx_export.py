"""ONNX graphs from trained networks."""

import contextlib
import io
import json
import logging
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from coughkit.contracts.nn import SpectralFrontend
from coughkit.errors import CoughkitError
from coughkit.formats.model import SavedGraph
from coughkit.inference.network import Network, encode_each
from coughkit.inference.runtime import onnx_session
from coughkit.system.files import atomic
from coughkit.system.progress import log

TOLERANCE = 2e-3
LONG_CLIPS_S = (9, 12, 35)


class _Graph(nn.Module):
    """The mean of the members' scores for each task, from waveforms or from power spectra."""

    def __init__(self, networks: Sequence[Network], names: Sequence[str], from_power: bool) -> None:
        super().__init__()
        self.networks: Any = nn.ModuleList(networks)
        self.names, self.from_power = names, from_power

    def forward(self, audio: Tensor) -> tuple[Tensor, ...]:
        scores: list[list[Tensor]] = [[] for _ in self.names]
        encodings = encode_each(self.networks, audio, self.from_power)
        for network, encoding in zip(self.networks, encodings, strict=True):
            for members, name in zip(scores, self.names, strict=True):
                head = network.heads[f"task_{name}"]
                members.append(head.scores(head(network.head_input(encoding, name))))
        return tuple(sum(members[1:], members[0]) / len(members) for members in scores)


def counter_task(network: Network) -> str | None:
    """The task that `count` uses, if its network can run in ONNX from a power spectrum."""
    output = next((output for output in network.spec.outputs.values() if output.detects), None)
    if output and output.level == "frame" and output.name in network.torch_heads:
        return output.name if isinstance(network.frontend, SpectralFrontend) else None
    return None


def export_counter(networks: Sequence[Network], path: Path) -> SavedGraph | None:
    """Write the graph that `runtime` runs; returns its settings, or None if it does not export."""
    frontend: Any = networks[0].frontend
    backbone, name = networks[0].backbone, str(counter_task(networks[0]))
    examples = [torch.rand(1, frames, frontend.n_fft // 2 + 1) ** 8 for frames in (301, 422)]
    try:
        _export(_Graph(networks, [name], from_power=True), "power", examples, path, {})
    except CoughkitError as error:
        log.warning("%s It will count through torch instead.", error)
        return None
    return {
        "n_fft": frontend.n_fft,
        "window": frontend.window,
        "hop": frontend.hop,
        "step_s": backbone.step_s or 0.0,
        "context_s": backbone.context_s,
    }


def export_waveform_model(
    networks: Sequence[Network], clip_s: float | None, path: Path, about: dict[str, Any]
) -> None:
    """Write a graph from (1, samples) to every task's scores; of any length if `clip_s` is None."""
    if networks[0].estimators or not networks[0].backbone.trainable:
        raise CoughkitError(
            "This model has parts outside torch, which do not export to ONNX. Use 'coughkit "
            "predict' or 'count'."
        )
    rate = networks[0].frontend.sample_rate
    examples = [
        0.1 * torch.randn(1, round(rate * seconds))
        for seconds in ([clip_s] if clip_s else [3.0, 4.3])
    ]
    graph = _Graph(networks, list(networks[0].torch_heads), from_power=False)
    _export(graph, "waveform", examples, path, about)
    # A backbone's loop over windows is traced for the example's length only.
    for seconds in () if clip_s else LONG_CLIPS_S:
        if not _agrees(graph, path, "waveform", 0.1 * torch.randn(1, round(rate * seconds))):
            log.warning(
                "%s does not give this model's scores on a clip of %g s, since its backbone cuts "
                "long clips into windows. Give it shorter clips, or use 'coughkit predict'.",
                *(path, seconds),
            )
            break


def _export(
    graph: _Graph, input_name: str, examples: list[Tensor], path: Path, about: dict[str, Any]
) -> None:
    """Export, then keep the file only if it gives torch's scores."""
    graph = graph.cpu().eval()
    shapes = ({1: torch.export.Dim.DYNAMIC},) if len(examples) > 1 else None
    for chatty in ("torch.onnx", "torch.export", "onnxscript", "onnx_ir"):
        logging.getLogger(chatty).setLevel(logging.CRITICAL)
    with atomic(path) as temporary, torch.no_grad(), warnings.catch_warnings(action="ignore"):
        try:
            with contextlib.redirect_stderr(io.StringIO()):
                program: Any = torch.onnx.export(
                    graph,
                    (examples[0],),
                    input_names=[input_name],
                    output_names=[f"scores_{n}" for n in graph.names],
                    dynamic_shapes=shapes,
                    dynamo=True,
                    verbose=False,
                )
            model = program.model_proto
        except Exception as error:  # any plugin's operator may have no translation
            raise CoughkitError(
                f"This model does not export to ONNX ({type(error).__name__})."
            ) from error
        # The exporter notes the source file of every node, with the user's folders in it.
        made = model.graph
        values = (*made.value_info, *made.input, *made.output, *made.initializer)
        for part in (made, *made.node, *values):
            del part.metadata_props[:]
        for name, value in about.items():
            model.metadata_props.add(key=name, value=json.dumps(value))
        temporary.write_bytes(model.SerializeToString())
        if not _agrees(graph, temporary, input_name, examples[-1]):
            raise CoughkitError(
                "This model's ONNX graph does not give its scores, so it was not kept."
            )


def _agrees(graph: _Graph, path: Path, input_name: str, example: Tensor) -> bool:
    try:
        exported = onnx_session(path).run(None, {input_name: example.numpy()})
        with torch.no_grad():
            pairs = zip(exported, graph(example), strict=True)
            return all(np.allclose(one, other, atol=TOLERANCE) for one, other in pairs)
    except Exception:  # any operator of any plugin may be the one that onnxruntime lacks
        return False
