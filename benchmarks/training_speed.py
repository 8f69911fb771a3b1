"""coughkit's training beside a plain PyTorch loop, on an idle machine and on a busy one.

    python benchmarks/training_speed.py data/covid19-cough

Both train the same network on the same crops of the same recordings, and score the validation part
after each epoch. The plain loop holds its audio in memory and saves nothing. Each run is a new
process, timed from when its libraries are loaded and its audio is decoded.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

WAYS = ("coughkit", "plain")
MODELS = {
    "The counter's CNN, 6 epochs": ["train.epochs=6"],
    "ResNet-18, 1 epoch": ["train.epochs=1", "backbone.name=timm", "backbone.model=resnet18"],
}


def plain_loop(experiment: Any) -> None:
    """What one would write by hand."""
    import torch

    from coughkit.experiment.starting import starting_network

    fold, settings, task = experiment.folds[0], experiment.recipe.train, experiment.tasks["covid"]
    train, val = (experiment.items(rows) for rows in (fold.train, fold.val))
    audio, held_out = ([torch.tensor(i.audio.waveform()) for i in part] for part in (train, val))
    labels = torch.tensor(
        [task.output.classes.index(item.recording.labels["covid"]) for item in train]
    )
    length = round(settings.crop_s * train[0].audio.sample_rate)

    def crop(waveform: Any) -> Any:
        waveform = waveform.repeat(-(-length // len(waveform)))
        start = int(torch.randint(len(waveform) - length + 1, ()))
        return waveform[start : start + length]

    network = starting_network(experiment.recipe, experiment.spec, 0)
    head, optimiser = network.torch_heads["covid"], torch.optim.AdamW(network.parameters())
    for _ in range(settings.epochs):
        network.train()
        for rows in torch.randperm(len(audio)).split(settings.batch_size):
            logits = head(network.encode(torch.stack([crop(audio[row]) for row in rows])))
            optimiser.zero_grad()
            torch.nn.functional.cross_entropy(logits, labels[rows]).backward()
            optimiser.step()
        network.eval()
        with torch.no_grad():
            for waveform in held_out:
                head(network.encode(waveform[None]))


def train_once(way: str, overrides: list[str]) -> None:
    """Print the seconds that one training takes."""
    import coughkit
    from coughkit.system.runtime import limit_spinning

    if way == "coughkit":
        limit_spinning()  # as the command does
    _ = coughkit.run  # loads the libraries as a run does
    from coughkit.experiment.fitting import splits_of
    from coughkit.experiment.members import train_member
    from coughkit.experiment.preparation import prepare
    from coughkit.recipe.loading import load_recipe

    experiment = prepare(load_recipe("covid/quick", [*overrides, "split.near_copies=false"]))
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        if way == "plain":
            plain_loop(experiment)
        else:
            train_member(experiment, splits_of(experiment, 1)[0], 0, Path(folder))
        print(time.perf_counter() - started)


@contextmanager
def busy(processes: int) -> Iterator[None]:
    """Other programs that never rest."""
    others = [
        subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(processes)
    ]
    try:
        yield
    finally:
        for other in others:
            other.kill()
            other.wait()


def seconds(way: str, overrides: list[str]) -> float:
    """Of one training, in a process of its own."""
    command = [sys.executable, __file__, "-", "--once", way, *overrides]
    return float(subprocess.run(command, capture_output=True, check=True).stdout)


def main() -> None:
    """Print a Markdown table of medians, with the range of the ratio."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data")
    parser.add_argument("--repeats", type=int, default=10)
    parser.add_argument("--busy", type=int, nargs="*", default=[2], help="other processes")
    parser.add_argument("--once", nargs="+", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.once:
        return train_once(options.once[0], options.once[1:])
    cores = len(os.sched_getaffinity(0))
    print("| Model | Other busy processes | coughkit | Plain loop | Ratio | Times its fair share |")
    print("|---|--:|--:|--:|--:|--:|")
    for name, model in MODELS.items():
        overrides = [f"dataset.root={options.data}", *model]
        for others in (0, *options.busy):
            with busy(others):
                runs = [  # each goes first in turn
                    {way: seconds(way, overrides) for way in WAYS[:: (-1) ** turn]}
                    for turn in range(1 if others else options.repeats)
                ]
            ours, plain = (statistics.median(run[way] for run in runs) for way in WAYS)
            low, *_, high = 2 * sorted(run["coughkit"] / run["plain"] for run in runs)
            spread = f" ({low:.2f} to {high:.2f})" * (len(runs) > 1)
            if not others:
                idle = plain
            # The system shares the cores by thread, and torch starts a thread for each core.
            share = f"{ours / (idle * (cores + others) / cores):.2f}" if others else ""
            print(
                f"| {name} | {others} | {ours:.1f} s | {plain:.1f} s | "
                f"{ours / plain:.2f}{spread} | {share} |",
                flush=True,
            )
    return None


if __name__ == "__main__":
    main()
