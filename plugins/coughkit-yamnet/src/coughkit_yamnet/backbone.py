"""The backbone: windows of the waveform go to LiteRT, and come back as torch tensors."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
import torch
from annotated_types import Ge, Le
from torch import Tensor, nn
from torch.nn import functional

from coughkit import CoughkitError
from coughkit.contracts.nn import Backbone, Encoding, FeatureShape
from coughkit_yamnet.runtime import DIM, SAMPLE_RATE, WINDOW, Embedder

MAX_FILE_BYTES = 4_500_000  # the published file has 4,126,810


class Yamnet(Backbone):
    """Google's YAMNet, pretrained on AudioSet; frozen, and run by LiteRT."""

    contract = 1
    frontend = {"name": "waveform", "sample_rate": SAMPLE_RATE}
    trainable = False
    licence = "Apache-2.0"
    dim = DIM
    context_s = WINDOW / SAMPLE_RATE / 2

    def __init__(
        self,
        features: FeatureShape,
        *,
        weights: Annotated[Path, "the int8 yamnet.tflite, or the folder that holds it"],
        hop_s: Annotated[float, Ge(0.01), Le(0.48), "between windows of 0.975 s"] = 0.48,
    ) -> None:
        super().__init__()
        if features.bins != 1 or round(1 / features.hop_s) != SAMPLE_RATE:
            raise CoughkitError(
                f"yamnet takes the raw waveform at {SAMPLE_RATE} Hz. Set frontend=null."
            )
        self.weights = weights
        self.hop = round(hop_s * SAMPLE_RATE)
        self.step_s = self.hop / SAMPLE_RATE
        # Coughkit saves the state dict and keys its cache by it, so the file is kept there.
        # Loading is strict about shapes, hence one size, with zeros after the file's end.
        self.file = nn.Buffer(torch.zeros(MAX_FILE_BYTES, dtype=torch.uint8))
        self.embedder: Embedder | None = None
        self.register_load_state_dict_post_hook(_forget_embedder)

    def load_pretrained(self) -> None:
        """Read the file that `weights` names, and check that it is YAMNet."""
        path = self.weights / "yamnet.tflite" if self.weights.is_dir() else self.weights
        if not path.is_file():
            raise CoughkitError(
                f"There are no weights at {path}. Download YAMNet's TFLite classification model "
                "and give its path as backbone.weights."
            )
        if path.stat().st_size > MAX_FILE_BYTES:
            raise CoughkitError(
                f"{path} is too large to be the int8 YAMNet (4.1 MB). Give the TFLite "
                "classification model."
            )
        content = path.read_bytes()
        self.embedder = Embedder(content, str(path))  # before padding hides a file cut short
        padded = bytearray(content).ljust(MAX_FILE_BYTES, b"\0")
        self.file.copy_(torch.frombuffer(padded, dtype=torch.uint8))

    def parameter_count(self) -> int:
        """As published, since torch sees none of them."""
        return 3_700_000

    def forward(self, features: Tensor) -> Encoding:
        """(batch, 1, 1, samples) -> a step for each window, and their mean.

        Window i is centred on i * step_s, with silence beyond the clip, so any length works.
        """
        if self.embedder is None:
            self.embedder = Embedder(self.file.cpu().numpy().tobytes(), "The model's weight file")
        waveforms = features.detach().flatten(1).float().cpu()
        windows = functional.pad(waveforms, (WINDOW // 2, WINDOW // 2)).unfold(1, WINDOW, self.hop)
        embeddings = np.stack([self.embedder(clip) for clip in windows.numpy()])
        sequence = torch.from_numpy(embeddings).to(features.device)
        return Encoding(sequence.mean(1), sequence)


def _forget_embedder(module: Yamnet, _keys: Any) -> None:
    module.embedder = None
