"""A front end, a backbone and heads as one torch module, with its files."""

import hashlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import torch
from safetensors import SafetensorError
from safetensors.torch import load_file, save
from torch import Tensor, nn

from coughkit.audio.clips import cut_span
from coughkit.contracts import Array, EstimatorHead
from coughkit.contracts.nn import Backbone, Encoding, Frontend, Head, HeadShape
from coughkit.errors import CoughkitError
from coughkit.files import atomic
from coughkit.inference.tasks import ModelSpec
from coughkit.inference.weights import load_strictly

BATCH_SECONDS, BATCH_CLIPS = 120, 32


class Network(nn.Module):
    """One member of a model. It starts with random weights."""

    def __init__(self, spec: ModelSpec) -> None:
        super().__init__()
        self.spec = spec
        self.frontend: Frontend = spec.frontend.build()
        self.backbone: Backbone = spec.backbone.build(self.frontend.shape)
        self.torch_heads: dict[str, Head] = {}
        self.estimators: dict[str, EstimatorHead] = {}
        for name, choice in spec.heads.items():
            task = spec.tasks[name]
            if task.level == "frame" and not self.backbone.step_s:
                raise CoughkitError(
                    f"Task '{name}' scores frames, but backbone '{spec.backbone.name}' has no "
                    "fixed step in time. "
                    "Use level=window with a linear head, or the 'counter' backbone."
                )
            if issubclass(choice.cls, EstimatorHead):
                self.estimators[name] = choice.build()
            else:
                dim = self.backbone.sequence_dim if task.level == "frame" else None
                self.torch_heads[name] = choice.build(
                    HeadShape(dim or self.backbone.dim, len(task.classes))
                )
        # The prefix lets a task be called 'train' or 'type', which a module's own attributes are.
        self.heads = nn.ModuleDict(
            {f"task_{name}": head for name, head in self.torch_heads.items()}
        )

    @property
    def device(self) -> torch.device:
        """Where the weights are."""
        return next((t.device for t in (*self.parameters(), *self.buffers())), torch.device("cpu"))

    def encode(self, waveforms: Tensor) -> Encoding:
        """(batch, samples) through the front end and the backbone."""
        return self.backbone(self.frontend(waveforms.to(self.device)))

    @torch.no_grad()
    def scores(self, encoding: Encoding, name: str) -> Array:
        """One task's probabilities: (batch, classes), or (batch, steps, columns) for frames."""
        if name in self.torch_heads:
            head = self.torch_heads[name]
            return head.scores(head(encoding)).cpu().numpy()
        if self.spec.tasks[name].level != "frame":
            return self.estimators[name].scores(encoding.pooled.cpu().numpy())
        sequence = encoding.sequence.cpu().numpy()
        scores = self.estimators[name].scores(sequence.reshape(-1, sequence.shape[2]))
        return scores[:, 1].reshape(len(sequence), -1, 1)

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
                yield torch.from_numpy(np.stack(batch))
                batch = []
            if clip is not None:
                batch.append(clip)

    def encoder_digest(self) -> str:
        """A hash of the weights of the front end and the backbone."""
        digest = hashlib.sha256()
        for name, tensor in sorted(self.state_dict().items()):
            if not name.startswith("heads."):
                digest.update(name.encode() + tensor.cpu().contiguous().numpy().tobytes())
        return digest.hexdigest()

    def save(self, weights: Path) -> None:
        """Write `weights` (safetensors) and, for estimator heads, a .skops file beside it."""
        if self.estimators:
            import skops.io

            with atomic(weights.with_suffix(".skops")) as temporary:
                skops.io.dump(
                    {name: head.fitted for name, head in self.estimators.items()}, temporary
                )
        tensors = {
            name: t.detach().cpu().contiguous().clone() for name, t in self.state_dict().items()
        }
        with atomic(weights) as temporary:
            temporary.write_bytes(save(tensors))

    def load(self, weights: Path) -> "Network":
        """Read what `save` wrote, and get ready to score."""
        try:
            load_strictly(self, load_file(weights), str(weights))
            if self.estimators:
                fitted = self._read_estimators(weights.with_suffix(".skops"))
                for name, head in self.estimators.items():
                    head.fitted = fitted[name]
        except (OSError, SafetensorError, KeyError) as error:
            raise CoughkitError(
                f"{weights} is missing or damaged ({error}). Copy the whole model folder again."
            ) from None
        return self.eval()

    def _read_estimators(self, path: Path) -> Any:
        import skops.io

        trusted = [name for head in self.estimators.values() for name in head.trusted_types]
        try:
            return skops.io.load(path, trusted=trusted)
        except Exception as error:  # skops raises many types, untrusted content among them
            raise CoughkitError(
                f"{path} cannot be loaded safely ({error}). Copy or train the model again."
            ) from None


def best_device() -> torch.device:
    """A GPU if there is one."""
    return torch.accelerator.current_accelerator(check_available=True) or torch.device("cpu")
