"""Windows at a fixed step."""

from typing import Annotated

import numpy as np
from annotated_types import Ge, Le

from coughkit.audio.clips import cut_span
from coughkit.contracts import Array, Segmenter


class Sliding(Segmenter):
    """Windows of `window_s` every `hop_s`; the last is padded with silence, so nothing is lost."""

    def __init__(
        self,
        *,
        window_s: Annotated[float, Ge(0.01), Le(600), "length of each window"] = 1.0,
        hop_s: Annotated[
            float | None, Ge(0.001), Le(600), "step between windows; half a window if null"
        ] = None,
        gate_db: Annotated[
            float | None, Le(0), "skip windows whose peak is below this, in dB of full scale"
        ] = None,
    ) -> None:
        self.clip_s: float = window_s
        self.stride_s = hop_s or window_s / 2
        self.gate_db = gate_db

    def spans(self, waveform: Array, sample_rate: int) -> Array:
        beyond_first = max(0.0, len(waveform) / sample_rate - self.clip_s)
        starts = np.arange(int(np.ceil(beyond_first / self.stride_s - 1e-9)) + 1) * self.stride_s
        spans = np.stack([starts, starts + self.clip_s], axis=1)
        if self.gate_db is None:
            return spans
        peaks = [np.abs(cut_span(waveform, span, sample_rate, None)).max() for span in spans]
        return spans[np.array(peaks) > 10 ** (self.gate_db / 20)]
