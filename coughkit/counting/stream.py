"""The one streaming counter: behind `count`, `monitor` and the `detector` segmenter."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np

from coughkit.contracts import Array, Event
from coughkit.errors import CoughkitError
from coughkit.inference.pieces import PIECE_S, ScoreStream
from coughkit.inference.saved import SHIPPED, SavedModel, load_model
from coughkit.outputs.decoding import Decoder
from coughkit.outputs.scores import Scored


class StreamingCounter:
    """Finds coughs in one stream of mono float32 audio at `sample_rate`, fed in any blocks.

    piece_s: how much is scored at once; small for a live count, large for speed.
    on_scores: called with the scores in time as they come.
    """

    def __init__(
        self,
        model: SavedModel | Path | str = SHIPPED,
        *,
        threshold: float | None = None,
        piece_s: float = PIECE_S,
        threads: int = 1,
        on_scores: Callable[[Scored], None] | None = None,
    ) -> None:
        model = load_model(model)
        task = model.detection_task()
        self.threshold = task.event_threshold if threshold is None else threshold
        if not 0 < self.threshold <= 1:
            raise CoughkitError(f"The threshold must be above 0 and at most 1, not {threshold}.")
        self.sample_rate = model.sample_rate
        self._decoder, self._on_scores = Decoder(task.decode, self.threshold), on_scores
        self._stream = ScoreStream(model.detector, piece_s, threads)

    @property
    def seconds(self) -> float:
        """How much audio has been fed."""
        return self._stream.seconds

    @property
    def settled_s(self) -> float:
        """Every cough that starts before this has been returned."""
        waiting, shift_s = self._decoder.unsettled.spans[:1, 0], self._decoder.rule.shift_s or 0
        return max(0.0, float(np.min(waiting, initial=self._stream.scored_s)) + min(shift_s, 0))

    def feed(self, block: Array) -> list[Event]:
        """Add (samples,) of audio; returns the coughs that are now certain, in order."""
        block = np.asarray(block)
        if block.dtype.kind != "f" or block.size != len(block):
            raise CoughkitError(f"Feed mono floats from -1 to 1, not {block.dtype} {block.shape}.")
        return self._decode(self._stream.feed(block.ravel()), final=False)

    def finish(self) -> list[Event]:
        """End the stream; returns the last coughs."""
        return self._decode(self._stream.finish(), final=True)

    def events_in(self, blocks: Iterable[Array]) -> Iterator[Event]:
        """Feed every block and finish."""
        for block in blocks:
            yield from self.feed(block)
        yield from self.finish()

    def _decode(self, fresh: Scored, final: bool) -> list[Event]:
        if not final and len(fresh) == 0:
            return []
        if self._on_scores:
            self._on_scores(fresh)
        return self._decoder.feed(fresh, self.seconds, final)
