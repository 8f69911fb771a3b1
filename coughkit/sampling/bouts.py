"""Made-up bouts: quick runs of short, light coughs, as children and the ill give them."""

from collections.abc import Sequence

import numpy as np
import soxr

from coughkit.audio.clips import cut
from coughkit.contracts import COUGH, Array, Event

LEAD_S = 0.02  # a mark may be a little late for the burst that it marks
SHORTEST_GAP_S, LONGEST_GAP_S = 0.17, 0.45


def made_up_bout(
    source: Array, events: Sequence[Event], length: int, sample_rate: int, rng: np.random.Generator
) -> tuple[Array, list[Event]]:
    """`length` samples with a run of the starts of `source`'s marked coughs, and its marks."""
    coughs = [event for event in events if event.label == COUGH]
    clip, marks = np.zeros(length, np.float32), []
    at_s, gap_s = rng.uniform(0.1, 0.5) * length / sample_rate, rng.uniform(0.2, 0.38)
    level, speed = 1.0, 1.0
    for _ in range(rng.integers(3, 10)):
        step_s = float(np.clip(gap_s * rng.uniform(0.85, 1.2), SHORTEST_GAP_S, LONGEST_GAP_S))
        if at_s + step_s > length / sample_rate:
            break
        cough = coughs[rng.integers(len(coughs))]
        lasts_s = min(max(cough.end_s - cough.start_s, 0.1), step_s * rng.uniform(0.6, 1.0))
        first = round((cough.start_s - LEAD_S) * sample_rate)
        burst = cut(source, first, round((LEAD_S + lasts_s) * speed * sample_rate))
        burst = soxr.resample(burst, sample_rate * speed, sample_rate, "QQ")
        times = np.arange(len(burst)) / sample_rate - LEAD_S
        burst *= np.interp(times, [-LEAD_S, -LEAD_S / 2, 0.4 * lasts_s, lasts_s], [0, 1, 1, 0]) ** 2
        clip += level * cut(burst, -round((at_s - LEAD_S) * sample_rate), length)
        marks.append(Event(at_s, at_s + lasts_s))
        # The breath runs out, so each is a little weaker than the last.
        at_s, level = at_s + step_s, level * rng.uniform(0.65, 1.1)
        speed *= rng.uniform(0.96, 1.04)
    return clip, marks
