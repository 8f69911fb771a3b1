"""A front end, a backbone and heads as one torch module. The first two are its encoder."""

import hashlib
import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from coughkit.contracts import Array, EstimatorHead, Plugin
from coughkit.contracts.nn import Backbone, Encoding, Frontend, Head, HeadShape
from coughkit.errors import CoughkitError
from coughkit.inference.batching import clip_batches
from coughkit.inference.spec import ModelSpec

HEADS = "heads."


class Network(nn.Module):
    """One member of a model. It starts with random weights, or shares the `encoder` of another.

    Where the backbone gives all its layers, `layers` has those that each task's head reads.
    """

    def __init__(
        self,
        spec: ModelSpec,
        encoder: "Network | None" = None,
        layers: Mapping[str, Sequence[int]] | None = None,
    ) -> None:
        super().__init__()
        self.spec, self.layers = spec, dict(layers or {})
        self.frontend: Frontend = encoder.frontend if encoder else spec.frontend.build()
        self.backbone: Backbone = (
            encoder.backbone if encoder else spec.backbone.build(self.frontend.shape)
        )
        if not encoder:
            stop_after_last_layer([self])
        self.torch_heads: dict[str, Head] = {}
        self.estimators: dict[str, EstimatorHead] = {}
        for name, choice in spec.heads.items():
            width = self._input_width(name)
            if issubclass(choice.cls, EstimatorHead):
                self.estimators[name] = choice.build()
            else:
                self.torch_heads[name] = choice.build(HeadShape(width, spec.outputs[name].outputs))
        # The prefix lets a task be called 'train' or 'type', which a module's own attributes are.
        self.heads = nn.ModuleDict(
            {f"task_{name}": head for name, head in self.torch_heads.items()}
        )
        for buffer in self.buffers():  # NCCL can send no other kind
            buffer.data = buffer.data.contiguous()

    def _input_width(self, name: str) -> int:
        by_frame = self.spec.outputs[name].level == "frame"
        if by_frame and not self.backbone.step_s:
            raise CoughkitError(
                f"Task '{name}' scores frames, but backbone '{self.spec.backbone.name}' has no "
                "fixed step in time. Use level=window with a linear head, or the 'counter' "
                "backbone."
            )
        if name in self.layers:
            return len(self.columns(name))
        return (by_frame and self.backbone.sequence_dim) or self.backbone.dim

    def columns(self, name: str) -> list[int]:
        """Those of an encoding that belong to a task's `layers`."""
        edges = [0, *itertools.accumulate(self.backbone.layer_widths)]
        return [c for layer in self.layers[name] for c in range(edges[layer], edges[layer + 1])]

    @property
    def device(self) -> torch.device:
        """Where the weights are."""
        tensors = itertools.chain(self.parameters(), self.buffers())
        return next((tensor.device for tensor in tensors), torch.device("cpu"))

    @property
    def plugins(self) -> dict[str, Plugin]:
        """By their sections in a recipe."""
        heads = {
            f"heads.{name}": head for name, head in (self.torch_heads | self.estimators).items()
        }
        return {"frontend": self.frontend, "backbone": self.backbone, **heads}

    def encode(self, waveforms: Tensor) -> Encoding:
        """(batch, samples) through the front end and the backbone."""
        return self.backbone(self.frontend(waveforms.to(self.device)))

    def head_input(self, encoding: Encoding, name: str) -> Encoding:
        """The part of an encoding that a task's head reads."""
        if name not in self.layers:
            return encoding
        columns = torch.tensor(self.columns(name), device=encoding.pooled.device)
        return Encoding(*(part.index_select(-1, columns) for part in encoding))

    def logits(self, encoding: Encoding, name: str) -> Tensor:
        """Of a task's torch head."""
        return self.torch_heads[name](self.head_input(encoding, name))

    @torch.no_grad()
    def scores(self, encoding: Encoding, name: str) -> Array:
        """One task's scores: (batch, columns), or (batch, steps, columns) for frames."""
        output = self.spec.outputs[name]
        by_frame = output.level == "frame"
        if name in self.torch_heads:
            scores = self.torch_heads[name].scores(self.logits(encoding, name)).cpu().numpy()
            # A torch head for frames gives the chances of coughing and of an onset, not classes.
            return scores if by_frame else output.from_head(scores)
        pooled, sequence = self.head_input(encoding, name)
        features = (sequence if by_frame else pooled).cpu().numpy()
        scores = self.estimators[name].scores(features.reshape(-1, features.shape[-1]))
        return output.from_head(scores.reshape(*features.shape[:-1], -1))

    def encode_spans(
        self, waveform: Array, spans: Array, clip_s: float | None
    ) -> Iterator[Encoding]:
        """Encodings of the clips at `spans`, in order, in batches."""
        places = ((waveform, span) for span in spans)
        batches = clip_batches(places, self.frontend.sample_rate, clip_s)
        return map(torch.no_grad()(self.encode), batches)

    def encoder_digest(self) -> str:
        """A hash of the weights of the front end and the backbone."""
        digest = hashlib.sha256()
        for name, tensor in sorted(self.state_dict().items()):
            if not name.startswith(HEADS):
                digest.update(name.encode())
                digest.update(tensor.cpu().contiguous().numpy().reshape(-1).data)
        return digest.hexdigest()


def stop_after_last_layer(networks: Sequence[Network]) -> None:
    """Have each backbone compute no layer that none of these networks' heads reads."""
    for backbone in {network.backbone for network in networks}:
        sharing = [network for network in networks if network.backbone is backbone]
        if read := [max(layers) for network in sharing for layers in network.layers.values()]:
            backbone.stop_after(max(read))


def encode_each(
    networks: Sequence[Network], audio: Tensor, from_power: bool = False
) -> list[Encoding]:
    """Each network's encoding of a batch. A shared encoder, or a fixed front end, runs once."""
    features: dict[int, Tensor] = {}
    encodings: dict[int, Encoding] = {}
    for network in networks:
        if id(network.backbone) not in encodings:
            frontend: Any = network.frontend
            key = id(frontend) if frontend.state_dict() else 0
            if key not in features:
                features[key] = frontend.from_power(audio) if from_power else frontend(audio)
            encodings[id(network.backbone)] = network.backbone(features[key])
    return [encodings[id(network.backbone)] for network in networks]


def as_encoding(vectors: Tensor) -> Encoding:
    """Cached (rows, dim) features as a head takes them: each row is a clip of one step."""
    return Encoding(vectors, vectors[:, None])


def best_device(accelerator: str = "auto") -> torch.device:
    """A GPU if there is one, unless `accelerator` is 'cpu'."""
    gpu = None if accelerator == "cpu" else torch.accelerator.current_accelerator(True)
    return gpu or torch.device("cpu")
