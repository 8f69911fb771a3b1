"""No features at all, for a backbone that has its own."""

from typing import Annotated

from torch import Tensor

from coughkit.contracts.nn import FeatureShape, Frontend
from coughkit.settings import Count


class Waveform(Frontend):
    """Passes the samples through, as one bin with a frame for every sample."""

    def __init__(
        self, *, sample_rate: Annotated[Count, "in Hz; audio is resampled to it"] = 16000
    ) -> None:
        super().__init__()
        self.sample_rate = sample_rate
        self.shape = FeatureShape(1, 1, 1 / sample_rate)

    def forward(self, waveforms: Tensor) -> Tensor:
        """(batch, samples) -> (batch, 1, 1, samples)."""
        return waveforms[:, None, None, :]
