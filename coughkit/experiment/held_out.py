"""The plain data that passes between the steps of fitting, and the choice of thresholds on it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from coughkit.contracts import Array
from coughkit.data.cohort import CohortRecording, Items
from coughkit.inference.saving import Member
from coughkit.inference.stacks import Stack
from coughkit.outputs import Output
from coughkit.outputs.scores import Scored
from coughkit.tasks import Task
from coughkit.tasks.results import Prediction

Predictions = dict[str, list[Prediction]]
"""By task."""
Merge = Callable[[str, CohortRecording, Sequence[Scored]], Scored]
"""From a task's name, a recording and several models' scores for it, to one."""


class Split(NamedTuple):
    """The recordings, by index, that one network is trained on, validated on and then scores.

    `tuning` are those whose scores choose thresholds and blends. `fold` counts from 1, and is
    None for all the data. `part` tells apart the inner folds of one fold.
    """

    train: Array
    val: Array
    tuning: Array
    test: Array
    fold: int | None
    part: str = ""


class Scores(NamedTuple):
    """One fold's predictions. Only `val` may decide anything. `test` is the mean over seeds."""

    val: Predictions
    test: Predictions
    test_by_seed: list[Predictions]


@dataclass(frozen=True)
class FoldResult:
    """One fold: its networks, their `scores`, and each task's output with its thresholds.

    Where scores are combined, `stack` says how. `candidates` are the models that went into it,
    with their `shares` by task, and `clinical` those with and without the covariates.
    """

    members: list[Member]
    scores: Scores
    outputs: dict[str, Output]
    stack: Stack = field(default_factory=Stack)
    candidates: dict[str, "FoldResult"] = field(default_factory=dict)
    shares: dict[str, dict[str, float]] = field(default_factory=dict)
    clinical: dict[str, "FoldResult"] = field(default_factory=dict)


def choose_thresholds(
    tasks: Mapping[str, Task],
    fitted_on: Items,
    val: Predictions,
    start: Mapping[str, Output] | None = None,
) -> dict[str, Output]:
    """On validation data. With none at all, they are those of the outputs in `start`."""
    inherited = {} if any(val.values()) else start or {}
    return {
        name: task.evaluator.tuned(fitted_on, val[name], inherited.get(name))
        for name, task in tasks.items()
    }


def merged(models: Sequence[Predictions], merge: Merge) -> Predictions:
    """Several models' predictions for the same recordings, as one model's."""
    return {
        name: [
            Prediction(same[0].item, merge(name, same[0].item, [p.scored for p in same]))
            for same in zip(*(model[name] for model in models), strict=True)
        ]
        for name in models[0]
    }


def averaged(networks: Sequence[Predictions]) -> Predictions:
    """Their mean."""
    return merged(networks, lambda name, item, scores: Scored.mean(scores))


def rescored(models: Sequence[Scores], merge: Merge) -> Scores:
    """`merged`, for every part and every seed."""
    val, test, by_seed = zip(*models, strict=True)
    seeds = zip(*by_seed, strict=True)
    return Scores(merged(val, merge), merged(test, merge), [merged(seed, merge) for seed in seeds])
