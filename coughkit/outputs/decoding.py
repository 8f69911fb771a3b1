"""From scores in time to timed coughs."""

import math
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from coughkit.contracts import Event
from coughkit.outputs.scores import Scored
from coughkit.settings import Count, NonNegative, Positive, Share

END_ACTIVITY = 0.35
MIN_COUGH_S, MAX_COUGH_S = 0.1, 1.2
MAX_UNSETTLED_ROWS = 100_000
KEYS_OF_METHOD = {
    "onsets": ("min_gap_s",),
    "runs": ("smooth", "min_windows", "follow_margin", "split_after", "shift_s", "max_step_s"),
    "each": ("shift_s",),
}


@dataclass(frozen=True)
class Decoding:
    """A task's `decode` section."""

    method: Annotated[
        Literal["onsets", "runs", "each"],
        "a cough for each onset peak, each run of windows over the threshold, or each such window",
    ] = "runs"
    min_gap_s: Annotated[Positive, "onsets: a peak must be the highest this far to either side"] = (
        0.13
    )
    smooth: Annotated[Count, "runs: median of this many windows first"] = 1
    min_windows: Annotated[Count, "runs: shorter ones are dropped"] = 1
    follow_margin: Annotated[
        Share, "runs: keep a short one if the next window is this near the threshold"
    ] = 0.0
    split_after: Annotated[Count | None, "runs: a longer one is two coughs"] = None
    shift_s: Annotated[
        float | None,
        "runs, each: from the first window's centre to the onset; null chooses it on "
        "validation data",
    ] = None
    max_step_s: Annotated[
        NonNegative, "runs: windows further apart are not consecutive; 0 takes the segmenter's step"
    ] = 0.0


class Decoder:
    """Decodes scores as they arrive. The coughs do not depend on how the scores are cut up."""

    def __init__(self, rule: Decoding, threshold: float) -> None:
        self.rule, self.threshold = rule, threshold
        self.unsettled = Scored.join([])
        """The rows that may yet be part of a cough."""

    def feed(self, fresh: Scored, seconds: float, final: bool = False) -> list[Event]:
        """The coughs that are now certain, in a recording that lasts `seconds` so far."""
        scored = Scored.join([self.unsettled, fresh])
        rows = len(scored)
        if not final and len(self.unsettled) < MAX_UNSETTLED_ROWS:
            rows = settled_rows(scored, self.rule, self.threshold)
        self.unsettled = scored[rows:]
        return _decode(scored[:rows], self.rule, self.threshold, seconds)


def decode(
    scored: Scored, rule: Decoding, threshold: float, seconds: float = np.inf
) -> list[Event]:
    """The coughs in `scored`, kept inside a recording that lasts `seconds`."""
    decoder, left, events = Decoder(rule, threshold), len(scored), []
    for chunk in scored.chunks():
        left -= len(chunk)
        events += decoder.feed(chunk, seconds, final=not left)
    return events


def _decode(scored: Scored, rule: Decoding, threshold: float, seconds: float) -> list[Event]:
    if len(scored) == 0:
        return []
    coughs = {"onsets": _onsets, "runs": _runs, "each": _each}[rule.method](scored, rule, threshold)
    events = []
    for start, end, score in coughs:
        start = min(max(start, 0.0), max(seconds - 0.01, 0.0))
        end = min(max(end, start + MIN_COUGH_S), seconds)
        events.append(Event(round(float(start), 3), round(float(end), 3), score=_floored(score)))
    return events


def settled_rows(scored: Scored, rule: Decoding, threshold: float) -> int:
    """How many rows can be decoded now, whatever comes next: up to the last quiet stretch."""
    if rule.method == "each" or len(scored) == 0:
        return len(scored)
    if rule.method == "onsets":
        guard = _reach(scored, rule) + 2
        quiet = (scored.scores[:, 0] < END_ACTIVITY) & (scored.scores[:, 1] < threshold)
    else:
        guard = rule.smooth
        quiet = scored.scores[:, 0] < threshold - rule.follow_margin
    if len(quiet) < 2 * guard:
        return 0
    stretches = np.flatnonzero(sliding_window_view(quiet, 2 * guard).all(axis=1))
    return int(stretches[-1]) + guard if len(stretches) else 0


def _floored(score: float) -> float:
    """Four decimals, rounded down, so that a threshold applied later picks the same coughs."""
    return math.floor(float(score) * 10_000 + 1e-3) / 10_000


def _reach(scored: Scored, rule: Decoding) -> int:
    return max(1, round(rule.min_gap_s / (scored.spans[0, 1] - scored.spans[0, 0])))


def _onsets(scored: Scored, rule: Decoding, threshold: float) -> list[tuple[float, float, float]]:
    activity, onset = scored.scores[:, 0], scored.scores[:, 1]
    reach = _reach(scored, rule)
    above = np.flatnonzero(onset >= threshold)
    near = sliding_window_view(np.pad(onset, reach, constant_values=-1), 2 * reach + 1)[above]
    peaks = above[near.argmax(axis=1) == reach]
    coughs = []
    for peak, following in zip(peaks, [*peaks[1:], len(onset)], strict=False):
        start, last = scored.spans[peak].mean(), peak
        while (
            last + 1 < following
            and scored.spans[last + 1, 1] - start < MAX_COUGH_S
            and (activity[last + 1] >= END_ACTIVITY or last - peak < 2)
        ):
            last += 1
        coughs.append((start, scored.spans[last, 1], onset[peak]))
    return coughs


def _runs(scored: Scored, rule: Decoding, threshold: float) -> list[tuple[float, float, float]]:
    scores, centres = scored.scores[:, 0], scored.times
    if rule.smooth > 1:
        padded = np.pad(scores, (rule.smooth // 2, (rule.smooth - 1) // 2))
        scores = np.median(sliding_window_view(padded, rule.smooth), axis=1)
    adjoins_next = np.append(np.diff(centres) <= 1.5 * (rule.max_step_s or np.inf), False)
    above = scores >= threshold
    continues = above & adjoins_next & np.append(above[1:], False)
    firsts = np.flatnonzero(above & ~np.append(False, continues[:-1]))
    coughs = []
    for first, last in zip(firsts, np.flatnonzero(above & ~continues), strict=True):
        length = last - first + 1
        followed = adjoins_next[last] and scores[last + 1] >= threshold - rule.follow_margin
        if length + followed < rule.min_windows:
            continue
        halves = 2 if rule.split_after and length > rule.split_after else 1
        for rows in np.array_split(np.arange(first, last + 1), halves):
            start = centres[rows[0]] + (rule.shift_s or 0)
            end = start + centres[rows[-1]] - centres[rows[0]] + rule.max_step_s
            coughs.append((start, end, scores[rows].max()))
    return coughs


def _each(scored: Scored, rule: Decoding, threshold: float) -> list[tuple[float, float, float]]:
    kept = scored[scored.scores[:, 0] >= threshold]
    return list(
        zip(kept.times + (rule.shift_s or 0), kept.spans[:, 1], kept.scores[:, 0], strict=True)
    )
