"""Cuts what the counter has settled into batches."""

import math
import re
from collections.abc import Sequence
from typing import Protocol

from coughkit.audio.decoding import Span
from coughkit.contracts import Event
from coughkit.ward.device.timing import Stream, steady_s
from coughkit.ward.protocol import MAX_MODEL_NAME, Batch, Candidate

SAVE_EVERY_S = 10.0  # spares an SD card; a cough is saved at once


class Destination(Protocol):
    """Takes a batch for every `every_s` of a stream."""

    every_s: float

    def put(self, batch: Batch, ready: bool) -> None:
        """One that is not `ready` is still growing, and the next call replaces it."""


class Batcher:
    """For one stream. It saves the growing batch too, so that a kill loses only seconds."""

    def __init__(
        self, stream: Stream, destination: Destination, threshold: float, model: str | None = None
    ) -> None:
        self._model = model and re.sub(r"[\x00-\x1f\x7f\ud800-\udfff]", "?", model[:MAX_MODEL_NAME])
        self._stream, self._put, self._threshold = stream, destination.put, threshold
        self._every_ms = round(destination.every_s * 1000)
        self._from_ms = 0
        self._candidates: list[Candidate] = []
        self._saved_s = steady_s()

    def add(
        self,
        events: list[Event],
        settled_s: float,
        unmonitored: Sequence[Span] = (),
        last: bool = False,
    ) -> None:
        """Take new candidates; all that start before `settled_s` have now been given.

        No batch covers the `unmonitored` spans, which are in order.
        """
        self._candidates += [
            Candidate(at_ms=round(event.start_s * 1000), score=event.score or 0.0)
            for event in events
        ]
        for start_s, end_s in (span for span in unmonitored if span[0] < settled_s):
            self._advance(start_s, last=True)
            self._from_ms = max(self._from_ms, round(min(end_s, settled_s) * 1000))
        coughed = any((event.score or 0) >= self._threshold for event in events)
        self._advance(settled_s, last, coughed)

    def _advance(self, settled_s: float, last: bool, coughed: bool = False) -> None:
        settled_ms = math.floor(settled_s * 1000 + 1e-6)
        while settled_ms >= self._from_ms + self._every_ms:
            self._save(self._from_ms + self._every_ms, ready=True)
        due = last or coughed or steady_s() - self._saved_s >= SAVE_EVERY_S
        if due and settled_ms > self._from_ms:
            self._save(settled_ms, ready=last)

    def _save(self, to_ms: int, ready: bool) -> None:
        # An onset can be placed a moment before the sound that ends a silence.
        inside = [
            Candidate(at_ms=max(candidate.at_ms, self._from_ms), score=candidate.score)
            for candidate in self._candidates
            if candidate.at_ms < to_ms
        ]
        batch = Batch(
            stream=self._stream.id,
            origin_ms=max(round(self._stream.origin_utc_s * 1000), 0),
            by_device_clock=self._stream.live,
            from_ms=self._from_ms,
            to_ms=to_ms,
            threshold=float(self._threshold),
            candidates=inside,
            model=self._model or None,
        )
        self._put(batch, ready)
        self._saved_s = steady_s()
        if ready:
            self._from_ms = to_ms
            self._candidates = [
                candidate for candidate in self._candidates if candidate.at_ms >= to_ms
            ]
