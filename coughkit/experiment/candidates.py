"""Several models as one. Each fold weighs or chooses them on its validation scores."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from coughkit.contracts import Array
from coughkit.data.cohort import CohortRecording, Items
from coughkit.evaluation.intervals import Resampling, undefined
from coughkit.evaluation.stacking import fit_blend, shares
from coughkit.experiment.held_out import FoldResult, choose_thresholds, rescored
from coughkit.formats.metrics import estimates_in
from coughkit.inference.stacks import Stack
from coughkit.outputs.scores import Scored
from coughkit.recipe.candidates import BASE
from coughkit.tasks import Task
from coughkit.tasks.objectives.recording import recording_objectives


def blend(
    candidates: dict[str, FoldResult], tasks: Mapping[str, Task], fitted_on: Items, method: str
) -> FoldResult:
    """Weigh the candidates' scores for each task; or with the method 'choose', keep the best."""
    objectives, stack, shares_by_task = recording_objectives(tasks), Stack(), {}
    for name, objective in objectives.items():
        by_model = [
            [p for p in candidate.scores.val[name] if objective.is_labelled(p.item)]
            for candidate in candidates.values()
        ]
        items = [prediction.item for prediction in by_model[0]]
        inputs = np.array([[objective.output.linear(p.scored) for p in val] for val in by_model])
        targets = np.array([objective.target(item) for item in items])
        stack.blends[name] = fit_blend(inputs, targets, equal_weights(items), method == "choose")
        shares_by_task[name] = dict(
            zip(candidates, shares(stack.blends[name], inputs), strict=True)
        )

    def merge(name: str, _: CohortRecording, by_candidate: Sequence[Scored]) -> Scored:
        return stack.score(objectives[name].output, by_candidate, {})

    scores = rescored([candidate.scores for candidate in candidates.values()], merge)
    outputs = choose_thresholds(tasks, fitted_on, scores.val)
    return FoldResult(candidates[BASE].members, scores, outputs, stack, candidates, shares_by_task)


def choose_best(candidates: dict[str, FoldResult], tasks: Mapping[str, Task]) -> FoldResult:
    """Detectors cannot be blended. Keep the best on validation data; of equals, the first."""
    merits = {
        name: np.nansum([_merit(task, candidate) for task in tasks.values()])
        for name, candidate in candidates.items()
    }
    best = max(merits, key=merits.__getitem__)
    chosen = {name: float(name == best) for name in candidates}
    return replace(candidates[best], candidates=candidates, shares=dict.fromkeys(tasks, chosen))


def most_chosen(folds: Sequence[FoldResult]) -> str:
    """The candidate with the largest share, over all the folds and tasks."""
    totals: Counter[str] = Counter()
    for fold in folds:
        for by_candidate in fold.shares.values():
            totals.update(by_candidate)
    return totals.most_common(1)[0][0]


def equal_weights(items: Items) -> Array:
    """(recordings,) weights by which each person counts once."""
    sizes = Counter(item.group for item in items)
    return np.array([1 / sizes[item.group] for item in items])


def _merit(task: Task, candidate: FoldResult) -> float:
    """From 0 to 1 at best. An error counts by the share of its baseline's that it saves."""
    evaluator, output = task.evaluator, candidate.outputs[task.name]
    results = [evaluator.result(output, p) for p in candidate.scores.val[task.name]]
    estimates = estimates_in(evaluator.metrics(results, Resampling(0)))
    value = estimates.get(evaluator.headline_metric, undefined())["value"]
    baseline = estimates.get(f"baseline_{evaluator.headline_metric}")
    return 1 - value / (baseline["value"] or 1) if baseline else value
