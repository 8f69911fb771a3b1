"""Counters side by side under bedside conditions.

    python benchmarks/counter_bedside.py DATA MODEL... [--part val] [--thresholds 0.7 | --choose]

DATA holds the folders of `counter-mix` with `bursts: true`, whose fixed split gives the part.
Choose on `val`, and look at `test` once. `--choose` gives each model the threshold for a night:
see `threshold_for_a_night`.

The last row says how many of the recordings a model was trained or tuned on, which flatters it.
`--unseen` leaves those out of every column. In a cross-validated model, a recording is scored by
the fold that held it out.
"""

import argparse
import csv
import zlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
from bedside_conditions import RATE, conditions
from sklearn.metrics import roc_auc_score

from coughkit import load_model
from coughkit.audio import effects
from coughkit.contracts import Array, Event
from coughkit.data.cohort import CohortRecording
from coughkit.data.screening import list_dataset, load_cohort
from coughkit.data.targets import frame_targets
from coughkit.evaluation.events import Tally, event_metrics, tally
from coughkit.evaluation.intervals import Estimate
from coughkit.inference.pieces import score_in_parts
from coughkit.inference.saved import SavedModel
from coughkit.outputs.decoding import decode
from coughkit.outputs.scores import Scored
from coughkit.registry import choose
from coughkit.report.page import interval

FANS = ("vacuum_cleaner", "washing_machine", "wind", "engine", "exercise_bike", "airplane")
HARDER_CLIPS = ("a child's voice", "in a pocket")
HUMAN = ("sneeze", "laugh", "snore", "grunt")
EVERYDAY = ("dog", "door", "background", "music")  # too short for rows of their own
THRESHOLDS = np.arange(0.5, 0.976, 0.025).round(3).tolist()
# A made-up night: 200 coughs, and these hours of each kind of sound.
NIGHT, NIGHT_COUGHS = "F1 of a made-up night", 200
NIGHT_HOURS = {
    "speech": 0.5,
    "everyday": 0.25,
    "home": 1,
    "breath": 1,
    "baby": 0.1,
    "human": 0.1,
    "burst": 0.25,
}
NEAR_BEST = 0.01
CLEAN, SENSITIVITY = "Event F1: clean", "Sensitivity: mean of the conditions"
LEAST_SENSITIVITY = 0.845  # just under counter-2's on val
METRICS = {"Event F1": "f1", "Clips with a cough found": "sensitivity"}
Column = dict[str, Estimate]
"""By row."""
Tallies = dict[str, list[tuple[Tally, str]]]
"""By row, each recording's tally and group."""


class Trial(NamedTuple):
    """A sound for a `row` of the table. `marks` is None if it holds a cough at an unknown time."""

    row: str
    item: CohortRecording
    sound: Array
    marks: Sequence[Event] | None


def trials(data: Path, part: str) -> Iterator[Trial]:
    """The same sounds every time."""
    dataset = choose("dataset", {"name": "counter-mix", "root": data, "bursts": True})
    cohort = load_cohort(list_dataset(dataset), RATE)
    leaking = set(cohort.subjects_across_splits)
    items = [i for i in cohort.items if i.recording.split == part and i.group not in leaking]
    labels = {}
    for folder in ("non-cough", "more-non-cough"):
        with (data / folder / "manifest.csv").open(encoding="utf-8") as file:
            labels |= {f"{folder}/{row['path']}": row["label"] for row in csv.DictReader(file)}
    speech = [i.audio.waveform() for i in items if i.attributes["kind"] == "speech"]
    fans = [i.audio.waveform() for i in items if labels.get(i.name) in FANS]
    changes = conditions(np.concatenate(speech), [np.trim_zeros(fan) for fan in fans])
    for item in items:
        marks = item.recording.events
        for row, condition in rows_of(item, list(changes)):
            change, stretch = changes[condition]
            rng = np.random.default_rng(zlib.crc32(item.name.encode()))
            sound = change(np.array(item.audio.waveform()), marks or (), rng)
            sound = effects.quantise(sound / max(1, np.abs(sound).max()))
            moved = marks and [
                Event(e.start_s * stretch, e.end_s * stretch, e.label) for e in marks
            ]
            yield Trial(row, item, sound, moved)


def rows_of(item: CohortRecording, every_condition: list[str]) -> list[tuple[str, str]]:
    """The rows that a recording counts in, each with a condition to hear it under."""
    kind = str(item.attributes["kind"])
    if kind == "coughseg":
        return [(f"Event F1: {name}", name) for name in every_condition]
    if kind == "unmarked":
        return [("Clips with a cough found: covid19-cough, clean", "clean")]
    if item.recording.events is None:
        names = ("clean", *HARDER_CLIPS)
        return [(f"Clips with a cough found: more-coughs, {name}", name) for name in names]
    if kind == "hard-burst":  # picked for fooling counter-2, so no fair sample
        return []
    if kind in HUMAN:  # there are few, so every condition gives more of them
        return [(f"False an hour: {kind}", name) for name in every_condition]
    return [(f"False an hour: {'everyday' if kind in EVERYDAY else kind}", "clean")]


def has_seen(model: SavedModel, item: CohortRecording) -> bool:
    """Whether the networks that score this recording were trained or tuned on it."""
    digests = item.audio.file_digest, item.audio.digest
    return not model.held_out_by(digests[0]) and model.was_trained_on(*digests)


def frame_scores(model: SavedModel, trial: Trial) -> Scored:
    """By the fold that held the recording out; if none did, by one fold, and not by their mean."""
    folds = [member["fold"] for member in model.info["members"]]
    any_fold = folds[zlib.crc32(trial.item.name.encode()) % len(folds)]
    members = model.held_out_by(trial.item.audio.file_digest) or [
        index for index, fold in enumerate(folds) if fold == any_fold
    ]
    scorer = model.detector
    if len(members) < model.members:
        scorer = model.ensemble(members).detector(model.detection_task().name)
    return Scored.join(list(score_in_parts(scorer, trial.sound)))


@dataclass
class Scorecard:
    """One model's results so far: tallies by threshold, and the clean recordings' frames."""

    model: SavedModel
    tallies: dict[float, Tallies]
    frames: list[Array] = field(default_factory=list)
    is_seen: dict[str, bool] = field(default_factory=dict)

    def add(self, trial: Trial) -> None:
        """Score one more sound."""
        scored = frame_scores(self.model, trial)
        self.is_seen[trial.item.name] = has_seen(self.model, trial.item)
        if trial.row == CLEAN:
            coughing = frame_targets(trial.marks or (), scored.times)[:, 0]
            self.frames.append(np.stack([coughing, scored.scores[:, 0]]))
        for threshold, tallies in self.tallies.items():
            events = decode(scored, self.model.detection_task().decode, threshold)
            if trial.marks is None:
                counts = Tally(bool(events), 0, not events, 0)
            else:
                counts = tally(trial.marks, events, len(trial.sound) / RATE)
            tallies[trial.row].append((counts, trial.item.group))

    def column(self, threshold: float) -> Column:
        """Each row's metric, with its 95% CI over groups where it has one."""
        tallies = self.tallies[threshold]
        human = [pair for kind in HUMAN for pair in tallies.get(f"False an hour: {kind}", [])]
        column, sensitivities = {}, []
        for row, pairs in sorted((tallies | {"False an hour: human": human}).items()):
            if pairs:
                metrics = event_metrics(*zip(*pairs, strict=True))
                column[row] = metrics[METRICS.get(row.partition(":")[0], "false_per_hour")]
                if row.startswith("Event F1"):
                    sensitivities.append(metrics["sensitivity"]["value"])
        totals = {"Recordings trained or tuned on": np.mean(list(self.is_seen.values()))}
        if self.frames:
            auc = roc_auc_score(*np.concatenate(self.frames, axis=1))
            sensitivity = float(np.mean(sensitivities))
            night = night_f1(sensitivity, column)
            totals = {"Frame AUC: clean": auc, SENSITIVITY: sensitivity, NIGHT: night} | totals
        for row, value in totals.items():
            column[row] = Estimate(value=float(value), low=None, high=None)
        return column


def night_f1(sensitivity: float, column: Column) -> float:
    """The F1 that this sensitivity and a column's false coughs imply; NaN if it lacks a row."""
    hits = NIGHT_COUGHS * sensitivity
    false_coughs = sum(
        hours * column.get(f"False an hour: {kind}", {"value": np.nan})["value"]
        for kind, hours in NIGHT_HOURS.items()
    )
    return 2 * hits / (hits + NIGHT_COUGHS + false_coughs)


def threshold_for_a_night(columns: dict[float, Column]) -> float:
    """Of those as sensitive as counter-2, the highest whose night F1 is near the best.

    A real night holds sounds that no row has, so a tie goes to fewer false coughs. If none is
    sensitive enough, it is the lowest.
    """
    nights = {
        threshold: column[NIGHT]["value"]
        for threshold, column in columns.items()
        if column[SENSITIVITY]["value"] >= LEAST_SENSITIVITY
    }
    if not nights:
        return min(columns)
    least_f1 = max(nights.values()) - NEAR_BEST
    return max(threshold for threshold, f1 in nights.items() if f1 >= least_f1)


def main() -> None:
    """Print a Markdown table with a column for each model and threshold."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("models", nargs="+")
    parser.add_argument("--part", choices=["val", "test"], default="val")
    parser.add_argument("--thresholds", type=float, nargs="+", help="each model's own by default")
    parser.add_argument("--choose", action="store_true")
    parser.add_argument("--unseen", action="store_true")
    given = parser.parse_args()
    if given.choose and (given.part != "val" or given.unseen):
        parser.error("a threshold is chosen on the whole of val only")
    cards = {}
    for name in given.models:
        model = load_model(name)
        thresholds = THRESHOLDS if given.choose else given.thresholds
        thresholds = thresholds or [model.detection_task().event_threshold]
        cards[name] = Scorecard(model, {threshold: defaultdict(list) for threshold in thresholds})
    minutes: dict[str, float] = defaultdict(float)
    groups: dict[str, set[str]] = defaultdict(set)
    for trial in trials(given.data, given.part):
        if given.unseen and any(has_seen(card.model, trial.item) for card in cards.values()):
            continue
        minutes[trial.row] += len(trial.sound) / RATE / 60
        groups[trial.row].add(trial.item.group)
        for card in cards.values():
            card.add(trial)
    if not minutes:
        parser.error("these models were trained or tuned on all of this part. Leave out --unseen")
    columns = {}
    for name, card in cards.items():
        by_threshold = {threshold: card.column(threshold) for threshold in card.tallies}
        for threshold in [threshold_for_a_night(by_threshold)] if given.choose else by_threshold:
            columns[f"{name} at {threshold:g}"] = by_threshold[threshold]
    print(f"| | Minutes | Groups | {' | '.join(columns)} |\n|---|--:|--:|{'--:|' * len(columns)}")
    for row in next(iter(columns.values())):
        digits = {"False an hour": 1, "Frame AUC": 4}.get(row.partition(":")[0], 3)
        cells = (interval(column[row], digits) for column in columns.values())
        amount = f"{minutes[row]:.1f} | {len(groups[row])}" if row in minutes else "|"
        print(f"| {row} | {amount} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
