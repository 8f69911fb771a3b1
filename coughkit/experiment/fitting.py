"""Fitting, from top to bottom: folds, candidates, seeds, thresholds, the blend and covariates."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from coughkit.experiment.candidates import blend, choose_best
from coughkit.experiment.clinical import add_covariates
from coughkit.experiment.held_out import FoldResult, Split, choose_thresholds
from coughkit.experiment.members import train_member, training_log
from coughkit.experiment.preparation import Experiment
from coughkit.experiment.scoring import score_held_out
from coughkit.experiment.starting import starting_outputs
from coughkit.inference.saving import Member
from coughkit.recipe.candidates import BASE


def cross_validate(experiment: Experiment, work: Path) -> list[FoldResult]:
    """Fit and test every fold. Training resumes from whatever is in the folder `work`."""
    recipe, tasks, results = experiment.recipe, experiment.tasks, []
    for number, fold in enumerate(experiment.folds, 1):
        fitted_on = experiment.items(np.concatenate([fold.train, fold.val]))
        candidates = {}
        for name, model in experiment.models.items():
            splits, folder = splits_of(model, number, name), work_folder(work, name)
            members = [
                [train_member(model, split, seed, folder) for seed in recipe.seeds]
                for split in splits
            ]
            scores = score_held_out(model, splits, members, experiment.cohort.items)
            start = starting_outputs(model.recipe, model.spec.outputs)
            outputs = choose_thresholds(model.tasks, fitted_on, scores.val, start)
            candidates[name] = FoldResult(sum(members, []), scores, outputs)
        result = candidates[BASE]
        if recipe.blends:
            result = blend(candidates, tasks, fitted_on, recipe.combine.method)
        elif recipe.candidates:
            result = choose_best(candidates, tasks)
        if experiment.covariates:
            result = add_covariates(result, tasks, fitted_on, experiment.covariates, recipe)
        results.append(result)
    return results


def refit(model: Experiment, folds: Sequence[FoldResult], work: Path) -> list[Member]:
    """Train on all the data. With nothing to validate on, make as many passes as the folds did."""
    epochs = [training_log(member)["best_epoch"] or 1 for fold in folds for member in fold.members]
    settings = replace(model.recipe.train, epochs=round(float(np.median(epochs))), monitor="none")
    rows = np.arange(len(model.cohort.items))
    if settings.clips_per_epoch:
        growth = len(rows) / len(model.folds[0].train)
        settings = replace(settings, clips_per_epoch=round(settings.clips_per_epoch * growth))
    model = replace(model, recipe=replace(model.recipe, train=settings))
    split = Split(rows, val=rows[:0], tuning=rows[:0], test=rows[:0], fold=None)
    return [train_member(model, split, seed, work) for seed in model.recipe.seeds]


def splits_of(model: Experiment, number: int, name: str = BASE) -> list[Split]:
    """What the networks of the fold of this number learn from: the fold, or its inner folds."""
    fold = model.folds[number - 1]
    if not model.inner_folds:
        return [Split(fold.train, fold.val, tuning=fold.val, test=fold.test, fold=number)]
    inner = model.inner_folds[number - 1]
    return [
        Split(part.train, part.val, part.test, fold.test, number, f"{name} {place} of {len(inner)}")
        for place, part in enumerate(inner, 1)
    ]


def work_folder(work: Path, candidate: str) -> Path:
    """Where a candidate's checkpoints are."""
    return work if candidate == BASE else work / "candidates" / candidate
