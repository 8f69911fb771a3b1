"""`count --patients` on a ward of 20 patients with 7 short nights each, and on ten times that.

python benchmarks/patient_nights.py DATA

DATA holds coughseg. Each night is a minute of real coughs, cut into two files.
"""

import argparse
import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import soundfile
from counter_speed import measure

from coughkit import read_audio
from coughkit_plugins.datasets.coughseg import CoughSeg

RATE, NIGHTS, FILE_S = 16000, 7, 30


def main() -> None:
    """Print a Markdown table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    recordings = list(CoughSeg(root=parser.parse_args().data / "coughseg").recordings())[:70]
    sound = np.resize(
        np.concatenate([read_audio(r.path) for r in recordings]), (2 * NIGHTS, FILE_S * RATE)
    )
    print("| Patients | Files | Time | Peak memory |\n|--:|--:|--:|--:|")
    for patients in (20, 200):
        with tempfile.TemporaryDirectory() as scratch:
            ward = Path(scratch, "ward")
            for patient in range(patients):
                (ward / f"p{patient}").mkdir(parents=True)
                for number, part in enumerate(sound):
                    name = f"202603{1 + number // 2:02d}_2330{FILE_S * (number % 2):02d}.wav"
                    if patient:
                        os.link(ward / "p0" / name, ward / f"p{patient}" / name)
                    else:
                        soundfile.write(ward / "p0" / name, part, RATE, "PCM_16")
            command = [sys.executable, "-m", "coughkit", "count", str(ward), "--patients"]
            command += ["--workers", "1", "--out", f"{scratch}/out"]
            seconds, megabytes = measure(command, os.sched_getaffinity(0))
        print(f"| {patients} | {patients * len(sound):,} | {seconds:.0f} s | {megabytes:.0f} MB |")


if __name__ == "__main__":
    main()
