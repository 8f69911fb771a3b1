"""Encoders of the `transformers` library, each with its own preprocessing."""

import gc
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from torch import Tensor, nn

from coughkit.contracts.nn import Encoding, FeatureShape
from coughkit.errors import CoughkitError
from coughkit_plugins.backbones.hugging_face.audio import Ast, Clap, Wav2Vec2, Whisper
from coughkit_plugins.backbones.hugging_face.family import Family, Shaping, is_needed, refusing
from coughkit_plugins.backbones.hugging_face.images import Dinov2, ResNet, Vit
from coughkit_plugins.backbones.hugging_face.source import Source
from coughkit_plugins.backbones.layered import LAST_LAYER_ADVICE, Layer, Layered
from coughkit_plugins.backbones.pictures import ImageSize

FAMILIES: dict[str, tuple[type[Family], str]] = {
    "wav2vec2": (Wav2Vec2, "Wav2Vec2"),
    "hubert": (Wav2Vec2, "Hubert"),
    "wavlm": (Wav2Vec2, "WavLM"),
    "whisper": (Whisper, "Whisper"),
    "audio-spectrogram-transformer": (Ast, "AST"),
    "clap": (Clap, "ClapAudio"),
    "clap_audio_model": (Clap, "ClapAudio"),
    "vit": (Vit, "ViT"),
    "dinov2": (Dinov2, "Dinov2"),
    "resnet": (ResNet, "ResNet"),
}
UNLISTED_DATA = {"openai/whisper": ("speech from the web",), "facebook/dinov2": ("LVD-142M",)}
"""By the start of a model's name: pretraining data that its card's front matter leaves out."""


class Transformers(Layered):
    """A Hugging Face encoder: Whisper, Wav2Vec2, HuBERT, WavLM, AST, CLAP, ViT, DINOv2, ResNet."""

    frontend = {"name": "waveform"}

    def __init__(
        self,
        features: FeatureShape,
        *,
        weights: Annotated[
            str, "a folder from save_pretrained, or a hub name as openai/whisper-tiny"
        ],
        layer: Layer = None,
        pad: Annotated[bool, "Whisper: pad each clip to 30 s; false is far quicker"] = True,
        image_size: Annotated[ImageSize, "(null: the model's own)"] = None,
    ) -> None:
        super().__init__()
        self.source = Source(weights)
        self.family = family = family_of(self.source, Shaping(pad, image_size))
        if family.sample_rate and round(1 / features.hop_s) != family.sample_rate:
            raise CoughkitError(
                f"{weights} takes audio at {family.sample_rate} Hz. Remove frontend.sample_rate."
            )
        if not family.sample_rate and (features.bins == 1 or features.channels not in (1, 3)):
            raise CoughkitError(f"{weights} takes a picture. Use the front end 'logmel'.")
        self.model = family.build()
        self.dim, self.step_s = family.widths[-1], family.step_s
        self.read_at(layer, family.widths, self.source.name)
        self.freeze_unused()

    @classmethod
    def frontend_for(cls, settings: Mapping[str, Any]) -> Mapping[str, Any] | None:
        """Waveforms at the model's own rate; for a model of pictures, any spectrogram."""
        rate = family_of(Source(settings["weights"]), Shaping()).sample_rate
        return cls.frontend | {"sample_rate": rate} if rate else None

    def load_pretrained(self) -> None:
        """Every weight of the encoder, or a refusal."""
        self.model.load_state_dict(self.family.pretrained().state_dict())
        gc.collect()  # the library's copy is in a cycle, and as large as the model
        if repository := self.source.repository:
            self.licence, datasets = repository.card()
            unlisted = UNLISTED_DATA.get(repository.name.partition("-")[0], ())
            self.pretrained_on, self.revision = datasets or unlisted, repository.revision or ""

    def pinned_settings(self) -> dict[str, Any]:
        return {"weights": self.source.repository.address} if self.source.repository else {}

    def kept_files(self) -> Mapping[str, Mapping[str, Path]]:
        """Its configuration. The weights are saved as any backbone's are."""
        return {"weights": self.source.configuration_files()}

    def forward(self, features: Tensor) -> Encoding:
        """(batch, 1, 1, samples) for a model of audio, and otherwise a spectrogram."""
        pooled, sequence = self.family.encode(self.model, features, self.wanted)
        return Encoding(pooled.float(), sequence.float())

    def advice(self, is_probe: bool) -> list[str]:
        said = []
        if isinstance(self.family, Whisper) and self.family.shaping.pad:
            said.append(
                f"{self.source.name} pads every clip to 30 s, which takes over 20 times as long "
                "for a 2 s clip. backbone.pad=false encodes each at its own length."
            )
        if is_probe and not self.wanted:
            said.append(f"{self.source.name} {LAST_LAYER_ADVICE}")
        return said

    def freeze_unused(self) -> None:
        for name, parameter in self.model.named_parameters():
            parameter.requires_grad &= self._is_used(name)

    def layers(self) -> list[list[nn.Parameter]]:
        """What comes before the blocks, each block, and the final norm."""
        by_depth: dict[float, list[nn.Parameter]] = {}
        for name, parameter in self.model.named_parameters():
            if parameter.requires_grad:
                by_depth.setdefault(self.family.depth(name), []).append(parameter)
        return [by_depth[depth] for depth in sorted(by_depth)]

    def parameter_count(self) -> int:
        """Of the layers that are used."""
        return sum(p.numel() for name, p in self.model.named_parameters() if self._is_used(name))

    def _is_used(self, name: str) -> bool:
        return is_needed(name) and (not self.wanted or self.family.depth(name) <= self.wanted[-1])


def family_of(source: Source, shaping: Shaping) -> Family:
    """By the `model_type` of its configuration. Only the library's own classes are ever built."""
    if (kind := str(source.config().get("model_type"))) not in FAMILIES:
        raise CoughkitError(
            f"{source.name} is of type '{kind}'. This backbone takes Whisper, Wav2Vec2, HuBERT, "
            "WavLM, AST, CLAP, ViT, DINOv2 and ResNet, and runs no model's own code. 'coughkit "
            "plugins new backbone' starts a plugin for another."
        )
    family, prefix = FAMILIES[kind]
    with refusing(f"The configuration in {source.name} is not usable"):
        return family(source, prefix, shaping)
