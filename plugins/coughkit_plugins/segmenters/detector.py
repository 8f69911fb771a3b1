"""Clips where a trained counter finds coughs."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

import numpy as np

from coughkit.audio.reader import array_blocks
from coughkit.contracts import Array, Segmenter
from coughkit.counting.stream import StreamingCounter
from coughkit.inference.saved import SHIPPED_NAMES, load_model
from coughkit.settings import NonNegative, Positive, Share


class Detector(Segmenter):
    """One clip for each cough that a counter finds: the shipped one, or any detection model."""

    def __init__(
        self,
        *,
        model: Annotated[
            str, "a saved model's folder, or a shipped counter's name; 'counter' is the newest"
        ] = "counter",
        clip_s: Annotated[Positive, "length of each clip"] = 0.6,
        lead_s: Annotated[NonNegative, "seconds kept before the onset"] = 0.05,
        threshold: Annotated[
            Share | None, "lowest score that is a cough; the model's own if null"
        ] = None,
    ) -> None:
        self.model = load_model(model)
        self.clip_s: float = clip_s
        self.lead_s, self.threshold = lead_s, threshold

    def kept_files(self) -> Mapping[str, Path]:
        """A detector of the user's own, so that the model works without it."""
        return {} if self.model.name in SHIPPED_NAMES else {"model": self.model.folder}

    def spans(self, waveform: Array, sample_rate: int) -> Array:
        counter = StreamingCounter(self.model, threshold=self.threshold, threads=1)
        blocks = array_blocks(waveform, sample_rate, counter.sample_rate)
        onsets = np.array([event.start_s for event in counter.events_in(blocks)])
        starts = np.maximum(onsets - self.lead_s, 0)
        return np.stack([starts, starts + self.clip_s], axis=1)
