"""The encoders of audio: their windows, features and pooling."""

import math
import warnings
from abc import abstractmethod
from typing import Any, ClassVar

import torch
from torch import Tensor, nn
from torch.nn import functional

from coughkit.contracts.nn import Encoding
from coughkit.errors import CoughkitError
from coughkit_plugins.backbones.hugging_face.family import Family
from coughkit_plugins.backbones.layered import side_by_side
from coughkit_plugins.frontends.spectra import spectrogram
from coughkit_plugins.windows import padded

WHISPER_RANGE = 8.0  # in powers of ten below a clip's peak


class AudioFamily(Family):
    """It takes `window` samples at once, and `overlap` more."""

    extractor_class: ClassVar[str]
    sample_rate: int
    window: int
    overlap = 0

    def encode(self, model: nn.Module, features: Tensor, layers: list[int]) -> Encoding:
        """(batch, 1, 1, samples). A long clip is encoded a window at a time."""
        waveforms = features[:, 0, 0].float()
        starts = range(0, max(1, waveforms.shape[1] - self.overlap), self.window)
        windows = [waveforms[:, at : at + self.window + self.overlap] for at in starts]
        total = sum(window.shape[1] for window in windows)
        shares, sequences = [], []
        for window in windows:
            pooled, sequence = side_by_side(self._encode_window(model, window, layers))
            shares.append(pooled * window.shape[1] / total)
            sequences.append(sequence)
        return Encoding(torch.stack(shares).sum(0), torch.cat(sequences, dim=1))

    @abstractmethod
    def _encode_window(self, model: Any, waveforms: Tensor, layers: list[int]) -> list[Encoding]:
        """(batch, samples) at each of the layers."""

    def _measure(self) -> None:
        settings = self.source.preprocessing() or self._usual()
        with warnings.catch_warnings(action="ignore"):  # of mel bands too narrow to hold a bin
            self.extractor = getattr(self.library, self.extractor_class)(**settings)
        self.sample_rate = int(self.extractor.sampling_rate)
        if self.shaping.image_size:
            raise CoughkitError(f"{self.source.name} takes audio. Remove backbone.image_size.")

    def _usual(self) -> dict[str, Any]:
        """The feature extractor's settings, where none were saved."""
        return {}


class Wav2Vec2(AudioFamily):
    """With HuBERT and WavLM. They take any length, but attention's memory grows with its square."""

    extractor_class = "Wav2Vec2FeatureExtractor"

    def _measure(self) -> None:
        super()._measure()
        config, shortest, hop = self.config, 1, 1
        self.widths = [config.hidden_size] * (config.num_hidden_layers + 1)
        for kernel, stride in zip(config.conv_kernel, config.conv_stride, strict=True):
            shortest, hop = shortest + (kernel - 1) * hop, hop * stride
        self.window, self.overlap = 30 * self.sample_rate // hop * hop, max(0, shortest - hop)
        self.step_s, self.shortest = hop / self.sample_rate, shortest + hop
        self.final_norm = "encoder.layer_norm" if config.do_stable_layer_norm else "?"

    def _config(self, plain: dict[str, Any]) -> Any:
        return super()._config(plain | {"add_adapter": False})

    def _encode_window(self, model: Any, waveforms: Tensor, layers: list[int]) -> list[Encoding]:
        """The mean over time."""
        waveforms = padded(waveforms, self.shortest)
        if self.extractor.do_normalize:
            variance, mean = torch.var_mean(waveforms, dim=1, correction=0, keepdim=True)
            waveforms = (waveforms - mean) / (variance + 1e-7).sqrt()
        # The first convolution gives 100 numbers for each sample, so a batch goes in parts.
        parts = waveforms.split(max(1, self.window // 3 // waveforms.shape[1]))
        by_part = [self._states(model, layers, input_values=part) for part in parts]
        states = map(torch.cat, zip(*by_part, strict=True))
        return [Encoding(hidden.mean(1), hidden) for hidden in states]


class Whisper(AudioFamily):
    """The encoder alone. The library's own forward pass takes nothing shorter than its window."""

    extractor_class, final_norm = "WhisperFeatureExtractor", "layer_norm"
    encoder = "encoder"

    def _measure(self) -> None:
        super()._measure()
        self.widths = [self.config.d_model] * (self.config.encoder_layers + 1)
        self.window, self.step = self.extractor.n_samples, 2 * self.extractor.hop_length
        self.step_s = self.step / self.sample_rate
        self.filters = torch.from_numpy(self.extractor.mel_filters).float().T.contiguous()

    def _usual(self) -> dict[str, Any]:
        seconds = self.config.max_source_positions // 50
        return {"feature_size": self.config.num_mel_bins, "chunk_length": seconds}

    def _encode_window(self, model: Any, waveforms: Tensor, layers: list[int]) -> list[Encoding]:
        """The mean over the clip's own steps, and not the padding's."""
        steps = math.ceil(waveforms.shape[1] / self.step)
        features = self._log_mel(waveforms, self.window // self.step if self.shaping.pad else steps)
        hidden = functional.gelu(model.conv2(functional.gelu(model.conv1(features)))).mT
        hidden = hidden + model.embed_positions.weight[: hidden.shape[1]]
        states = [functional.dropout(hidden, model.dropout, model.training)]
        layers = layers or [self.blocks]
        for block in model.layers[: layers[-1]]:
            output = block(states[-1], None)
            states.append(output[0] if isinstance(output, tuple) else output)
        if layers[-1] == self.blocks:
            states[-1] = model.layer_norm(states[-1])
        return [Encoding(states[n][:, :steps].mean(1), states[n][:, :steps]) for n in layers]

    def _log_mel(self, waveforms: Tensor, steps: int) -> Tensor:
        """(batch, bands, 2 * steps): the start of what the library makes of the padded clip."""
        n_fft, hop, device = self.extractor.n_fft, self.extractor.hop_length, waveforms.device
        waveforms = padded(waveforms, min(steps * self.step + n_fft, self.window))
        with torch.autocast(device.type, enabled=False):
            taper = torch.hann_window(n_fft, device=device)
            power = spectrogram(waveforms, n_fft, hop, taper, "reflect")[..., : 2 * steps]
            logs = (self.filters.to(device) @ power).clamp(min=1e-10).log10()
        floor = logs.amax(dim=(1, 2), keepdim=True) - WHISPER_RANGE
        return (torch.maximum(logs, floor) + 4) / 4


class FixedWindowFamily(AudioFamily):
    """The library's feature extractor fills every clip up to the window."""

    def _measure(self) -> None:
        super()._measure()
        if not self.shaping.pad:
            raise CoughkitError(
                f"{self.source.name} takes only its whole window. Remove backbone.pad; for AST, "
                "the backbone 'ast' has that key."
            )

    def _extracted(self, waveforms: Tensor) -> dict[str, Tensor]:
        """The model's inputs. Each clip is prepared by itself."""
        options = {"sampling_rate": self.sample_rate, "return_tensors": "pt"}
        with torch.autocast("cpu", enabled=False):
            clips = [self.extractor(clip, **options) for clip in waveforms.detach().cpu().numpy()]
        return {
            name: torch.cat([clip[name] for clip in clips]).to(waveforms.device)
            for name in clips[0]
            if name != "attention_mask"  # nothing is padded for it
        }


class Ast(FixedWindowFamily):
    """Its window is usually 10.24 s."""

    extractor_class = "ASTFeatureExtractor"

    def _measure(self) -> None:
        super()._measure()
        self.widths = [self.config.hidden_size] * (self.config.num_hidden_layers + 1)
        self.hop, self.frame = self.sample_rate // 100, self.sample_rate // 40
        self.window, self.overlap = self.extractor.max_length * self.hop, self.frame - self.hop

    def _usual(self) -> dict[str, Any]:
        return {"num_mel_bins": self.config.num_mel_bins, "max_length": self.config.max_length}

    def _encode_window(self, model: Any, waveforms: Tensor, layers: list[int]) -> list[Encoding]:
        """The mean of its two summary tokens, as the library pools. The sequence is by time."""
        config = self.config
        bands = (config.num_mel_bins - config.patch_size) // config.frequency_stride + 1
        steps = math.ceil(waveforms.shape[1] / (self.hop * config.time_stride))
        encodings = []
        for hidden in self._states(model, layers, **self._extracted(padded(waveforms, self.frame))):
            sequence = hidden[:, 2:].unflatten(1, (bands, -1)).mean(1)
            encodings.append(Encoding(hidden[:, :2].mean(1), sequence[:, :steps]))
        return encodings


class Clap(FixedWindowFamily):
    """The audio encoder, before its projection. Its layers are its stages."""

    extractor_class, final_norm = "ClapFeatureExtractor", "audio_encoder.norm"
    load_options = {"key_mapping": {r"^audio_model\.": ""}}

    def _measure(self) -> None:
        super()._measure()
        self.window, stages = self.extractor.nb_max_samples, len(self.config.depths)
        if not self.config.enable_fusion:  # it could not take the four channels of 'fusion'
            self.extractor.truncation = "rand_trunc"
        first = self.config.patch_embeds_hidden_size
        self.widths = [first * 2 ** min(layer, stages - 1) for layer in range(stages + 1)]

    def _config(self, plain: dict[str, Any]) -> Any:
        return super()._config(plain.get("audio_config") or plain)

    def _usual(self) -> dict[str, Any]:
        truncation = "fusion" if self.config.enable_fusion else "rand_trunc"
        return {"feature_size": self.config.num_mel_bins, "truncation": truncation}

    def _encode_window(self, model: Any, waveforms: Tensor, layers: list[int]) -> list[Encoding]:
        """The mean over time and frequency. A window is one step."""
        states = self._states(model, layers, **self._extracted(waveforms))
        # What a stage is given is (batch, places, width), and what the library returns is a map.
        means = [h.mean(1) if h.ndim == 3 else h.flatten(2).mean(2) for h in states]
        return [Encoding(pooled, pooled[:, None]) for pooled in means]
