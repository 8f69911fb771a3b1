"""How often adding a missed cough in a review takes the cough that was meant, in real bouts.

python benchmarks/review_pointing.py DATA

DATA holds coughseg. Each cough that starts within a second of another is tried five times in each
way. It is right if the new mark is within 0.25 s of its onset, and nearer to it than to any other.
"""

import argparse
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from coughkit import read_audio
from coughkit.audio.clips import cut
from coughkit.contracts import Array, Event
from coughkit.reviewing import pointing
from coughkit_plugins.datasets.coughseg import CoughSeg

RATE, TRIES, BOUT_S = 16000, 5, 1.0


def sounds_around(audio: Array, at_s: float) -> list[pointing.Sound]:
    """From as much audio as a review gives it."""
    zero_s = at_s - pointing.CONTEXT_S
    clip = cut(audio, round(zero_s * RATE), round(2 * pointing.CONTEXT_S * RATE))
    return pointing.sounds_in(clip, RATE, zero_s)


def steepest_rise(audio: Array, at_s: float) -> float:
    """A simpler rule, for comparison: the steepest rise from 0.8 to 0.1 s before the key."""
    times = np.arange(at_s - 0.84, at_s - 0.1, 0.01)
    levels = np.array([np.linalg.norm(cut(audio, round(t * RATE), 640)) for t in times])
    return times[4 + np.argmax(levels[4:] - levels[:-4])]


def tries(
    audio: Array, cough: Event, others: list[float], rng: np.random.Generator
) -> Iterator[tuple[str, float | None]]:
    """Each way of adding this cough, with the onset that it takes, if any."""
    clicks = {
        "A click within 0.05 s of its start": cough.start_s + rng.uniform(-0.05, 0.05),
        "A click anywhere in its first half": rng.uniform(
            cough.start_s, (cough.start_s + cough.end_s) / 2
        ),
    }
    for way, at_s in clicks.items():
        yield way, pointing.missed_cough(sounds_around(audio, at_s), at_s, None, others)[0]
    at_s = cough.start_s + rng.uniform(0.25, 0.7)
    for way, marked in (("its neighbours marked", others), ("none of the bout marked", [])):
        sound = pointing.sound_before(sounds_around(audio, at_s), at_s, marked)
        yield f"The key 0.25 to 0.7 s after it, {way}", sound and sound.start_s
    yield "The same key, taking the steepest rise instead", steepest_rise(audio, at_s)


def main() -> None:
    """Print a Markdown table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    options = parser.parse_args()
    recordings = [r for r in CoughSeg(root=options.data / "coughseg").recordings() if r.events]
    rng, coughs = np.random.default_rng(0), 0
    outcomes: dict[str, Counter[str]] = defaultdict(Counter)
    for recording in recordings:
        audio, events = read_audio(recording.path), recording.events or ()
        for cough in events:
            others = [event.start_s for event in events if event is not cough]
            if not any(abs(onset - cough.start_s) < BOUT_S for onset in others):
                continue
            coughs += 1
            for _ in range(TRIES):
                for way, taken_s in tries(audio, cough, others, rng):
                    outcomes[way][outcome(taken_s, cough.start_s, others)] += 1
    columns = ("That cough", "A neighbour", "Elsewhere", "Nothing")
    print(f"| {coughs} coughs in bouts | {' | '.join(columns)} |\n|---|--:|--:|--:|--:|")
    for way, counts in outcomes.items():
        print(f"| {way} | {' | '.join(f'{counts[c] / counts.total():.0%}' for c in columns)} |")


def outcome(taken_s: float | None, meant_s: float, others: list[float]) -> str:
    """A column of the table."""
    if taken_s is None:
        return "Nothing"
    nearest_s = min([meant_s, *others], key=lambda onset: abs(onset - taken_s))
    if abs(nearest_s - taken_s) > 0.25:
        return "Elsewhere"
    return "That cough" if nearest_s == meant_s else "A neighbour"


if __name__ == "__main__":
    main()
