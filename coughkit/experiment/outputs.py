"""The tables and the model that a finished run leaves."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from coughkit.data.cohort import CohortRecording
from coughkit.data.copies import Signatures
from coughkit.data.splits import Fold
from coughkit.experiment.candidates import models_of, most_chosen
from coughkit.experiment.fitting import FoldResult
from coughkit.experiment.preparation import Experiment
from coughkit.inference.saved import CANDIDATES, load_model
from coughkit.inference.saving import Member, Provenance, save_model
from coughkit.recipe.schema import Recipe
from coughkit.settings import to_plain
from coughkit.system.files import atomic, write_csv, write_records
from coughkit.tasks.base import Figures, Table

FIRST_COLUMNS = ("file", "task", "label", "score", "predicted", "subject", "fold")


def write_tables(
    folder: Path,
    folds: Sequence[FoldResult],
    results: Mapping[str, Sequence[Any]],
    split_rows: Iterable[Sequence[Any]],
) -> None:
    """predictions.csv, splits.csv, and the tasks' own tables.

    Tables of one name are joined if they have a `task` column; otherwise the first is kept.
    """
    tasks = folds[0].tasks
    own_columns = (column for task in tasks.values() for column in task.columns)
    columns = list(dict.fromkeys([*FIRST_COLUMNS, *own_columns]))
    predictions = ([row.get(column, "") for column in columns] for row in _predictions(folds))
    write_csv(folder / "predictions.csv", columns, predictions)
    write_csv(folder / "splits.csv", ("file", "subject", "fold", "part"), split_rows)
    tables: dict[str, list[Table]] = defaultdict(list)
    for name, task in tasks.items():
        for file, table in task.tables(results[name]).items():
            tables[file].append(table)
    for file, each in tables.items():
        if "task" in (first := each[0])[0]:
            records = [dict(zip(names, row, strict=True)) for names, rows in each for row in rows]
            write_records(folder / file, records, first[0])
        else:
            write_csv(folder / file, *first)


def provenance_of(
    recipe: Recipe,
    credit: str,
    learned: Sequence[CohortRecording],
    candidates: Iterable[Recipe] = (),
) -> Provenance:
    """What a model records of the `learned` recordings, and of the models that `init` names."""
    credits, signatures = [credit], []
    hashes = {digest for i in learned for digest in (i.audio.file_digest, i.audio.digest)}
    if recipe.split.near_copies:
        signatures.append(Signatures.of([item.audio for item in learned]))
    for init in dict.fromkeys(own.init for own in (recipe, *candidates) if own.init):
        start = load_model(init)
        credits, hashes = credits + start.info["credits"], hashes | start.training_hashes
        signatures += [] if start.signatures is None else [start.signatures]
    joined = Signatures.join(signatures) if signatures else None
    return Provenance(to_plain(recipe), credits, hashes, signatures=joined)


def write_model(
    folder: Path,
    experiment: Experiment,
    folds: Sequence[FoldResult],
    figures: Mapping[str, Figures],
    refitted: Mapping[str, Sequence[Member]] | None = None,
) -> None:
    """Save the folds' networks as one model, or else the `refitted` ones of each candidate."""
    models, refitted = models_of(experiment), refitted or {}
    first, *others = saved_candidates(experiment, folds)
    if not experiment.recipe.blends:
        own = [fold.candidates.get(first, fold) for fold in folds]
        _save(folder, replace(models[first], candidates={}), own, figures, refitted.get(first, ()))
        return
    with atomic(folder) as temporary:
        _save(temporary, experiment, folds, figures, refitted.get(first, ()))
        for name in others:
            own = [fold.candidates[name] for fold in folds]
            alone = {task: found["candidates"][name] for task, found in figures.items()}
            _save(temporary / CANDIDATES / name, models[name], own, alone, refitted.get(name, ()))


def saved_candidates(experiment: Experiment, folds: Sequence[FoldResult]) -> list[str]:
    """All those of a blend; of detectors, the one that most folds chose."""
    if experiment.recipe.blends or not experiment.candidates:
        return list(models_of(experiment))
    return [most_chosen(folds)]


def _save(
    folder: Path,
    experiment: Experiment,
    folds: Sequence[FoldResult],
    figures: Mapping[str, Figures],
    refitted: Sequence[Member],
) -> None:
    recipe, cohort = experiment.recipe, experiment.cohort
    tasks = {
        name: task.typical_of([fold.tasks[name] for fold in folds])
        for name, task in experiment.tasks.items()
    }
    splits: Sequence[Fold] = [all_data(experiment)] if refitted else experiment.folds
    learned = np.concatenate([rows for fold in splits for rows in (fold.train, fold.val)])
    channels = {item.recording.channel or recipe.channel for item in cohort.items}
    warnings = [cohort.caution] if cohort.caution else []
    if len(channels) > 1:
        warnings.append("This model learned from chosen channels of its files; give --channel.")
    others = [own.recipe for own in experiment.candidates.values()]
    provenance = replace(
        provenance_of(recipe, cohort.credit, experiment.items(learned), others),
        recipe=to_plain(recipe) | {"channel": channels.pop() if len(channels) == 1 else None},
        held_out={
            item.audio.file_digest: number
            for number, fold in enumerate(splits, 1)
            for item in experiment.items(fold.test)
        },
        metrics={
            name: {k: found[k] for k in ("n", "subjects", "metrics", "events") if k in found}
            for name, found in figures.items()
        },
        warnings=warnings,
    )
    members = list(refitted) or [member for fold in folds for member in fold.members]
    stacks = {number: fold.stack for number, fold in enumerate(folds, 1) if fold.stack}
    spec = replace(experiment.spec, tasks=tasks)
    save_model(folder, spec, members, provenance, stacks, list(experiment.candidates))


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
