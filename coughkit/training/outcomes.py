"""Scores set beside labels: for validation, for thresholds and for the test result."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from coughkit.contracts import Array
from coughkit.data.cohort import Item
from coughkit.evaluation.classification import Outcomes
from coughkit.evaluation.curves import choose_threshold, cost_threshold
from coughkit.evaluation.events import Tally, event_rates, tally
from coughkit.inference.decoding import Scored, decode
from coughkit.inference.tasks import Task
from coughkit.training.supervision import Supervision

Judged = tuple[Item, Scored]
EVENT_THRESHOLDS = (*np.arange(0.05, 0.951, 0.025).round(3), 0.97, 0.98, 0.99, 0.995)
SHIFTS_S = np.arange(-0.5, 0.51, 0.05).round(2)
PLATEAU = 0.01
STRICTNESS = 0.75  # a real night has far more chances of a false alarm than validation data has


def class_scores(task: Task, scored: Scored) -> Array:
    """(rows, classes): one row for a recording, or one for each of its windows or frames."""
    if task.detects:
        return np.stack([1 - scored.scores[:, 0], scored.scores[:, 0]], axis=1)
    return task.pooled(scored.scores)[None]


def outcomes_of(
    truth: Supervision, judged: Sequence[Judged], tasks: Sequence[Task] | None = None
) -> tuple[Outcomes, Array]:
    """The labelled rows, and which of `judged` each is from. `tasks` gives each its threshold."""
    scores = [class_scores(truth.task, scored) for _, scored in judged]
    targets = np.concatenate(
        [
            truth.targets(item, scored.spans)[: len(rows)]
            for (item, scored), rows in zip(judged, scores, strict=True)
        ]
    )
    decisions = [
        task.decide(rows)
        for task, rows in zip(tasks or [truth.task] * len(judged), scores, strict=True)
    ]
    owners = np.repeat(np.arange(len(judged)), [len(rows) for rows in scores])
    subjects = np.unique([item.group for item, _ in judged], return_inverse=True)[1][owners]
    return Outcomes(targets, np.concatenate(scores), np.concatenate(decisions), subjects)[
        targets >= 0
    ], owners[targets >= 0]


def event_tally(task: Task, item: Item, scored: Scored) -> Tally:
    """Count a recording's coughs as `count` would, and match them with its marks."""
    seconds = item.audio.seconds
    return tally(
        item.recording.events or (),
        decode(scored, task.decode, task.event_threshold, seconds),
        seconds,
    )


def calibrate(truth: Supervision, validation: Sequence[Judged]) -> Task:
    """The task with its thresholds chosen on validation recordings."""
    task, rule, costs = truth.task, truth.settings.threshold, truth.settings.costs
    if len(task.classes) > 2:
        return task
    if costs:
        threshold = cost_threshold(costs.miss, costs.false_alarm)
    elif isinstance(rule, str):
        outcomes = outcomes_of(truth, validation)[0]
        threshold = (
            choose_threshold(outcomes.targets == 1, outcomes.scores[:, 1], rule)
            if len(outcomes.targets)
            else 0.5
        )
    else:
        threshold = rule
    task = replace(task, threshold=threshold, event_threshold=max(threshold, 1e-6))
    if not task.detects:
        return task
    tunes_events = (
        not costs and isinstance(rule, str) and (rule != "mcc" or task.decode.method == "onsets")
    )
    if task.decode.shift_s is None and task.decode.method != "onsets":
        start = replace(task, event_threshold=0.5) if tunes_events else task
        shifted = [
            replace(start, decode=replace(task.decode, shift_s=float(shift))) for shift in SHIFTS_S
        ]
        task = replace(
            task, decode=_best(shifted, [pair for pair in validation if pair[0].coughs]).decode
        )
    return (
        _best(
            [replace(task, event_threshold=float(t)) for t in EVENT_THRESHOLDS],
            validation,
            STRICTNESS,
        )
        if tunes_events
        else task
    )


def _best(candidates: Sequence[Task], validation: Sequence[Judged], place: float = 0.5) -> Task:
    """The one at `place` among those with nearly the best event F1: the very best is luck."""
    totals = np.array(
        [np.sum([event_tally(task, *pair) for pair in validation], axis=0) for task in candidates]
    )
    f1 = np.nan_to_num(event_rates(totals)["f1"])
    near = np.flatnonzero(f1 >= f1.max() - PLATEAU)
    return candidates[near[int(len(near) * place)]]
