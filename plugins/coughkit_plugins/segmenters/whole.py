"""The whole recording."""

from typing import Annotated

import numpy as np

from coughkit.contracts import Array, Segmenter
from coughkit.settings import Positive


class Whole(Segmenter):
    """The recording as one clip, or as equal pieces where it is longer than `max_s`."""

    def __init__(
        self,
        *,
        max_s: Annotated[Positive, "longest clip"] = 30.0,
        pad: Annotated[bool, "pad every clip with silence to max_s"] = False,
    ) -> None:
        self.max_s = max_s
        self.clip_s = max_s if pad else None

    def spans(self, waveform: Array, sample_rate: int) -> Array:
        """-> (pieces, 2) seconds, covering everything once."""
        seconds = len(waveform) / sample_rate
        edges = np.linspace(0, seconds, int(np.ceil(seconds / self.max_s)) + 1)
        return np.stack([edges[:-1], edges[1:]], axis=1)
