"""The tables and the model that a finished run leaves."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from coughkit.data.cohort import Item
from coughkit.data.copies import Signatures
from coughkit.data.splits import Fold
from coughkit.experiment.fitting import FoldResult
from coughkit.experiment.preparation import Experiment
from coughkit.files import write_csv
from coughkit.inference.saved import load_model
from coughkit.inference.saving import Member, Provenance, save_model
from coughkit.recipe.schema import Recipe
from coughkit.settings import to_plain
from coughkit.tasks.base import Table

FIRST_COLUMNS = ("file", "task", "label", "score", "predicted", "subject", "fold")


def write_tables(
    folder: Path,
    experiment: Experiment,
    folds: Sequence[FoldResult],
    results: Mapping[str, Sequence[Any]],
) -> None:
    """predictions.csv, splits.csv, and the tasks' own tables; of two with one name, the first."""
    own_columns = (column for task in experiment.tasks.values() for column in task.columns)
    columns = list(dict.fromkeys([*FIRST_COLUMNS, *own_columns]))
    predictions = ([row.get(column, "") for column in columns] for row in _predictions(folds))
    tables: dict[str, Table] = {
        "predictions.csv": (columns, predictions),
        "splits.csv": (("file", "subject", "fold", "part"), experiment.split_rows()),
    }
    for name, task in experiment.tasks.items():
        tables = task.tables(results[name]) | tables
    for file, table in tables.items():
        write_csv(folder / file, *table)


def provenance_of(recipe: Recipe, credit: str, learned: Sequence[Item]) -> Provenance:
    """What a model records of the `learned` recordings, and of the model that `init` names."""
    credits, signatures = [credit], []
    hashes = {digest for i in learned for digest in (i.audio.file_digest, i.audio.digest)}
    if recipe.split.near_copies:
        signatures.append(Signatures.of(list({i.audio.digest: i.audio for i in learned}.values())))
    if recipe.init:
        start = load_model(recipe.init)
        credits, hashes = credits + start.info["credits"], hashes | start.training_hashes
        signatures += [] if start.signatures is None else [start.signatures]
    joined = Signatures.join(signatures) if signatures else None
    return Provenance(to_plain(recipe), credits, hashes, signatures=joined)


def write_model(
    folder: Path,
    experiment: Experiment,
    folds: Sequence[FoldResult],
    results: dict[str, Any],
    refitted: Sequence[Member] = (),
) -> None:
    """Save the folds' networks as one ensemble, or else the `refitted` ones."""
    tasks = {
        name: task.typical_of([fold.tasks[name] for fold in folds])
        for name, task in experiment.tasks.items()
    }
    splits: Sequence[Fold] = [all_data(experiment)] if refitted else experiment.folds
    learned = np.concatenate([rows for fold in splits for rows in (fold.train, fold.val)])
    channels = {
        item.recording.channel or experiment.recipe.channel for item in experiment.cohort.items
    }
    warnings = [experiment.cohort.caution] if experiment.cohort.caution else []
    if len(channels) > 1:
        warnings.append("This model learned from chosen channels of its files; give --channel.")
    provenance = replace(
        provenance_of(experiment.recipe, experiment.cohort.credit, experiment.items(learned)),
        recipe=to_plain(experiment.recipe)
        | {"channel": channels.pop() if len(channels) == 1 else None},
        held_out={
            item.audio.file_digest: number
            for number, fold in enumerate(splits, 1)
            for item in experiment.items(fold.test)
        },
        metrics={
            name: {k: found[k] for k in ("n", "subjects", "metrics", "events") if k in found}
            for name, found in results["tasks"].items()
        },
        warnings=warnings,
    )
    members = list(refitted) or [member for fold in folds for member in fold.members]
    save_model(folder, replace(experiment.spec, tasks=tasks), members, provenance)


def all_data(experiment: Experiment) -> Fold:
    """A fold that trains on everything."""
    rows = np.arange(len(experiment.cohort.items))
    return Fold(rows, rows[:0], rows[:0])


def _predictions(folds: Sequence[FoldResult]) -> Iterator[dict[str, Any]]:
    for number, fold in enumerate(folds, 1):
        for name, task in fold.tasks.items():
            for prediction in fold.test[name]:
                item, scored = prediction
                about = {"file": item.name, "task": name, "subject": item.group, "fold": number}
                for row, label in zip(task.rows(scored), task.row_labels(prediction), strict=True):
                    yield about | row | {"label": label}
