"""Fine-tuning the counter on six marked nights: what is mined, and memory against their length.

python benchmarks/marked_nights.py DATA

DATA holds coughseg and more-non-cough. Each night is a quiet room with real coughs, marked, and
real sounds that are not coughs. No recording is free of coughs. Ten-hour nights need 21 GB of disk.
"""

import argparse
import csv
import json
import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import soundfile
from counter_speed import measure

from coughkit import read_audio
from coughkit.audio.distractors import coloured_noise
from coughkit.contracts import Array, Recording
from coughkit.system.files import write_csv
from coughkit_plugins.datasets.coughseg import CoughSeg

RATE, NIGHTS, SLOT_S = 16000, 6, 30
COUGHING_SLOTS, NOISY_SLOTS = 0.03, 0.3


def write_night(
    path: Path, hours: float, coughs: list[Recording], sounds: list[Path], seed: int
) -> None:
    """The audio, and its Audacity label track."""
    rng, lines = np.random.default_rng(seed), []
    room = 0.002 * coloured_noise(20 * SLOT_S * RATE, rng)
    others = [read_audio(sound) for sound in sounds]

    def add(slot: Array, sound: Array) -> None:
        slot[2 * RATE :][: len(sound)] += rng.uniform(0.1, 0.6) * sound[: len(slot) - 2 * RATE]

    with soundfile.SoundFile(path, "w", RATE, 1, "PCM_16") as file:
        for start_s in range(0, round(hours * 3600), SLOT_S):
            slot, luck = (
                room[rng.integers(19 * SLOT_S * RATE) :][: SLOT_S * RATE].copy(),
                rng.random(),
            )
            if luck < COUGHING_SLOTS:
                recording = coughs[rng.integers(len(coughs))]
                add(slot, read_audio(recording.path))
                marks = (event.shifted(start_s + 2) for event in recording.events or ())
                lines += [f"{e.start_s:.3f}\t{e.end_s:.3f}\tcough\n" for e in marks]
            elif luck < COUGHING_SLOTS + NOISY_SLOTS:
                add(slot, others[rng.integers(len(others))])
            file.write(slot)
    path.with_suffix(".txt").write_text("".join(lines))


def write_study(folder: Path, data: Path, hours: float) -> None:
    """No two nights share a cough or a sound."""
    folder.mkdir()
    coughs = [r for r in CoughSeg(root=data / "coughseg").recordings() if r.events]
    with (data / "more-non-cough/manifest.csv").open(encoding="utf-8") as file:
        sounds = [data / "more-non-cough" / row["path"] for row in csv.DictReader(file)]
    for n in range(NIGHTS):
        write_night(folder / f"{n}.wav", hours, coughs[n::NIGHTS], sounds[n::NIGHTS], n)
    rows = [(f"{n}.wav", f"patient-{n}", f"{n}.txt") for n in range(NIGHTS)]
    write_csv(folder / "manifest.csv", ("file", "subject", "events"), rows)


def main() -> None:
    """Print a Markdown table. Each row is a whole command, from an empty cache."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--hours", type=float, nargs="+", default=[1, 10])
    parser.add_argument("--set", nargs="*", default=[], help="overrides for the recipe")
    options = parser.parse_args()
    print("| Each night | Peak memory | False positives mined, by epoch | Event F1 |")
    print("|---|---|---|---|")
    for hours in options.hours:
        with tempfile.TemporaryDirectory() as scratch:
            study, out = Path(scratch, "study"), Path(scratch, "run")
            write_study(study, options.data, hours)
            os.environ["COUGHKIT_CACHE"] = f"{scratch}/cache"
            command = ["run", "detection/fine-tune", f"dataset.root={study}", *options.set]
            _, megabytes = measure(
                [sys.executable, "-m", "coughkit", *command, "--out", str(out)],
                os.sched_getaffinity(0),
            )
            metrics = json.loads((out / "metrics.json").read_text())
        mined = [row.get("hard_negatives", 0) for row in metrics["training"][0]["history"]]
        f1 = metrics["tasks"]["cough"]["events"]["metrics"]["f1"]["value"]
        print(f"| {hours:g} h | {megabytes:,.0f} MB | {', '.join(map(str, mined))} | {f1:.2f} |")
        sys.stdout.flush()


if __name__ == "__main__":
    main()
