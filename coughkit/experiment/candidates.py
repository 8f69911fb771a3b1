"""Several models as one. Each fold weighs or chooses them without its test part."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from coughkit.contracts import Array, EstimatorHead
from coughkit.data.cohort import CohortRecording
from coughkit.data.splits import Fold, assign_parts
from coughkit.errors import CoughkitError
from coughkit.evaluation.stacking import fit_blend, shares
from coughkit.experiment.fitting import (
    FoldResult,
    Predictions,
    cross_validate,
    fit_members,
    fold_result,
    mean_predictions,
    score_parts,
)
from coughkit.experiment.preparation import Experiment
from coughkit.inference.saving import Member
from coughkit.inference.stacks import Stack
from coughkit.outputs.scores import Prediction
from coughkit.recipe.candidates import BASE
from coughkit.tasks.recording import recording_tasks


def models_of(experiment: Experiment) -> dict[str, Experiment]:
    """The recipe's own model, then its candidates."""
    return {BASE: experiment, **experiment.candidates}


def work_folder(work: Path, candidate: str) -> Path:
    """Where a candidate's checkpoints are."""
    return work if candidate == BASE else work / "candidates" / candidate


def cross_validate_candidates(experiment: Experiment, work: Path) -> list[FoldResult]:
    """As `cross_validate`. Each fold's result is of the combination."""
    has_inner_folds = experiment.recipe.blends and experiment.recipe.combine.folds > 1
    models = models_of(experiment)
    inner = {
        name: [_inner_folds(experiment, fold, _validates(own)) for fold in experiment.folds]
        for name, own in models.items()
        if has_inner_folds
    }
    by_candidate = {
        name: _with_inner_folds(own, name, inner[name], work_folder(work, name))
        if has_inner_folds
        else cross_validate(own, work_folder(work, name))
        for name, own in models.items()
    }
    items = {item.identity: item for item in experiment.cohort.items}
    folds = []
    for number, fold in enumerate(experiment.folds):
        each = {name: _of_items(own[number], items) for name, own in by_candidate.items()}
        combined = _blended(experiment, fold, each) if experiment.recipe.blends else _best(each)
        folds.append(replace(combined, candidates=each))
    return folds


def most_chosen(folds: Sequence[FoldResult]) -> str:
    """The candidate with the largest share, over all the folds and tasks."""
    totals: Counter[str] = Counter()
    for own in (own for fold in folds for own in fold.shares.values()):
        totals.update(own)
    return totals.most_common(1)[0][0]


def equal_weights(items: Sequence[CohortRecording]) -> Array:
    """(recordings,) weights by which each person counts once."""
    sizes = Counter(item.group for item in items)
    return np.array([1 / sizes[item.group] for item in items])


def inner_parts(experiment: Experiment, rows: Array, sizes: Sequence[float]) -> Array:
    """A part's number for each of these recordings, the same throughout a person."""
    items = experiment.items(rows)
    strata = [column for task in experiment.tasks.values() for column in task.strata(items)]
    return assign_parts([item.group for item in items], strata, sizes, experiment.recipe.split.seed)


def _validates(experiment: Experiment) -> bool:
    """Whether fitting chooses anything, such as an epoch, on validation data."""
    return any(
        head.plugin.cls.select is not EstimatorHead.select
        if head.is_estimator
        else experiment.recipe.train.monitor != "none"
        for head in experiment.recipe.heads.values()
    )


def _inner_folds(experiment: Experiment, fold: Fold, validates: bool) -> list[Fold]:
    """Each training recording is in one's `test`, to be scored by a network that never saw it."""
    parts = inner_parts(experiment, fold.train, [1] * experiment.recipe.combine.folds)
    share, inner = experiment.recipe.split.validation, []
    for part in np.unique(parts):
        rest = fold.train[parts != part]
        watched = np.zeros(len(rest), bool)
        if validates:
            watched = inner_parts(experiment, rest, [1 - share, share]) == 1
        inner.append(Fold(rest[~watched], rest[watched], fold.train[parts == part]))
        try:
            for task in experiment.tasks.values():
                task.check_part(
                    "inner training", experiment.items(inner[-1].train), experiment.cohort
                )
        except CoughkitError as error:
            raise CoughkitError(f"{error} Or set combine.folds=1.") from None
    return inner


def _with_inner_folds(
    experiment: Experiment, name: str, inner: Sequence[Sequence[Fold]], work: Path
) -> list[FoldResult]:
    """A fold's model is the mean of its inner folds' networks."""
    members = [
        [
            fit_members(experiment, own, number, work, part=f"{name} {place} of {len(folds)}")
            for place, own in enumerate(folds, 1)
        ]
        for number, folds in enumerate(inner, 1)
    ]

    def result(index: int) -> FoldResult:
        fold, pairs = experiment.folds[index], zip(inner[index], members[index], strict=True)
        held, tested = zip(
            *(score_parts(experiment, m, [f.test, fold.test]) for f, m in pairs), strict=True
        )
        everyone: list[Member] = [member for own in members[index] for member in own]
        val = [_joined(parts) for parts in zip(*held, strict=True)]
        test = [mean_predictions(parts) for parts in zip(*tested, strict=True)]
        return fold_result(experiment, fold, everyone, val, test)

    return [result(index) for index in range(len(inner))]


def _joined(parts: Sequence[Predictions]) -> Predictions:
    return {name: [each for part in parts for each in part[name]] for name in parts[0]}


def _of_items(result: FoldResult, items: Mapping[tuple, CohortRecording]) -> FoldResult:
    """With the recordings as the experiment has them: a candidate decodes them at its own rate."""

    def moved(predictions: Predictions) -> Predictions:
        return {
            name: [Prediction(items[i.identity], scored) for i, scored in own]
            for name, own in predictions.items()
        }

    by_seed = list(map(moved, result.test_by_seed))
    return replace(result, val=moved(result.val), test=moved(result.test), test_by_seed=by_seed)


def _blended(experiment: Experiment, fold: Fold, each: dict[str, FoldResult]) -> FoldResult:
    base, models = each[BASE], list(each.values())
    tasks, stack, found = recording_tasks(experiment.tasks.values()), Stack(), {}
    for task in tasks:
        rows = [row for row, (item, _) in enumerate(base.val[task.name]) if task.is_labelled(item)]
        items = [base.val[task.name][row].item for row in rows]
        inputs = np.array(
            [[task.linear(m.val[task.name][row].scored) for row in rows] for m in models]
        )
        targets, choose = (
            np.array([*map(task.target, items)]),
            experiment.recipe.combine.method == "choose",
        )
        stack.blends[task.name] = blend = fit_blend(inputs, targets, equal_weights(items), choose)
        found[task.name] = dict(zip(each, shares(blend, inputs), strict=True))

    def combined(by_model: Sequence[Predictions]) -> Predictions:
        return {
            task.name: [
                Prediction(same[0].item, stack.score(task, [one.scored for one in same], {}))
                for same in zip(*(own[task.name] for own in by_model), strict=True)
            ]
            for task in tasks
        }

    val, test = combined([m.val for m in models]), combined([m.test for m in models])
    by_seed = [combined(same) for same in zip(*(m.test_by_seed for m in models), strict=True)]
    result = fold_result(experiment, fold, base.members, [val], [test])
    return replace(result, test_by_seed=by_seed, stack=stack, shares=found)


def _best(each: dict[str, FoldResult]) -> FoldResult:
    """The detector with the best validation figures; of equals, the first."""

    def merit(name: str) -> float:
        tasks, val = each[name].tasks.values(), each[name].val
        return float(np.nansum([task.merit([*map(task.result, val[task.name])]) for task in tasks]))

    best = max(each, key=merit)
    return replace(
        each[best], shares={task: {n: float(n == best) for n in each} for task in each[best].tasks}
    )
