"""Outputs that find coughs in time, from a score for each window or for each frame."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from coughkit.contracts import Array, Event
from coughkit.outputs.classes import CategoricalOutput
from coughkit.outputs.decoding import decode
from coughkit.outputs.scores import Scored, rounded


@dataclass(frozen=True)
class DetectionOutput(CategoricalOutput):
    """`threshold` decides each window or frame; `decode` and `event_threshold` count coughs."""

    detects = True

    def from_head(self, scores: Array) -> Array:
        """The chance of coughing."""
        return scores[..., 1:]

    def events(self, scored: Scored, seconds: float = np.inf) -> list[Event]:
        """The coughs that `count` would find in a recording with these scores."""
        return decode(scored, self.decode, self.event_threshold, seconds)


@dataclass(frozen=True)
class WindowOutput(DetectionOutput):
    """Its table has a row for each window."""

    kind = "windows"
    level = "window"
    columns = ("start_s", "end_s", "score", "predicted")

    def rows(self, scored: Scored) -> Iterator[dict[str, Any]]:
        for chunk in scored.chunks():
            for span, score in zip(chunk.spans.tolist(), chunk.scores[:, 0], strict=True):
                values = round(span[0], 3), round(span[1], 3), rounded(score)
                yield dict(zip(self.columns, (*values, int(score >= self.threshold)), strict=True))


@dataclass(frozen=True)
class EventOutput(DetectionOutput):
    """Its table has a row for the recording: its highest score, and the coughs in it."""

    kind = "events"
    level = "frame"
    columns = ("score", "predicted", "coughs")

    def rows(self, scored: Scored) -> Iterator[dict[str, Any]]:
        coughs = len(self.events(scored))
        highest = max(chunk.scores[:, -1].max(initial=0) for chunk in scored.chunks())
        yield {"score": rounded(highest), "predicted": int(coughs > 0), "coughs": coughs}
