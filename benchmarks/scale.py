"""Time and memory at ten times the work, and where a training epoch's time goes.

python benchmarks/scale.py
"""

import os
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

from counter_speed import measure

SIZES = {"Base": (60, 4), "10 times the recordings": (600, 4), "10 times the length": (60, 40)}
PROFILED = {
    "covid/quick": ["heads.covid.label=disease"],
    "covid/coughvid": ["heads.covid.label=disease"],
    "detection/counter": ["train.clips_per_epoch=640", "train.hard_negatives=0"],
}


def growth(folder: str) -> None:
    """Whole commands on synthetic data, each from an empty cache."""
    print("| Data | audit | run (one epoch) | count |\n|---|---|---|---|")
    for index, (name, (subjects, seconds)) in enumerate(SIZES.items()):
        os.environ["COUGHKIT_CACHE"] = cache = f"{folder}/{index}"
        data = [
            f"dataset.subjects={subjects}",
            f"dataset.seconds={seconds}",
            "dataset.per_subject=1",
        ]
        commands = [
            ["audit", "synthetic", *data],
            ["run", "demo", *data, "train.epochs=1"],
            ["count", f"{cache}/synthetic", "--workers=1"],
        ]
        costs = [
            measure(
                [sys.executable, "-m", "coughkit", *words, "--out", f"{cache}/{words[0]}"],
                os.sched_getaffinity(0),
            )
            for words in commands
        ]
        print(
            f"| {name} | {' | '.join(f'{wall:.1f} s, {size:.0f} MB' for wall, size in costs)} |",
            flush=True,
        )


def profile(folder: str) -> None:
    """One process with no loader workers, so that nothing overlaps."""
    from coughkit.experiment.fitting import splits_of
    from coughkit.experiment.members import train_member
    from coughkit.experiment.preparation import prepare
    from coughkit.recipe.loading import load_recipe
    from coughkit.sampling.samplers import Sampler
    from coughkit.training.supervised import Supervised

    spent: Counter[str] = Counter()

    def timed(owner: type, method: str) -> None:
        original: Callable = getattr(owner, method)

        def wrapper(*arguments: Any) -> Any:
            started = time.perf_counter()
            result = original(*arguments)
            spent[method] += time.perf_counter() - started
            return result

        setattr(owner, method, wrapper)

    for owner, method in (
        (Sampler, "__getitem__"),
        (Supervised, "prepare"),
        (Supervised, "training_step"),
    ):
        timed(owner, method)
    print(
        "\n| Recipe | Loading and waveform augmentation | Features and their augmentation | "
        "Model |\n|---|---|---|---|"
    )
    for name, changes in PROFILED.items():
        small = [
            "dataset.name=synthetic",
            "split.method=holdout",
            "split.stratify=[]",
            "evaluate.by=[]",
            "train.epochs=2",
        ]
        experiment = prepare(load_recipe(name, [*small, *changes]))
        spent.clear()
        train_member(experiment, splits_of(experiment, 1)[0], 0, Path(folder, name))
        parts = spent["__getitem__"], spent["prepare"], spent["training_step"] - spent["prepare"]
        print(
            f"| {name} | {' | '.join(f'{part / sum(parts):.0%}' for part in parts)} |", flush=True
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        growth(scratch)
        profile(scratch)
