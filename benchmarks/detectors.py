"""The published detectors beside the counter, on the folds of the counter's cross-validation.

    coughkit run detection/counter dataset.root=data --out runs/counter
    python benchmarks/detectors.py runs/counter data --out runs/detectors

Each detector trains on a fold's coughseg training part and takes its thresholds from the
validation part. It is then saved, and counts the test part as `coughkit count` would. Prints a
Markdown table. Run it again to resume.
"""

import argparse
import csv
import hashlib
import json
import sys
import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from threadpoolctl import threadpool_limits

from coughkit.audio.reader import read_audio
from coughkit.contracts import Array, Event
from coughkit.counting.stream import StreamingCounter
from coughkit.data.cohort import CohortRecording
from coughkit.data.screening import list_dataset, load_cohort
from coughkit.errors import CoughkitError
from coughkit.evaluation.classification import auroc
from coughkit.evaluation.events import Tally, event_metrics, tally
from coughkit.experiment.held_out import Split
from coughkit.experiment.members import train_member
from coughkit.experiment.preparation import prepare
from coughkit.inference.members import load_networks
from coughkit.inference.saved import SavedModel, load_model, weights_file
from coughkit.inference.saving import Member, Provenance, save_model
from coughkit.inference.scoring import Ensemble
from coughkit.outputs import load_output
from coughkit.outputs.scores import Scored
from coughkit.recipe.loading import load_recipe
from coughkit.recipe.schema import Recipe
from coughkit.registry import choose
from coughkit.report.page import interval, number
from coughkit.settings import to_plain
from coughkit.system.files import write_json
from coughkit.tasks import saved_kind
from coughkit.tasks.evaluators.categorical import joined_outcomes
from coughkit.tasks.results import Prediction
from coughkit.tasks.settings import TaskSettings

TASK = "cough"
OTHER_KINDS = ("speech", "everyday")
LONGEST_OTHER_S = 10.0
SHORT_TRAINING = {"train.epochs": 1, "train.clips_per_epoch": 5120, "train.monitor": "none"}


@dataclass(frozen=True)
class Detector:
    """A row of the table. `trained_as` names the recipe whose networks it uses, if not its own."""

    title: str
    overrides: dict[str, Any]
    trained_as: str | None = None


DETECTORS = {
    "counter": Detector("coughkit's counter", {}),
    "vit-small": Detector("Tan, small ViT", {"train.epochs": 8}),
    "ward-cnn": Detector("Barata, on-computer", SHORT_TRAINING),
    # The paper runs one ensemble in both of its modes.
    "ward-cnn-device": Detector("Barata, on-device", {}, trained_as="ward-cnn"),
    "gmm": Detector("Drugman, GMM", {}),
    "ann": Detector("Drugman, ANN", {}),
    "svm": Detector("Drugman, SVM", {}),
}


class Comparison:
    """The counter's folds, a fixed sample of other sounds, and each detector's work on them."""

    def __init__(self, arguments: argparse.Namespace) -> None:
        self.arguments, self.data = arguments, arguments.data.absolute()
        self.parts: dict[int, dict[str, str]] = defaultdict(dict)
        with (arguments.counter / "splits.csv").open(encoding="utf-8") as file:
            for row in csv.DictReader(file):
                self.parts[int(row["fold"])][row["file"]] = row["part"]
        self.other = self._other_sounds()

    def results(self, name: str) -> list[dict[str, Any]]:
        """A detector's tallies, scores and times on each fold; worked out once and kept."""
        by_fold = []
        for fold in self.parts:
            folder = self._folder(name) / f"fold-{fold}"
            path = folder / f"tested-{self.arguments.other_minutes:g}.json"
            if not path.exists():
                started = time.process_time()
                if not (folder / "model").exists():
                    make = self._copy_counter if name == "counter" else self._train
                    make(name, fold, folder / "model")
                write_json(path, self._test(name, fold, load_model(folder / "model")))
                spent = time.process_time() - started
                print(f"{name}, fold {fold}: {spent:.0f} s of CPU", file=sys.stderr)
            by_fold.append(json.loads(path.read_bytes()))
        return by_fold

    def _recipe(self, name: str) -> Recipe:
        data = {"dataset.root": self.data / "coughseg"}
        overrides = (data, DETECTORS[name].overrides, self.arguments.set)
        return load_recipe(f"detection/{name}", *overrides)

    def _folder(self, name: str) -> Path:
        """Named by all that its results depend on, so that a resumed run mixes nothing."""
        if name == "counter":
            sources: Any = (self.arguments.counter / "metrics.json").read_text("utf-8")
        else:
            sources = [to_plain(self._recipe(n)) for n in (name, DETECTORS[name].trained_as) if n]
        digest = hashlib.sha256(json.dumps([sources, self.parts, self.arguments.every]).encode())
        return self.arguments.out / f"{name}-{digest.hexdigest()[:8]}"

    def _rows(self, items: Sequence[CohortRecording], fold: int, part: str) -> Array:
        wanted = [
            file.removeprefix("coughseg/")
            for file, its_part in sorted(self.parts[fold].items())
            if its_part == part and file.startswith("coughseg/")
        ][:: self.arguments.every]
        row_of = {item.name: row for row, item in enumerate(items)}
        if not wanted or set(wanted) - set(row_of):
            raise CoughkitError(f"{self.data} is not the data of {self.arguments.counter}.")
        return np.array([row_of[file] for file in wanted])

    def _other_sounds(self) -> list[tuple[str, str]]:
        """(kind, file) for about `other_minutes` of each kind."""
        with (self.data / "non-cough" / "manifest.csv").open(encoding="utf-8") as file:
            rows = list(csv.DictReader(file))
        chosen, seconds = [], dict.fromkeys(OTHER_KINDS, 0.0)
        for row in sorted(rows, key=lambda row: hashlib.sha256(row["path"].encode()).digest()):
            name = f"non-cough/{row['path']}"
            has_room = seconds.get(row["kind"], np.inf) < 60 * self.arguments.other_minutes
            if has_room and name in self.parts[1]:
                chosen.append((row["kind"], name))
                seconds[row["kind"]] += min(float(row["seconds"]), LONGEST_OTHER_S)
        return chosen

    def _train(self, name: str, fold: int, folder: Path) -> None:
        experiment = prepare(self._recipe(name))
        source = DETECTORS[name].trained_as or name
        trainer = experiment if source == name else prepare(self._recipe(source))
        train, val = (self._rows(trainer.cohort.items, fold, part) for part in ("train", "val"))
        watched = val[:0] if trainer.recipe.train.monitor == "none" else val
        split = Split(train, watched, val, val[:0], fold)
        members = [
            train_member(trainer, split, seed, self._folder(source))
            for seed in trainer.recipe.seeds
        ]
        ensemble = Ensemble(load_networks(experiment.spec, [m.weights for m in members]))
        validation = [
            Prediction(item, ensemble.score(item.audio.waveform())[TASK])
            for item in trainer.items(val)
        ]
        output = experiment.tasks[TASK].evaluator.tuned([], validation, None)
        spec = replace(experiment.spec, outputs={TASK: output})
        hashes = [item.audio.file_digest for item in trainer.items(np.append(train, val))]
        provenance = Provenance(to_plain(experiment.recipe), [experiment.cohort.credit], hashes)
        save_model(folder, spec, members, provenance)

    def _copy_counter(self, name: str, fold: int, folder: Path) -> None:
        """The networks that never trained on this fold's test part, with this fold's thresholds."""
        run = self.arguments.counter
        saved = load_model(run / "folds" if (run / "folds").is_dir() else run)
        items = self._coughseg(saved.sample_rate)
        numbers = [i for i, member in enumerate(saved.info["members"]) if member["fold"] == fold]
        for row in self._rows(items, fold, "test"):
            if saved.held_out_by(items[row].audio.file_digest) != numbers:
                raise CoughkitError(f"Fold {fold} of {run} did not hold out {items[row].name}.")
        metrics = json.loads((run / "metrics.json").read_bytes())
        output = load_output(TASK, metrics["tasks"][TASK]["thresholds"][fold - 1])
        members = [
            Member(weights_file(saved.folder, i), saved.info["members"][i]["seed"], fold)
            for i in numbers
        ]
        provenance = Provenance(saved.info["recipe"], saved.info["credits"], saved.training_hashes)
        save_model(folder, replace(saved.spec, outputs={TASK: output}), members, provenance)

    def _coughseg(self, sample_rate: int) -> list[CohortRecording]:
        dataset = choose("dataset", {"name": "coughseg", "root": self.data / "coughseg"})
        return load_cohort(list_dataset(dataset), sample_rate).items

    def _test(self, name: str, fold: int, model: SavedModel) -> dict[str, Any]:
        count = _TimedCounter(model)
        items, predictions = self._coughseg(model.sample_rate), []
        tallies = defaultdict(list)
        for item in (items[row] for row in self._rows(items, fold, "test")):
            events, scored = count(item.audio.waveform())
            predictions.append(Prediction(item, scored))
            tallies["coughseg"].append(tally(item.coughs, events, item.audio.seconds))
        for kind, file in self.other:
            if self.parts[fold][file] == "test":
                waveform = read_audio(self.data / file, model.sample_rate)
                waveform = waveform[: round(LONGEST_OTHER_S * model.sample_rate)]
                seconds = len(waveform) / model.sample_rate
                tallies[kind].append(tally((), count(waveform)[0], seconds))
        settings = TaskSettings() if name == "counter" else self._recipe(name).heads[TASK].task
        task = saved_kind(model.info["tasks"][TASK]).for_testing(model.tasks[TASK], settings, items)
        outcomes = joined_outcomes([task.evaluator.result(task.output, p) for p in predictions])
        return {
            "level": model.tasks[TASK].level,
            "tallies": tallies,
            "targets": outcomes.targets,
            "scores": outcomes.scores[:, 1],
            "cpu_s": count.cpu_s,
        }


class _TimedCounter:
    """Counts decoded recordings on one thread, and adds up the CPU time."""

    def __init__(self, model: SavedModel) -> None:
        self.model, self.cpu_s = model, 0.0
        self(np.random.default_rng(0).normal(0, 0.1, model.sample_rate).astype(np.float32))
        self.cpu_s = 0.0  # loading the model is not counting

    def __call__(self, waveform: Array) -> tuple[list[Event], Scored]:
        parts: list[Scored] = []
        started = time.process_time()
        events = list(StreamingCounter(self.model, on_scores=parts.append).events_in([waveform]))
        self.cpu_s += time.process_time() - started
        return events, Scored.join(parts)


def pooled(folds: Sequence[dict[str, Any]], kind: str) -> list[Tally]:
    """Each recording's tally, over all the folds."""
    return [Tally(*counts) for fold in folds for counts in fold["tallies"].get(kind, [])]


def table_row(title: str, folds: Sequence[dict[str, Any]]) -> list[str]:
    """One detector's cells."""
    coughseg = pooled(folds, "coughseg")
    events = event_metrics(coughseg, [str(row) for row in range(len(coughseg))])
    sides = [(np.array(fold["targets"]), np.array(fold["scores"])) for fold in folds]
    area = np.mean(
        [auroc(targets, np.stack([1 - scores, scores], axis=1)) for targets, scores in sides]
    )
    totals = [
        Tally(*np.reshape(pooled(folds, kind), (-1, 4)).sum(axis=0))
        for kind in ("coughseg", *OTHER_KINDS)
    ]
    speed = 3600 * sum(total.hours for total in totals) / sum(fold["cpu_s"] for fold in folds)
    return [
        title,
        interval(events["f1"], 2),
        f"{number(area)} ({folds[0]['level']})",
        *(number(t.false_alarms / t.hours if t.hours else None, 0) for t in totals),
        number(speed, 0),
    ]


def table(results: dict[str, list[dict[str, Any]]]) -> str:
    """The Markdown table, and what it was measured on."""
    kinds = ("coughseg", *OTHER_KINDS)
    false = [f"False an hour: {kind}" for kind in kinds]
    rows = [
        ["Detector", "Event F1 (95% CI)", "AUC", *false, "Times real time"],
        ["---", *["---:"] * (len(kinds) + 3)],
        *(table_row(DETECTORS[name].title, folds) for name, folds in results.items()),
    ]
    folds = next(iter(results.values()))
    amounts = ", ".join(
        f"{60 * sum(tally.hours for tally in pooled(folds, kind)):.1f} minutes of {kind}"
        for kind in kinds
    )
    coughs = sum(tally.hits + tally.misses for tally in pooled(folds, "coughseg"))
    return "\n".join(f"| {' | '.join(row)} |" for row in rows) + (
        f"\n\n{len(folds)} folds; {coughs} coughs; {amounts}. Onsets match within 0.25 s. A window "
        "AUC is under that detector's own label rule, over the windows that pass its gate. The "
        "counter also learned from other sounds, and the rest from coughseg alone. Speed is by CPU "
        "time on one thread, on these short recordings, without decoding."
    )


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__.split("\n")[0])
    parser.add_argument("counter", type=Path, help="a finished run of detection/counter")
    parser.add_argument("data", type=Path, help="the folder that holds coughseg and non-cough")
    parser.add_argument("--out", type=Path, default=Path("runs/detectors"))
    parser.add_argument("--only", nargs="+", choices=DETECTORS, default=list(DETECTORS))
    parser.add_argument("--other-minutes", type=float, default=8, help="of each kind of sound")
    parser.add_argument("--every", type=int, default=1, help="for a trial: every Nth recording")
    parser.add_argument("--set", nargs="+", default=[], metavar="KEY=VALUE", help="in each recipe")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    try:
        with threadpool_limits(1):
            comparison = Comparison(arguments)
            print(table({name: comparison.results(name) for name in arguments.only}))
    except (CoughkitError, OSError) as error:
        parser.exit(2, f"Error: {error}\n")


if __name__ == "__main__":
    main()
