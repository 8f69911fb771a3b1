"""What differs between the kinds of encoder: their classes, windows and pooling."""

import contextlib
import math
import re
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from coughkit.contracts.nn import Encoding
from coughkit.errors import CoughkitError
from coughkit.system.extras import needs_extra
from coughkit.system.progress import log
from coughkit_plugins.backbones.hugging_face.source import Source
from coughkit_plugins.windows import padded

# The library's own augmentation draws from NumPy, so SAM's two passes would differ, and it
# refuses clips that are shorter than its masks.
NO_AUGMENTATION = {"apply_spec_augment": False, "layerdrop": 0.0, "encoder_layerdrop": 0.0}


class Family(ABC):
    """One model's configuration. It takes `window` samples at once, and `overlap` more."""

    extractor_class: ClassVar[str]
    final_norm: ClassVar[str]
    """The start of the names of the weights that follow the last block."""
    encoder: ClassVar[str] = ""
    """The part of the library's model that is used; all of it if empty."""
    load_options: ClassVar[dict[str, Any]] = {}
    dim: int
    blocks: int
    window: int
    overlap = 0
    step_s: float | None = None

    def __init__(self, source: Source, prefix: str, layer: int | None) -> None:
        with needs_extra("transformers"):
            import transformers
        self.library, self.source, self.prefix, self.layer = transformers, source, prefix, layer
        self.config = self._config(source.config() | NO_AUGMENTATION)
        saved = source.preprocessing()
        with warnings.catch_warnings(action="ignore"):  # of mel bands too narrow to hold a bin
            self.extractor = getattr(transformers, self.extractor_class)(**saved or self._usual())
        self.sample_rate = int(self.extractor.sampling_rate)
        self._measure()
        if layer is not None and layer > self.blocks:
            raise CoughkitError(f"{source.name} has layers 0 to {self.blocks}, not {layer}.")

    def build(self) -> nn.Module:
        """With random weights."""
        model = getattr(self.library, f"{self.prefix}Model")(self.config)
        return model.get_submodule(self.encoder).float()

    def pretrained(self) -> nn.Module:
        """With the source's. Whatever else the file holds, such as a head, is passed over."""
        folder, name = self.source.with_weights(), self.source.name
        if self.source.preprocessing() is None:
            log.warning("%s has no preprocessor_config.json, so the usual settings apply.", name)
        with _refusing(f"The weights in {name} cannot be loaded"), _quiet(self.library):
            model, loading = getattr(self.library, f"{self.prefix}Model").from_pretrained(
                folder,
                config=self.config,
                local_files_only=True,
                output_loading_info=True,
                **self.load_options,
            )
        if missing := sorted(key for key in loading["missing_keys"] if self._is_needed(key)):
            raise CoughkitError(
                f"{name} lacks {len(missing)} of the encoder's weights, such as {missing[0]}. "
                "Check that its config.json belongs with them."
            )
        return model.get_submodule(self.encoder).float()

    @abstractmethod
    def encode(self, model: nn.Module, waveforms: Tensor) -> Encoding:
        """One window of (batch, samples)."""

    def depth(self, name: str) -> float:
        """Of a weight: 0 before the blocks, then each block's number, and infinity after them."""
        if block := re.search(r"(?:^|\.)layers?\.(\d+)\.", name):
            return int(block[1]) + 1
        return math.inf if name.startswith(self.final_norm) else 0

    def is_used(self, name: str) -> bool:
        """Whether a weight has a part in the chosen layer."""
        return self._is_needed(name) and (self.layer is None or self.depth(name) <= self.layer)

    @abstractmethod
    def _measure(self) -> None:
        """Set `dim`, `blocks`, `window` and the rest from the configuration."""

    def _config(self, plain: dict[str, Any]) -> Any:
        return getattr(self.library, f"{self.prefix}Config").from_dict(plain)

    def _usual(self) -> dict[str, Any]:
        return {}

    def _is_needed(self, name: str) -> bool:
        return not name.startswith(("masked_spec_embed", "decoder.")) and "num_batches" not in name

    def _run(self, model: nn.Module, waveforms: Tensor) -> tuple[Any, Tensor]:
        """The library's output, and the chosen hidden state. Each clip is prepared by itself."""
        options = {"sampling_rate": self.sample_rate, "return_tensors": "pt"}
        clips = waveforms.detach().float().cpu().numpy()
        prepared = [self.extractor(clip, **options) for clip in clips]
        inputs = {
            name: torch.cat([clip[name] for clip in prepared]).to(waveforms.device)
            for name in prepared[0]
            if name != "attention_mask"  # nothing is padded for it
        }
        output = model(**inputs, output_hidden_states=self.layer is not None, return_dict=True)
        if self.layer is None:
            return output, output.last_hidden_state
        return output, output.hidden_states[self.layer]


class Wav2Vec2(Family):
    """With HuBERT and WavLM. They take any length, but attention's memory grows with its square."""

    extractor_class = "Wav2Vec2FeatureExtractor"

    def _measure(self) -> None:
        config = self.config
        self.dim, self.blocks, hop = config.hidden_size, config.num_hidden_layers, 1
        self.shortest = 1
        for kernel, stride in zip(config.conv_kernel, config.conv_stride, strict=True):
            self.shortest, hop = self.shortest + (kernel - 1) * hop, hop * stride
        self.window, self.overlap = 30 * self.sample_rate // hop * hop, max(0, self.shortest - hop)
        self.step_s, self.shortest = hop / self.sample_rate, self.shortest + hop
        self.final_norm = "encoder.layer_norm" if config.do_stable_layer_norm else "?"  # type: ignore[misc]

    def _config(self, plain: dict[str, Any]) -> Any:
        return super()._config(plain | {"add_adapter": False})

    def encode(self, model: nn.Module, waveforms: Tensor) -> Encoding:
        """The mean over time."""
        hidden = self._run(model, padded(waveforms, self.shortest))[1]
        return Encoding(hidden.mean(1), hidden)


class Whisper(Family):
    """The encoder alone. It pads every clip to 30 s."""

    extractor_class, final_norm = "WhisperFeatureExtractor", "layer_norm"
    encoder = "encoder"

    def _measure(self) -> None:
        self.dim, self.blocks = self.config.d_model, self.config.encoder_layers
        self.window = self.extractor.n_samples
        self.step_s = 2 * self.extractor.hop_length / self.sample_rate

    def _usual(self) -> dict[str, Any]:
        seconds = self.config.max_source_positions // 50
        return {"feature_size": self.config.num_mel_bins, "chunk_length": seconds}

    def encode(self, model: nn.Module, waveforms: Tensor) -> Encoding:
        """The mean over the clip's own steps, and not the padding's."""
        steps = math.ceil(waveforms.shape[1] / (2 * self.extractor.hop_length))
        hidden = self._run(model, waveforms)[1][:, :steps]
        return Encoding(hidden.mean(1), hidden)


class Ast(Family):
    """It pads every clip to its window, which is usually 10.24 s."""

    extractor_class, final_norm = "ASTFeatureExtractor", "layernorm"

    def _measure(self) -> None:
        self.dim, self.blocks = self.config.hidden_size, self.config.num_hidden_layers
        self.hop, self.frame = self.sample_rate // 100, self.sample_rate // 40
        self.window, self.overlap = self.extractor.max_length * self.hop, self.frame - self.hop

    def _usual(self) -> dict[str, Any]:
        return {"num_mel_bins": self.config.num_mel_bins, "max_length": self.config.max_length}

    def encode(self, model: nn.Module, waveforms: Tensor) -> Encoding:
        """The mean of its two summary tokens, as the library pools. The sequence is by time."""
        config, hidden = self.config, self._run(model, padded(waveforms, self.frame))[1]
        bands = (config.num_mel_bins - config.patch_size) // config.frequency_stride + 1
        steps = math.ceil(waveforms.shape[1] / (self.hop * config.time_stride))
        sequence = hidden[:, 2:].unflatten(1, (bands, -1)).mean(1)
        return Encoding(hidden[:, :2].mean(1), sequence[:, :steps])


class Clap(Family):
    """The audio encoder, before its projection. Its layers are its stages."""

    extractor_class, final_norm = "ClapFeatureExtractor", "audio_encoder.norm"
    load_options = {"key_mapping": {r"^audio_model\.": ""}}

    def _measure(self) -> None:
        self.blocks, self.window = len(self.config.depths), self.extractor.nb_max_samples
        if not self.config.enable_fusion:  # it could not take the four channels of 'fusion'
            self.extractor.truncation = "rand_trunc"
        stage = min(self.blocks - 1, self.blocks if self.layer is None else self.layer)
        self.dim = self.config.patch_embeds_hidden_size * 2**stage

    def _config(self, plain: dict[str, Any]) -> Any:
        return super()._config(plain.get("audio_config") or plain)

    def _usual(self) -> dict[str, Any]:
        truncation = "fusion" if self.config.enable_fusion else "rand_trunc"
        return {"feature_size": self.config.num_mel_bins, "truncation": truncation}

    def encode(self, model: nn.Module, waveforms: Tensor) -> Encoding:
        """The mean over time and frequency. A window is one step."""
        output, hidden = self._run(model, waveforms)
        pooled = output.pooler_output if self.layer is None else hidden.flatten(2).mean(2)
        return Encoding(pooled, pooled[:, None])


FAMILIES: dict[str, tuple[type[Family], str]] = {
    "wav2vec2": (Wav2Vec2, "Wav2Vec2"),
    "hubert": (Wav2Vec2, "Hubert"),
    "wavlm": (Wav2Vec2, "WavLM"),
    "whisper": (Whisper, "Whisper"),
    "audio-spectrogram-transformer": (Ast, "AST"),
    "clap": (Clap, "ClapAudio"),
    "clap_audio_model": (Clap, "ClapAudio"),
}


def family_of(source: Source, layer: int | None) -> Family:
    """By the `model_type` of its configuration. Only the library's own classes are ever built."""
    if (kind := str(source.config().get("model_type"))) not in FAMILIES:
        raise CoughkitError(
            f"{source.name} is of type '{kind}'. This backbone takes Wav2Vec2, HuBERT, WavLM, "
            "Whisper, AST and CLAP, and runs no model's own code. 'coughkit plugins new backbone' "
            "starts a plugin for another."
        )
    family, prefix = FAMILIES[kind]
    with _refusing(f"The configuration in {source.name} is not usable"):
        return family(source, prefix, layer)


@contextlib.contextmanager
def _refusing(message: str) -> Iterator[None]:
    """Turns the library's errors, which are of many types, into this message and their cause."""
    try:
        yield
    except CoughkitError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:200]
        raise CoughkitError(f"{message} ({cause}).") from None


@contextlib.contextmanager
def _quiet(library: Any) -> Iterator[None]:
    """It lists the unused weights of every head, and draws a bar for each network."""
    logging = library.utils.logging
    level, had_bars = logging.get_verbosity(), logging.is_progress_bar_enabled()
    logging.set_verbosity_error()
    logging.disable_progress_bar()
    try:
        yield
    finally:
        logging.set_verbosity(level)
        if had_bars:
            logging.enable_progress_bar()
