"""The counter under harder conditions, each recording judged by the fold that held it out.

python benchmarks/counter_accuracy.py RUN DATA

RUN is a finished `coughkit run detection/counter`, and DATA its dataset.root.
"""

import argparse
import csv
import json
from collections.abc import Callable
from pathlib import Path

import numpy as np

from coughkit import load_model, read_audio
from coughkit.audio import distractors, effects
from coughkit.audio.clips import cut, cut_span
from coughkit.contracts import Array
from coughkit.data.targets import frame_targets
from coughkit.evaluation.classification import Outcomes, metric_draws
from coughkit.evaluation.events import event_metrics, tally
from coughkit.evaluation.intervals import Resampling
from coughkit.outputs import Output, load_output
from coughkit.outputs.decoding import decode
from coughkit.report.page import interval
from coughkit_plugins.datasets.counter_mix import CounterMix

RATE = 16000


def conditions(speech: Array, rng: np.random.Generator) -> dict[str, Callable[[Array], Array]]:
    """Changes to a recording. `speech` is of speakers whom the fold never trained on."""

    def over_speech(sound: Array) -> Array:
        talk = cut(speech, int(rng.integers(len(speech) - len(sound))), len(sound))
        return sound + talk * np.float32(
            effects.rms(sound) / effects.rms(talk) * effects.amplitude(-10)
        )

    return {
        "Clean": lambda sound: sound,
        "-30 dB, 16 bits": lambda sound: effects.quantise(sound * effects.amplitude(-30)),
        "Speech 10 dB below": over_speech,
        "8 kHz GSM": lambda sound: effects.telephone(sound, RATE),
    }


def main() -> None:
    """Print Markdown tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", type=Path)
    parser.add_argument("data", type=Path)
    options = parser.parse_args()
    results = json.loads((options.run / "metrics.json").read_text())["tasks"]["cough"]
    model, rng = (
        load_model(folds if (folds := options.run / "folds").is_dir() else options.run),
        np.random.default_rng(0),
    )
    with (options.run / "splits.csv").open() as file:
        fold_of = {
            row["file"]: int(row["fold"]) - 1
            for row in csv.DictReader(file)
            if row["part"] == "test"
        }
    recordings = list(CounterMix(root=options.data, unmarked=False).recordings())
    found: dict[str, list[tuple]] = {}
    tight, machines = [], 0
    for fold, saved in enumerate(results["thresholds"]):
        task, ensemble = load_output("cough", saved), model.ensemble([fold])
        held = [
            r
            for r in recordings
            if fold_of.get(r.path.relative_to(options.data).as_posix()) == fold
        ]

        def count(sound: Array, task: Output = task, score: Callable = ensemble.score) -> tuple:
            scored = score(sound)["cough"]
            return scored, decode(scored, task.decode, task.event_threshold)

        changes = conditions(
            np.concatenate([read_audio(r.path) for r in held if r.attributes["kind"] == "speech"]),
            rng,
        )
        for recording in (r for r in held if r.attributes["kind"] == "coughseg"):
            sound, marks = read_audio(recording.path), recording.events or ()
            for name, change in changes.items():
                scored, events = count(change(sound))
                frames = frame_targets(marks, scored.times)[:, 0], scored.scores[:, 0]
                found.setdefault(name, []).append(
                    (tally(marks, events, len(sound) / RATE), recording.path.stem, fold, *frames)
                )
            tight += [
                bool(count(cut_span(sound, np.array([e.start_s, e.end_s]), RATE, None))[1])
                for e in marks
            ]
        for _ in range(60):
            made_up = distractors.machine_sound(10 * RATE, RATE, rng)
            machines += len(
                count(effects.quantise(made_up / (2 * np.abs(made_up).max() + 1e-9)))[1]
            )
    print("| coughseg | Event F1 | Sensitivity | Precision | Frame AUC |\n|---|---|---|---|---|")
    for name, rows in found.items():
        tallies, names, numbers, targets, scores = zip(*rows, strict=True)
        figures = event_metrics(tallies, names, Resampling(inflation=results["variance_inflation"]))
        frames = (
            Outcomes.of(own.astype(int), np.stack([1 - chance, chance], 1), chance > 0.5, 0, fold)
            for fold, own, chance in zip(numbers, targets, scores, strict=True)
        )
        area = float(metric_draws(Outcomes.join(frames), 0)["auroc"][0])
        print(
            f"| {name} | {interval(figures['f1'])} | {figures['sensitivity']['value']:.3f} | "
            f"{figures['precision']['value']:.3f} | {area:.4f} |"
        )
    print("\n| Sound | Minutes | False coughs | An hour |\n|---|---|---|---|")
    for kind, row in results["by"]["kind"].items():
        events = row["events"]
        print(
            f"| {kind} | {events['hours'] * 60:.0f} | {events['false_alarms']} | "
            f"{interval(events['metrics']['false_per_hour'], 1)} |"
        )
    print(f"| made-up hum, clicks and noise | {10 * len(results['thresholds'])} | {machines} | |")
    print(f"\nA cough is found in {np.mean(tight):.1%} of {len(tight)} clips cut tight to one.")


if __name__ == "__main__":
    main()
