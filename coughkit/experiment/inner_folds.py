"""Splits within a fold's training part, which give every recording in it a held-out score."""

from collections.abc import Mapping, Sequence

import numpy as np

from coughkit.contracts import Array, EstimatorHead
from coughkit.data.cohort import Cohort, Items
from coughkit.data.splits import Fold, assign_parts
from coughkit.errors import CoughkitError
from coughkit.recipe.schema import Recipe
from coughkit.tasks import Task


def inner_parts(
    items: Items, tasks: Mapping[str, Task], sizes: Sequence[float], seed: int
) -> Array:
    """A part's number for each of these recordings, the same throughout a person."""
    strata = [column for task in tasks.values() for column in task.objective.strata(items)]
    return assign_parts([item.group for item in items], strata, sizes, seed)


def inner_folds(
    fold: Fold, cohort: Cohort, tasks: Mapping[str, Task], recipe: Recipe
) -> list[Fold]:
    """Each training recording is in one's `test`, to be scored by a network that never saw it."""

    def items(rows: Array) -> Items:
        return [cohort.items[row] for row in rows]

    share, seed, folds = recipe.split.validation, recipe.split.seed, []
    parts = inner_parts(items(fold.train), tasks, [1] * recipe.combine.folds, seed)
    for part in np.unique(parts):
        rest = fold.train[parts != part]
        is_watched = np.zeros(len(rest), bool)
        if _validates(recipe):
            is_watched = inner_parts(items(rest), tasks, [1 - share, share], seed) == 1
        folds.append(Fold(rest[~is_watched], rest[is_watched], fold.train[parts == part]))
        try:
            for task in tasks.values():
                task.objective.check_part("inner training", items(folds[-1].train), cohort)
        except CoughkitError as error:
            raise CoughkitError(f"{error} Or set combine.folds=1.") from None
    return folds


def _validates(recipe: Recipe) -> bool:
    """Whether fitting chooses anything, such as an epoch, on validation data."""
    return any(
        head.plugin.cls.select is not EstimatorHead.select
        if head.is_estimator
        else recipe.train.monitor != "none"
        for head in recipe.heads.values()
    )
