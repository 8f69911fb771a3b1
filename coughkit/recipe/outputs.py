"""The tables and the model that a finished run leaves."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from coughkit.data.splits import Fold
from coughkit.files import write_csv, write_records
from coughkit.inference.decoding import decode
from coughkit.inference.predictions import prediction_rows
from coughkit.inference.saving import Member, Provenance, save_model
from coughkit.inference.tasks import Task
from coughkit.recipe.experiment import Experiment, inherited
from coughkit.recipe.fitting import FoldResult
from coughkit.settings import to_plain


def write_tables(folder: Path, experiment: Experiment, folds: Sequence[FoldResult]) -> None:
    """predictions.csv, splits.csv and, for detection, events.csv."""
    write_records(
        folder / "predictions.csv",
        list(_predictions(experiment, folds)),
        ("file", "task", "label", "score", "predicted", "subject", "fold"),
    )
    write_csv(
        folder / "splits.csv",
        ("file", "subject", "fold", "part"),
        (
            (item.name, item.group, number, part)
            for number, fold in enumerate(experiment.folds, 1)
            for part in ("train", "val", "test")
            for item in experiment.items(getattr(fold, part))
        ),
    )
    if name := next(
        (name for name, truth in experiment.truths.items() if truth.task.detects), None
    ):
        write_csv(
            folder / "events.csv",
            ("file", "start_s", "end_s", "score"),
            (
                (item.name, event.start_s, event.end_s, event.score)
                for fold in folds
                for item, scored in fold.test[name]
                for event in decode(
                    scored,
                    fold.tasks[name].decode,
                    fold.tasks[name].event_threshold,
                    item.audio.seconds,
                )
            ),
        )


def write_model(
    folder: Path,
    experiment: Experiment,
    folds: Sequence[FoldResult],
    results: dict[str, Any],
    refitted: Sequence[Member] = (),
) -> None:
    """Save the folds' networks as one ensemble, or else the `refitted` ones."""
    tasks = {name: _typical([fold.tasks[name] for fold in folds]) for name in experiment.truths}
    splits: Sequence[Fold] = [all_data(experiment)] if refitted else experiment.folds
    learned = [
        item.audio
        for fold in splits
        for item in experiment.items(np.concatenate([fold.train, fold.val]))
    ]
    credits, heard = inherited(experiment.recipe)
    channels = {
        item.recording.channel or experiment.recipe.channel for item in experiment.cohort.items
    }
    warnings = [experiment.cohort.caution] if experiment.cohort.caution else []
    if len(channels) > 1:
        warnings.append("This model learned from chosen channels of its files; give --channel.")
    provenance = Provenance(
        recipe=to_plain(experiment.recipe)
        | {"channel": channels.pop() if len(channels) == 1 else None},
        credits=[experiment.cohort.credit, *credits],
        heard=heard | {digest for audio in learned for digest in (audio.file_digest, audio.digest)},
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


def _typical(tasks: Sequence[Task]) -> Task:
    """The median of the folds' thresholds."""
    threshold, event_threshold, shift_s = np.median(
        [(t.threshold, t.event_threshold, t.decode.shift_s or 0) for t in tasks], axis=0
    ).tolist()
    return replace(
        tasks[0],
        threshold=threshold,
        event_threshold=event_threshold,
        decode=replace(tasks[0].decode, shift_s=shift_s),
    )


def _predictions(experiment: Experiment, folds: Sequence[FoldResult]) -> Iterator[dict[str, Any]]:
    for number, fold in enumerate(folds, 1):
        for name, truth in experiment.truths.items():
            for item, scored in fold.test[name]:
                targets = (
                    [int(bool(item.coughs))]
                    if truth.task.level == "frame"
                    else truth.targets(item, scored.spans).tolist()
                )
                for row, target in zip(
                    prediction_rows(fold.tasks[name], scored), targets, strict=False
                ):
                    label = (
                        ""
                        if target < 0
                        else target
                        if len(truth.task.classes) == 2
                        else truth.task.classes[target]
                    )
                    yield {
                        "file": item.name,
                        "task": name,
                        "label": label,
                        "subject": item.group,
                        "fold": number,
                        **row,
                    }
