"""Mel-frequency cepstral coefficients: with `identity` and `logistic`, the baseline to beat."""

import math
from typing import Annotated

from torch import Tensor
from torchaudio.functional import create_dct

from coughkit.contracts.nn import FeatureShape, Frontend
from coughkit.settings import Count, Positive
from coughkit_plugins.frontends.logmel import LogMel
from coughkit_plugins.frontends.spectra import constant

RANGE_DB = 80.0


class Mfcc(Frontend):
    """The cosine transform of a mel spectrogram in decibels, floored 80 dB below its peak."""

    def __init__(
        self,
        *,
        sample_rate: Annotated[Count, "in Hz; audio is resampled to it"] = 16000,
        coefficients: Annotated[Count, "number of MFCCs kept"] = 20,
        n_mels: Annotated[Count, "number of mel bands"] = 64,
        window_ms: Annotated[Positive, "length of each frame"] = 32.0,
        hop_ms: Annotated[Positive, "step between frames"] = 10.0,
    ) -> None:
        super().__init__()
        self.sample_rate = sample_rate
        self.mel = LogMel(
            sample_rate=sample_rate,
            n_mels=n_mels,
            window_ms=window_ms,
            hop_ms=hop_ms,
            low_hz=0,
            floor=1e-10,
        )
        self.transform = constant(create_dct(coefficients, n_mels, "ortho").T.contiguous())
        names = tuple(f"mfcc_{i}" for i in range(coefficients))
        self.shape = FeatureShape(1, coefficients, self.mel.shape.hop_s, names)

    def forward(self, waveforms: Tensor) -> Tensor:
        """(batch, samples) -> (batch, 1, coefficients, frames)."""
        decibels = self.mel(waveforms) * (10 / math.log(10))
        return self.transform @ decibels.maximum(decibels.amax(dim=(2, 3), keepdim=True) - RANGE_DB)
