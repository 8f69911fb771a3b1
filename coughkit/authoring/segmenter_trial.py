"""Holding a segmenter to its contract."""

import numpy as np

from coughkit.authoring.trial import Candidate, SoundTrial, alike, bursts, require
from coughkit.contracts import Array, Segmenter

RATE, OTHER_RATES = 16000, (8000, 44100)


class SegmenterTrial(SoundTrial):
    """Gives the segmenter read-only waveforms, as a run does."""

    checks = (*SoundTrial.checks, "save and load")
    sample_rate, usual_s, long_s = RATE, 4.0, 120.0

    def __init__(self, candidate: Candidate) -> None:
        super().__init__(candidate)
        self.segmenter: Segmenter = candidate.build()

    def shapes(self) -> None:
        """Spans are in seconds, at whichever rate the front end asks for."""
        clip_s, stride_s = self.segmenter.clip_s, self.segmenter.stride_s
        require(clip_s is None or clip_s > 0, f"clip_s must be above 0 or None, not {clip_s}.")
        require(stride_s > 0, f"stride_s must be above 0, not {stride_s}.")
        for rate in (RATE, *OTHER_RATES):
            self.require_valid(bursts(self.usual_s, rate)[None], rate)

    def independence(self) -> None:
        """One instance cuts every recording of a run, so it must carry nothing between them."""
        used, quiet = self.candidate.build(), 0.1 * bursts(self.usual_s, RATE)
        _spans(used, bursts(self.usual_s, RATE, seed=1))
        require(
            alike(_spans(used, quiet), _spans(self.candidate.build(), quiet)),
            "A recording's spans depend on the recording before it. Keep no state in `spans`.",
        )

    def determinism(self) -> None:
        """A saved model builds the segmenter again from its settings."""
        repeats = self._cut_alike(self.candidate.build(), self.candidate.build())
        require(repeats, "The same recording gives other spans the second time.")

    def save_and_load(self) -> None:
        """It cuts alike in a saved model, where the files that it started from are gone."""
        with self.elsewhere(self.segmenter) as (moved, _):
            require(
                self._cut_alike(moved.build(), self.segmenter),
                "It gives other spans once its files have moved. Return them from `kept_files`.",
            )

    def _cut_alike(self, one: Segmenter, other: Segmenter) -> bool:
        (waveform,) = self.sounds(1)
        return alike(_spans(one, waveform), _spans(other, waveform))

    def require_valid(self, waveforms: Array, rate: int = RATE) -> None:
        """Spans, if there are any, are in order and touch the recording."""
        spans, seconds = _spans(self.segmenter, waveforms[0], rate), waveforms.shape[1] / rate
        if spans.size == 0:
            return
        given = f"For {seconds:g} s at {rate} Hz"
        require(spans.shape[1:] == (2,), f"{given}, spans are {spans.shape}, not (clips, 2).")
        starts, ends = spans.T
        require(np.isfinite(spans).all(), f"{given}, a span is NaN or infinite.")
        require((starts < ends).all(), f"{given}, a span does not end after it starts.")
        require((np.diff(starts) >= 0).all(), f"{given}, the spans are not in order.")
        require(
            starts.max() <= seconds and ends.min() >= 0,
            f"{given}, a span lies wholly outside the recording. Spans are in seconds.",
        )


def _spans(segmenter: Segmenter, waveform: Array, rate: int = RATE) -> Array:
    waveform.setflags(write=False)
    return np.asarray(segmenter.spans(waveform, rate), float)
