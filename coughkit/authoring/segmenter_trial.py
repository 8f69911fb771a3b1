"""Holding a segmenter to its contract."""

import tempfile
from pathlib import Path

import numpy as np

from coughkit.authoring.trial import (
    SOUND_CHECKS,
    Candidate,
    Trial,
    alike,
    bursts,
    elsewhere,
    require,
)
from coughkit.contracts import Array, Segmenter

RATE, OTHER_RATES = 16000, (8000, 44100)
SHORT_S, USUAL_S, LONG_S = (0.0, 0.01, 0.1), 4.0, 120.0


class SegmenterTrial(Trial):
    """Gives the segmenter read-only waveforms, as a run does."""

    checks = (*SOUND_CHECKS, "save and load")

    def __init__(self, candidate: Candidate) -> None:
        super().__init__(candidate)
        self.segmenter: Segmenter = candidate.build()

    def shapes(self) -> None:
        """Spans are in seconds, at whichever rate the front end asks for."""
        clip_s, stride_s = self.segmenter.clip_s, self.segmenter.stride_s
        require(clip_s is None or clip_s > 0, f"clip_s must be above 0 or None, not {clip_s}.")
        require(stride_s > 0, f"stride_s must be above 0, not {stride_s}.")
        for rate in (RATE, *OTHER_RATES):
            self._valid(bursts(USUAL_S, rate), rate)

    def short_input(self) -> None:
        """Down to one sample."""
        for seconds in SHORT_S:
            self._valid(bursts(seconds, RATE))

    def long_input(self) -> None:
        """Minutes."""
        self._valid(bursts(LONG_S, RATE))

    def silent_input(self) -> None:
        """Digital silence, where a level in decibels is not finite."""
        self._valid(np.zeros(round(USUAL_S * RATE), np.float32))

    def independence(self) -> None:
        """One instance cuts every recording of a run, so it must carry nothing between them."""
        used, quiet = self.candidate.build(), 0.1 * bursts(USUAL_S, RATE)
        _spans(used, bursts(USUAL_S, RATE, seed=1))
        require(
            alike(_spans(used, quiet), _spans(self.candidate.build(), quiet)),
            "A recording's spans depend on the recording before it. Keep no state in `spans`.",
        )

    def determinism(self) -> None:
        """A saved model builds the segmenter again from its settings."""
        waveform = bursts(USUAL_S, RATE)
        first = _spans(self.candidate.build(), waveform)
        second = _spans(self.candidate.build(), waveform)
        require(alike(first, second), "The same recording gives other spans the second time.")

    def save_and_load(self) -> None:
        """It cuts alike in a saved model, where the files that it started from are gone."""
        waveform = bursts(USUAL_S, RATE)
        with (
            tempfile.TemporaryDirectory() as folder,
            elsewhere(self.candidate, self.segmenter, Path(folder)) as moved,
        ):
            require(
                alike(_spans(moved.build(), waveform), _spans(self.segmenter, waveform)),
                "It gives other spans once its files have moved. Return them from `kept_files`.",
            )

    def _valid(self, waveform: Array, rate: int = RATE) -> None:
        spans, seconds = _spans(self.segmenter, waveform, rate), len(waveform) / rate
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
