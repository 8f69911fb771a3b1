"""Whether a review's random sample gives the counter's true accuracy, with intervals that cover.

python benchmarks/review_sample.py DATA

DATA holds coughseg and more-non-cough. Real bouts and other real sounds are planted in a quiet
room. A simulated reviewer, who knows where, goes through every stretch with the page's own
requests: answering each mark, and pointing at each cough that has none. The truth is the count
scored against the planted coughs. Samples are then drawn from the reviewed stretches.
"""

import argparse
import contextlib
import csv
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import soundfile

import coughkit
from coughkit.audio.distractors import coloured_noise
from coughkit.contracts import Event, Recording
from coughkit.evaluation.events import Tally, match_onsets, tally, total
from coughkit.reviewing.corrections import Reviewed, sample_metrics
from coughkit.reviewing.counted import open_count
from coughkit.reviewing.decisions import Decisions
from coughkit.reviewing.nights import STRETCH_S
from coughkit.reviewing.outputs import OUTPUTS
from coughkit.reviewing.session import Session
from coughkit.system.results import claim
from coughkit_plugins.datasets.coughseg import CoughSeg

RATE, SLOT_S, NOISY_SLOTS = 16000, 30, 0.3
SAMPLED_MINUTES, SAMPLES = (5, 15, 30), 500


class Room(NamedTuple):
    """Each bout's gain is drawn evenly on a log scale, from `faintest` to 0.5."""

    coughing_slots: float
    faintest: float


ROOMS = {
    "Many coughs, near": Room(0.3, 0.1),
    "Many coughs, some faint": Room(0.3, 0.004),
    "Few coughs, some faint": Room(0.06, 0.004),
}


def write_night(
    path: Path, hours: float, room: Room, bouts: list[Recording], sounds: list[Path]
) -> list[Event]:
    """Returns the planted coughs."""
    rng, planted = np.random.default_rng(0), []
    quiet = 0.002 * coloured_noise(20 * SLOT_S * RATE, rng)
    with soundfile.SoundFile(path, "w", RATE, 1, "PCM_16") as file:
        for start_s in range(0, round(hours * 3600), SLOT_S):
            slot, luck = quiet[rng.integers(19 * SLOT_S * RATE) :][: SLOT_S * RATE], rng.random()
            sound, first = np.zeros(0), rng.integers(15 * RATE)
            if luck < room.coughing_slots:
                bout = bouts[rng.integers(len(bouts))]
                sound = coughkit.read_audio(bout.path)
                planted += [event.shifted(start_s + first / RATE) for event in bout.events or ()]
            elif luck < room.coughing_slots + NOISY_SLOTS:
                sound = coughkit.read_audio(sounds[rng.integers(len(sounds))])[: 15 * RATE]
            gain = np.exp(rng.uniform(np.log(room.faintest), np.log(0.5)))
            file.write(slot + gain * np.pad(sound, (first, len(slot) - first - len(sound))))
    return planted


def review_all(session: Session, planted: list[Event]) -> None:
    """Every stretch of the first night."""
    night: Any = session.open({"night": 0})
    unmarked, marks = [event.start_s for event in planted], []
    for is_counted in (True, False):
        of_kind = [mark for mark in night["marks"] if mark["counted"] == is_counted]
        of_kind.sort(key=lambda mark: mark["start_s"])
        pairs = dict(match_onsets([mark["start_s"] for mark in of_kind], unmarked))
        marks += [m | {"verdict": "cough" if i in pairs else "not"} for i, m in enumerate(of_kind)]
        unmarked = [at_s for place, at_s in enumerate(unmarked) if place not in pairs.values()]
    for stretch in night["stretches"]:
        first_s, last_s = stretch["start_s"], stretch["end_s"]
        for mark in (mark for mark in marks if first_s <= mark["start_s"] < last_s):
            session.decide(mark)
        for at_s in (at_s for at_s in unmarked if first_s <= at_s < last_s):
            with contextlib.suppress(coughkit.CoughkitError):  # it began in another stretch
                session.decide(session.locate(stretch | {"at_s": at_s}) | {"verdict": "cough"})
        session.decide(stretch | {"verdict": "heard"})


def shares(counts: Tally) -> dict[str, float]:
    """Sensitivity and precision."""
    return {
        "sensitivity": counts.hits / (counts.hits + counts.misses),
        "precision": counts.hits / (counts.hits + counts.false_alarms),
    }


def coverage(stretches: list[Tally], truth: dict[str, float], minutes: int) -> list[str]:
    """Cells for each metric, of the samples that define it; and one for the estimates of 1.00."""
    rng, cells, perfect = np.random.default_rng(minutes), [], []
    # Drawn with replacement, or a short night would make it easier than a real one.
    draws = rng.integers(len(stretches), size=(SAMPLES, minutes * 60 // STRETCH_S))
    samples = [sample_metrics([stretches[i] for i in drawn], np.inf) for drawn in draws]
    for name, true in truth.items():
        estimates = [sample[name] for sample in samples if not np.isnan(sample[name]["value"])]
        held = [estimate["low"] <= true <= estimate["high"] for estimate in estimates]
        width = np.median([estimate["high"] - estimate["low"] for estimate in estimates])
        cells.append(f"{np.mean(held):.1%}, {width:.2f} wide")
        perfect += [holds for holds, e in zip(held, estimates, strict=True) if e["value"] == 1]
    return [*cells, f"{sum(perfect)} of {len(perfect)}"]


def main() -> None:
    """Print two Markdown tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--hours", type=float, default=4)
    options = parser.parse_args()
    bouts = [r for r in CoughSeg(root=options.data / "coughseg").recordings() if r.events]
    with (options.data / "more-non-cough/manifest.csv").open(encoding="utf-8") as file:
        sounds = [options.data / "more-non-cough" / row["path"] for row in csv.DictReader(file)]
    whole = ["| Night | Coughs | Sensitivity: true, reviewed | Precision: true, reviewed |"]
    sampled = ["| Night | Sample | Sensitivity covered | Precision covered | Covered at 1.00 |"]
    whole.append("|---|--:|--:|--:|")
    sampled.append("|---|--:|--:|--:|--:|")
    for name, room in ROOMS.items():
        with tempfile.TemporaryDirectory() as scratch:
            audio, out = Path(scratch, "night.wav"), Path(scratch, "count")
            planted = write_night(audio, options.hours, room, bouts, sounds)
            count = coughkit.count(audio, out=out, workers=1)
            counted = open_count(out)
            with claim(out, OUTPUTS, overwrite=True) as folder:
                review_all(Session(counted, folder), planted)
            decisions = Decisions(counted).by_recording()[0]
        stretches = list(Reviewed(counted.files[0], decisions).tallies())
        truth = shares(tally(planted, count.events, 3600 * options.hours))
        reviewed = shares(total(stretches))
        cells = [f"{truth[metric]:.3f}, {reviewed[metric]:.3f}" for metric in truth]
        whole.append(f"| {name} | {len(planted)} | {' | '.join(cells)} |")
        for minutes in SAMPLED_MINUTES:
            cells = coverage(stretches, truth, minutes)
            sampled.append(f"| {name} | {minutes} min | {' | '.join(cells)} |")
    print(*whole, "", *sampled, sep="\n")


if __name__ == "__main__":
    main()
