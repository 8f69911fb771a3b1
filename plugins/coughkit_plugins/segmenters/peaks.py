"""Windows on the loudest moments: how Barata et al.'s phone chooses what to classify."""

from itertools import pairwise
from typing import Annotated

import numpy as np
from annotated_types import Ge, Le

from coughkit.contracts import Array, Segmenter
from coughkit.errors import CoughkitError
from coughkit.settings import Count


class Peaks(Segmenter):
    """Windows centred on the largest samples of each block, at least half a window apart."""

    def __init__(
        self,
        *,
        window_s: Annotated[float, Ge(0.01), Le(600), "length of each window"] = 0.65,
        block_s: Annotated[float, Ge(0.01), Le(600), "length of each block"] = 6.5,
        per_block: Annotated[Count, "most windows in one block"] = 6,
        gate_db: Annotated[
            float | None, Le(0), "skip peaks below this, in dB of full scale"
        ] = -26.0,
    ) -> None:
        if block_s < window_s:
            raise CoughkitError(
                f"peaks needs block_s ({block_s:g}) to be at least window_s ({window_s:g})."
            )
        self.clip_s: float = window_s
        self.stride_s, self.per_block = block_s, per_block
        self.gate = 0.0 if gate_db is None else 10 ** (gate_db / 20)

    def spans(self, waveform: Array, sample_rate: int) -> Array:
        """-> (windows, 2) seconds; those near either end overhang it."""
        gap, block = int(np.ceil(self.clip_s / 2 * sample_rate)), self.stride_s * sample_rate
        edges = (np.arange(np.ceil(len(waveform) / block) + 1) * block).round().astype(int)
        picks = []
        for start, end in pairwise(edges):
            picks += [start + peak for peak in self._largest(np.abs(waveform[start:end]), gap)]
        peaks = np.array(picks, int)
        # A cough on the edge between two blocks is picked in both: keep the louder pick.
        close = np.flatnonzero(np.diff(peaks) < gap)
        heights = np.abs(waveform[peaks])
        peaks = np.delete(peaks, close + (heights[close] >= heights[close + 1]))
        return peaks[:, None] / sample_rate + np.array([-0.5, 0.5]) * self.clip_s

    def _largest(self, heights: Array, gap: int) -> list[int]:
        peaks: list[int] = []
        while len(peaks) < self.per_block and heights.max(initial=0) > self.gate:
            peak = int(heights.argmax())
            peaks.append(peak)
            heights[max(0, peak - gap + 1) : peak + gap] = 0
        return sorted(peaks)
