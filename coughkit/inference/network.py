"""A front end, a backbone and heads as one torch module. The first two are its encoder."""

import hashlib
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from coughkit.audio.clips import cut_span, release_pages
from coughkit.contracts import Array, EstimatorHead, Plugin
from coughkit.contracts.nn import Backbone, Encoding, Frontend, Head, HeadShape
from coughkit.errors import CoughkitError
from coughkit.inference.spec import ModelSpec

BATCH_SECONDS, BATCH_CLIPS = 120, 32
HEADS = "heads."


class Network(nn.Module):
    """One member of a model. It starts with random weights, or shares the `encoder` of another."""

    def __init__(self, spec: ModelSpec, encoder: "Network | None" = None) -> None:
        super().__init__()
        self.spec = spec
        self.frontend: Frontend = encoder.frontend if encoder else spec.frontend.build()
        self.backbone: Backbone = (
            encoder.backbone if encoder else spec.backbone.build(self.frontend.shape)
        )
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
        if self.spec.outputs[name].level != "frame":
            return self.backbone.dim
        if not self.backbone.step_s:
            raise CoughkitError(
                f"Task '{name}' scores frames, but backbone '{self.spec.backbone.name}' has no "
                "fixed step in time. Use level=window with a linear head, or the 'counter' "
                "backbone."
            )
        return self.backbone.sequence_dim or self.backbone.dim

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

    @torch.no_grad()
    def scores(self, encoding: Encoding, name: str) -> Array:
        """One task's scores: (batch, columns), or (batch, steps, columns) for frames."""
        output = self.spec.outputs[name]
        by_frame = output.level == "frame"
        if name in self.torch_heads:
            head = self.torch_heads[name]
            scores = head.scores(head(encoding)).cpu().numpy()
            # A torch head for frames gives the chances of coughing and of an onset, not classes.
            return scores if by_frame else output.from_head(scores)
        features = (encoding.sequence if by_frame else encoding.pooled).cpu().numpy()
        scores = self.estimators[name].scores(features.reshape(-1, features.shape[-1]))
        return output.from_head(scores.reshape(*features.shape[:-1], -1))

    def encode_spans(
        self, waveform: Array, spans: Array, clip_s: float | None
    ) -> Iterator[Encoding]:
        """Encodings of the clips at `spans`, in order, in batches."""
        return map(torch.no_grad()(self.encode), self.clip_batches(waveform, spans, clip_s))

    def clip_batches(self, waveform: Array, spans: Array, clip_s: float | None) -> Iterator[Tensor]:
        """The clips at `spans`, in order, as (batch, samples) of equal length."""
        rate = self.frontend.sample_rate
        batch: list[Array] = []
        for span in [*spans, None]:
            clip = None if span is None else cut_span(waveform, span, rate, clip_s)
            full = batch and len(batch) >= min(BATCH_CLIPS, BATCH_SECONDS * rate / len(batch[0]))
            if batch and (clip is None or full or len(clip) != len(batch[0])):
                release_pages(waveform)
                yield torch.from_numpy(np.stack(batch))
                batch = []
            if clip is not None:
                batch.append(clip)

    def encoder_digest(self) -> str:
        """A hash of the weights of the front end and the backbone."""
        digest = hashlib.sha256()
        for name, tensor in sorted(self.state_dict().items()):
            if not name.startswith(HEADS):
                digest.update(name.encode() + tensor.cpu().contiguous().numpy().tobytes())
        return digest.hexdigest()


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
