"""Which parts of a stream were really monitored. A dead microphone is not a quiet patient."""

from collections.abc import Iterable, Sequence

import numpy as np

from coughkit.audio.decoding import STEP_OF_16_BITS, Span, listed_spans
from coughkit.audio.reader import AudioReader
from coughkit.contracts import Array

DEAD_S = 30.0  # a real room is never this still for this long
DEAD_WHOLE_S = 2.0  # enough, if the stream holds nothing else: a recorder may write short files
FRAME_S = 0.1
DEAD_STEPS = 5  # peak to peak: the last bit's noise, with room for dither and resampling
GATE_ADVICE = "If the recorder has a noise gate, add --noise-gate"


class Hearing:
    """Feed it a mono stream at `sample_rate`, in any blocks, and ask what was `unmonitored`.

    That is `DEAD_S` or more of digital silence, a stream of nothing else, and the gaps in the file
    that `reader` reads. With `noise_gate`, or a file that says it has one, silence is a quiet room.
    """

    def __init__(
        self, sample_rate: int, noise_gate: bool = False, reader: AudioReader | None = None
    ) -> None:
        self._rate, self._told_of_gate, self._reader = sample_rate, noise_gate, reader
        self._frame = round(FRAME_S * sample_rate)
        self._partial = np.zeros(0, np.float32)
        self._judged = self._still_from = 0  # samples
        self._closed: list[Span] = []
        self._finished = False

    def feed(self, block: Array) -> None:
        """Add (samples,)."""
        samples = np.append(self._partial, block)
        whole = len(samples) - len(samples) % self._frame
        self._judge(samples[:whole].reshape(-1, self._frame))
        self._partial = samples[whole:].copy()

    def finish(self) -> None:
        """End the stream."""
        if len(self._partial):
            self._judge(self._partial[None])
        self._partial, self._finished = self._partial[:0], True

    @property
    def _noise_gate(self) -> bool:
        return self._told_of_gate or bool(self._reader and self._reader.is_gated)

    @property
    def is_silent(self) -> bool:
        """Whether nothing at all has sounded."""
        return self._still_from == 0

    @property
    def is_dead(self) -> bool:
        """Whether the stream is now in a silence that does not count."""
        is_long = self._judged - self._still_from >= DEAD_S * self._rate
        is_all = self._finished and self.is_silent and self._judged >= DEAD_WHOLE_S * self._rate
        return (is_long or is_all) and not self._noise_gate

    @property
    def decided_s(self) -> float:
        """Nothing that is still to come changes what was `unmonitored` before this time."""
        is_open = not (self._finished or self._noise_gate or self.is_dead)
        return (self._still_from if is_open else self._judged) / self._rate

    @property
    def silences(self) -> list[Span]:
        """The long stretches of digital silence so far."""
        current = [self._span(self._still_from, self._judged)] if self.is_dead else []
        return self._closed + current

    @property
    def unmonitored(self) -> list[Span]:
        """The silences and the gaps so far, in order and apart."""
        end_s, merged = self._judged / self._rate, list[Span]()
        gaps = self._reader.gaps if self._reader else []
        for start_s, stop_s in sorted([*self.silences, *(gap for gap in gaps if gap[0] < end_s)]):
            if merged and start_s <= merged[-1][1]:
                start_s, earlier_s = merged.pop()
                stop_s = max(stop_s, earlier_s)
            merged.append((start_s, min(stop_s, end_s)))
        return merged

    def warnings(self) -> list[str]:
        """About the silences of a finished stream, to follow its name. A reader tells of gaps."""
        if self.is_silent:
            counted = ", so none of it counts as monitored" if self.is_dead else ""
            return [f"is silent throughout{counted}; check the microphone and the channel"]
        gaps = self._reader.gaps if self._reader else []
        muted = [span for span in self.silences if monitored_seconds(gaps, *span) > 1]
        if not muted:
            return []
        return [
            f"holds only digital silence {listed_spans(muted)} into the recording, as from a muted "
            f"or dead microphone. That time does not count as monitored. {GATE_ADVICE}"
        ]

    def _judge(self, frames: Array) -> None:
        step = self._reader.step if self._reader else STEP_OF_16_BITS
        sounding = np.flatnonzero(frames.max(axis=1) - frames.min(axis=1) > DEAD_STEPS * step)
        if len(sounding):
            ends = self._judged + sounding * frames.shape[1]
            starts = np.append(self._still_from, ends[:-1] + frames.shape[1])
            is_long = (ends - starts >= DEAD_S * self._rate) & (not self._noise_gate)
            self._closed += map(self._span, starts[is_long].tolist(), ends[is_long].tolist())
            self._still_from = int(ends[-1]) + frames.shape[1]
        self._judged += frames.size

    def _span(self, start: int, end: int) -> Span:
        return start / self._rate, end / self._rate


def monitored_seconds(
    unmonitored: Iterable[Sequence[float]], start_s: float, end_s: float
) -> float:
    """The seconds from `start_s` to `end_s` that lie in none of these separate spans."""
    lost = sum(max(0.0, min(end_s, stop) - max(start_s, start)) for start, stop in unmonitored)
    return max(0.0, round(end_s - start_s - lost, 6))
