"""Audio encoders of the `transformers` library, each with its own preprocessing."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import torch
from annotated_types import Ge
from torch import Tensor, nn

from coughkit.contracts.nn import Backbone, Encoding, FeatureShape
from coughkit.errors import CoughkitError
from coughkit_plugins.backbones.hugging_face.families import family_of
from coughkit_plugins.backbones.hugging_face.source import Source


class Transformers(Backbone):
    """A Hugging Face audio encoder: Wav2Vec2, HuBERT, WavLM, Whisper, AST or CLAP."""

    frontend = {"name": "waveform"}
    licence = "see the model's page on the Hugging Face hub"

    def __init__(
        self,
        features: FeatureShape,
        *,
        weights: Annotated[
            str, "a folder from save_pretrained, or a hub name as openai/whisper-tiny"
        ],
        layer: Annotated[
            int | None, Ge(0), "the library's hidden state, 0 being the input; null is its output"
        ] = None,
    ) -> None:
        super().__init__()
        self.source = Source(weights)
        self.family = family = family_of(self.source, layer)
        if round(1 / features.hop_s) != family.sample_rate:
            raise CoughkitError(
                f"{weights} takes audio at {family.sample_rate} Hz. Remove frontend.sample_rate."
            )
        self.model = family.build()
        self.dim, self.step_s = family.dim, family.step_s
        for name, parameter in self.model.named_parameters():
            parameter.requires_grad &= family.is_used(name)

    @classmethod
    def frontend_for(cls, settings: Mapping[str, Any]) -> Mapping[str, Any]:
        """Waveforms at the model's own rate."""
        family = family_of(Source(settings["weights"]), None)
        return cls.frontend | {"sample_rate": family.sample_rate}

    def load_pretrained(self) -> None:
        """Every weight of the encoder, or a refusal."""
        self.model.load_state_dict(self.family.pretrained().state_dict())

    def kept_files(self) -> Mapping[str, Mapping[str, Path]]:
        """Its configuration. The weights are saved as any backbone's are."""
        return {"weights": self.source.configuration_files()}

    def forward(self, features: Tensor) -> Encoding:
        """(batch, 1, 1, samples). A long clip is encoded a window at a time."""
        waveforms, family = features[:, 0, 0], self.family
        starts = range(0, max(1, waveforms.shape[1] - family.overlap), family.window)
        windows = [waveforms[:, at : at + family.window + family.overlap] for at in starts]
        total = sum(window.shape[1] for window in windows)
        shares, sequences = [], []
        for window in windows:
            pooled, sequence = family.encode(self.model, window)
            shares.append(pooled * window.shape[1] / total)
            sequences.append(sequence)
        return Encoding(torch.stack(shares).sum(0).float(), torch.cat(sequences, dim=1).float())

    def layers(self) -> list[list[nn.Parameter]]:
        """What comes before the blocks, each block, and the final norm."""
        by_depth: dict[float, list[nn.Parameter]] = {}
        for name, parameter in self.model.named_parameters():
            if parameter.requires_grad:
                by_depth.setdefault(self.family.depth(name), []).append(parameter)
        return [by_depth[depth] for depth in sorted(by_depth)]
