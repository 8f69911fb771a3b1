"""Small data and recipes that several test modules share."""

import csv
from pathlib import Path

import numpy as np
import soundfile

from coughkit.contracts import Recording
from coughkit.data.cache import CachedAudio
from coughkit.data.cohort import CohortRecording

FAINT = 0.0005  # synthetic bursts are no real coughs, but the counter has peaks this high for them
TINY = {
    "dataset": {"name": "synthetic", "subjects": 16, "per_subject": 1, "seconds": 2},
    "split": {"test": 0.25, "validation": 0.25},
    "backbone": {"name": "counter", "channels": [4, 4, 4], "width": 8, "dilations": [1]},
    "heads": {"disease": {"name": "linear"}},
    "train": {"epochs": 2, "batch_size": 4, "accelerator": "cpu"},
    "evaluate": {"bootstrap": 10, "errors": 0},
}


def noise(seconds=0.2, seed=0, rate=16000):
    return np.random.default_rng(seed).uniform(-0.3, 0.3, int(seconds * rate)).astype(np.float32)


def write_noise(path, seed=0, seconds=0.2, rate=16000):
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, np.round(noise(seconds, seed, rate) * 32767).astype(np.int16), rate)
    return path


def read_csv(path):
    with Path(path).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def paper_item(name, subject, **facts):
    """An item with no audio behind it."""
    audio = CachedAudio("", name, name, 16000, 16000, 16000, 1, 0.5, [])
    return CohortRecording(name, subject, Recording(Path(name), subject, **facts), audio)


def calls_to(monkeypatch, owner, name):
    """A list that gains the arguments of each call."""
    calls, original = [], getattr(owner, name)

    def counted(*arguments):
        calls.append(arguments)
        return original(*arguments)

    monkeypatch.setattr(owner, name, counted)
    return calls
