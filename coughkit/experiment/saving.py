"""The model that a finished run leaves."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from coughkit.data.cohort import CohortRecording
from coughkit.data.copies import Signatures
from coughkit.experiment.candidates import most_chosen
from coughkit.experiment.held_out import FoldResult
from coughkit.experiment.preparation import Experiment
from coughkit.formats.metrics import Metrics
from coughkit.formats.run import TaskMetrics
from coughkit.inference.saved import CANDIDATES, load_model
from coughkit.inference.saving import Member, Provenance, save_model
from coughkit.recipe.schema import Recipe
from coughkit.settings import to_plain
from coughkit.system.files import atomic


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
    for init in dict.fromkeys(model.init for model in (recipe, *candidates) if model.init):
        start = load_model(init)
        credits, hashes = credits + start.info["credits"], hashes | start.training_hashes
        signatures += [] if start.signatures is None else [start.signatures]
    joined = Signatures.join(signatures) if signatures else None
    return Provenance(to_plain(recipe), credits, hashes, signatures=joined)


def write_model(
    folder: Path,
    experiment: Experiment,
    folds: Sequence[FoldResult],
    metrics: Mapping[str, TaskMetrics],
    refitted: Mapping[str, Sequence[Member]],
) -> None:
    """Save the folds' networks as one model, or else the `refitted` ones of each candidate."""
    first, *others = saved_candidates(experiment, folds)
    if not experiment.recipe.blends:
        model = replace(experiment.models[first], candidates={})
        chosen = [fold.candidates.get(first, fold) for fold in folds]
        _save(folder, model, chosen, metrics, refitted.get(first, ()))
        return
    with atomic(folder) as temporary:
        _save(temporary, experiment, folds, metrics, refitted.get(first, ()))
        for name in others:
            _save(
                temporary / CANDIDATES / name,
                experiment.models[name],
                [fold.candidates[name] for fold in folds],
                {task: metrics[task]["candidates"][name] for task in metrics},
                refitted.get(name, ()),
            )


def saved_candidates(experiment: Experiment, folds: Sequence[FoldResult]) -> list[str]:
    """All those of a blend; of detectors, the one that most folds chose."""
    if experiment.recipe.blends or not experiment.candidates:
        return list(experiment.models)
    return [most_chosen(folds)]


def _save(
    folder: Path,
    experiment: Experiment,
    folds: Sequence[FoldResult],
    metrics: Mapping[str, Metrics],
    refitted: Sequence[Member],
) -> None:
    recipe, cohort = experiment.recipe, experiment.cohort
    outputs = {
        name: task.output.typical_of([fold.outputs[name] for fold in folds])
        for name, task in experiment.tasks.items()
    }
    splits = [] if refitted else experiment.folds
    learned = [
        i for fold in splits for rows in (fold.train, fold.val) for i in experiment.items(rows)
    ]
    channels = {item.recording.channel or recipe.channel for item in cohort.items}
    warnings = [cohort.caution] if cohort.caution else []
    if len(channels) > 1:
        warnings.append("This model learned from chosen channels of its files; give --channel.")
    others = [model.recipe for model in experiment.candidates.values()]
    provenance = replace(
        provenance_of(recipe, cohort.credit, learned or cohort.items, others),
        recipe=to_plain(recipe) | {"channel": channels.pop() if len(channels) == 1 else None},
        held_out={
            item.audio.file_digest: number
            for number, fold in enumerate(splits, 1)
            for item in experiment.items(fold.test)
        },
        metrics={name: _headline(of_task) for name, of_task in metrics.items()},
        warnings=warnings,
    )
    members = list(refitted) or [member for fold in folds for member in fold.members]
    stacks = {number: fold.stack for number, fold in enumerate(folds, 1) if fold.stack}
    spec = replace(experiment.spec, outputs=outputs)
    encoder = None if recipe.fine_tunes else experiment.frozen.encoder(recipe, recipe.seeds[0])
    save_model(folder, spec, members, provenance, stacks, list(experiment.candidates), encoder)


def _headline(metrics: Metrics) -> Metrics:
    kept = Metrics(n=metrics["n"], subjects=metrics["subjects"], metrics=metrics["metrics"])
    if "events" in metrics:
        kept["events"] = metrics["events"]
    return kept
