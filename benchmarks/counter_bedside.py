"""Counters side by side under bedside conditions, on groups that they did not train on.

    python benchmarks/counter_bedside.py DATA MODEL... [--part val] [--thresholds 0.7 | --choose]

DATA holds the folders of `counter-mix` with `more: true`, whose fixed split gives the part. Choose
on `val`, and look at `test` once. In a cross-validated model, a recording is scored by the fold
that held it out. Audio that a model learned from is left out of its column. `--choose` gives each
model the threshold for a night: see `threshold_for_a_night`.
"""

import argparse
import csv
import zlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from bedside_conditions import RATE, conditions

from coughkit import load_model
from coughkit.audio import effects
from coughkit.contracts import Array, Event
from coughkit.data.cohort import CohortRecording
from coughkit.data.screening import list_dataset, load_cohort
from coughkit.evaluation.events import Tally, event_metrics, tally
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
NIGHT_HOURS = {"speech": 0.5, "everyday": 0.25, "home": 1, "breath": 1, "baby": 0.1, "human": 0.1}
NEAR_BEST = 0.01
LOUD_FAN, LEAST_F1_WITH_FAN = "Event F1: room, fan 3 dB below", 0.82
Column = dict[str, dict[str, Any]]
"""By row: a value, with the low and high ends of its interval."""


class Trial(NamedTuple):
    """A sound for a `row` of the table. `marks` is None if it holds a cough at an unknown time."""

    row: str
    item: CohortRecording
    sound: Array
    marks: Sequence[Event] | None


def trials(data: Path, part: str) -> Iterator[Trial]:
    """The same sounds every time."""
    dataset = choose("dataset", {"name": "counter-mix", "root": data, "more": True})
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
        kind, marks = str(item.attributes["kind"]), item.recording.events
        kind = "everyday" if kind in EVERYDAY else kind
        if kind == "coughseg":
            rows = {f"Event F1: {name}": name for name in changes}
        elif marks is None:
            source = "covid19-cough" if kind == "unmarked" else "more-coughs"
            names = ("clean", *HARDER_CLIPS) if source == "more-coughs" else ("clean",)
            rows = {f"Clips with a cough found: {source}, {name}": name for name in names}
        else:  # the few human sounds are heard in every condition, to give more of them
            names = list(changes) if kind in HUMAN else ["clean"]
            rows = {f"False an hour: {kind}/{name}": name for name in names}
        for row, name in rows.items():
            rng, (change, stretch) = (
                np.random.default_rng(zlib.crc32(item.name.encode())),
                changes[name],
            )
            sound = change(np.array(item.audio.waveform()), marks or (), rng)
            sound = effects.quantise(sound / max(1, np.abs(sound).max()))
            moved = marks and [
                Event(e.start_s * stretch, e.end_s * stretch, e.label) for e in marks
            ]
            yield Trial(row.partition("/")[0], item, sound, moved)


def members_for(model: SavedModel, item: CohortRecording) -> list[int] | None:
    """Networks of one fold that never heard this recording; None if there are none."""
    if held := model.held_out_by(item.audio.file_digest):
        return held
    folds = [member["fold"] for member in model.info["members"]]
    # On the fixed split, `val` gave a fold's network no more than its threshold.
    is_fixed = model.info["recipe"]["split"]["method"] == "official" and all(folds)
    if not is_fixed and model.was_trained_on(item.audio.file_digest, item.audio.digest):
        return None
    chosen = folds[zlib.crc32(item.name.encode()) % len(folds)]
    return [index for index, fold in enumerate(folds) if fold == chosen]


def figures(tallies: dict[str, list[tuple[Tally, str]]]) -> Column:
    """Each row's figure with its 95% CI over groups, and the F1 implied for the made-up night."""
    human = [own for kind in HUMAN for own in tallies.get(f"False an hour: {kind}", [])]
    rates = {
        row: event_metrics(*zip(*own, strict=True))
        for row, own in sorted((tallies | {"False an hour: human": human}).items())
        if own
    }
    measures = {"Event": "f1", "Clips": "sensitivity", "False": "false_per_hour"}
    found = {row: own[measures[row[:5]]] for row, own in rates.items()}
    heard = [own["sensitivity"]["value"] for row, own in rates.items() if row.startswith("Event")]
    hits = NIGHT_COUGHS * (np.mean(heard) if heard else np.nan)
    false = sum(
        hours * found.get(f"False an hour: {kind}", {"value": np.nan})["value"]
        for kind, hours in NIGHT_HOURS.items()
    )
    night = 2 * hits / (hits + NIGHT_COUGHS + false)
    return found | {NIGHT: {"value": night, "low": None, "high": None}}


def threshold_for_a_night(found: dict[float, Column]) -> float:
    """The highest whose night F1 is near the best and that still hears coughs over a loud fan.

    A real night holds sounds that no row has, so a tie goes to fewer false coughs. If every such
    threshold fails with the fan, it is the one with the best night F1.
    """
    night = {threshold: own[NIGHT]["value"] for threshold, own in found.items()}
    best = max(night, key=night.__getitem__)
    good = [
        threshold
        for threshold, own in found.items()
        if night[threshold] >= night[best] - NEAR_BEST
        and own[LOUD_FAN]["value"] >= LEAST_F1_WITH_FAN
    ]
    return max(good, default=best)


def main() -> None:
    """Print a Markdown table with a column for each model and threshold."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("models", nargs="+")
    parser.add_argument("--part", choices=["val", "test"], default="val")
    parser.add_argument("--thresholds", type=float, nargs="+", help="each model's own by default")
    parser.add_argument("--choose", action="store_true")
    given = parser.parse_args()
    if given.choose and given.part != "val":
        parser.error("a threshold is chosen on val only")
    models = {name: load_model(name) for name in given.models}
    thresholds = THRESHOLDS if given.choose else given.thresholds
    tallies: dict[tuple[str, float], dict[str, list[tuple[Tally, str]]]] = defaultdict(
        lambda: defaultdict(list)
    )
    minutes: dict[str, float] = defaultdict(float)
    groups: dict[str, set[str]] = defaultdict(set)
    for row, item, sound, marks in trials(given.data, given.part):
        minutes[row] += len(sound) / RATE / 60
        groups[row].add(item.group)
        for name, model in models.items():
            if not (members := members_for(model, item)):
                continue
            task = model.detection_task()
            whole = len(members) == model.members
            scorer = model.detector if whole else model.ensemble(members).detector(task.name)
            scored = Scored.join(list(score_in_parts(scorer, sound)))
            for threshold in thresholds or [task.event_threshold]:
                events = decode(scored, task.decode, threshold)
                own = (
                    Tally(bool(events), 0, not events, 0)
                    if marks is None
                    else tally(marks, events, len(sound) / RATE)
                )
                tallies[name, threshold][row].append((own, item.group))
    if unscored := [name for name in models if name not in {own for own, _ in tallies}]:
        parser.error(f"{unscored[0]} learned from all this audio. Give a run's folds instead")
    found = {key: figures(own) for key, own in tallies.items()}
    if given.choose:
        chosen = [
            (name, threshold_for_a_night({t: found[name, t] for t in THRESHOLDS}))
            for name in models
        ]
        found = {key: found[key] for key in chosen}
    columns = {f"{name} at {threshold:g}": own for (name, threshold), own in found.items()}
    print(f"| | Minutes | Groups | {' | '.join(columns)} |\n|---|--:|--:|{'--:|' * len(columns)}")
    for row in dict.fromkeys(row for own in columns.values() for row in own):
        cells = (interval(own.get(row), 1 if "hour" in row else 3) for own in columns.values())
        amount = f"{minutes[row]:.1f} | {len(groups[row])}" if row in minutes else "|"
        print(f"| {row} | {amount} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
