"""What the audio adds: models of the covariates, alone and with the audio, in each fold."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from coughkit.contracts import Array
from coughkit.data.attributes import covariate_names
from coughkit.data.cohort import CohortRecording
from coughkit.data.covariates import Columns, encode, learn_columns
from coughkit.data.splits import Fold
from coughkit.evaluation.stacking import Linear, fit_addition, fit_blend, fit_linear
from coughkit.experiment.candidates import equal_weights, inner_parts
from coughkit.experiment.fitting import FoldResult, Predictions, fold_result
from coughkit.experiment.preparation import Experiment
from coughkit.inference.stacks import ClinicalModel
from coughkit.outputs.scores import Prediction, Scored
from coughkit.tasks.recording import RecordingTask, recording_tasks

INNER_FOLDS = 5
Rescore = Callable[[RecordingTask, Prediction], Scored]


def with_clinical(experiment: Experiment, fold: Fold, audio: FoldResult) -> FoldResult:
    """The fold's result with its `clinical` ones; with clinical=save, it is the combined one."""
    tasks, names = recording_tasks(experiment.tasks.values()), covariate_names(experiment.cohort)
    if not tasks or not names or experiment.recipe.clinical == "off" or not any(audio.val.values()):
        return audio
    rows = np.concatenate([fold.train, fold.val])
    items, parts = experiment.items(rows), inner_parts(experiment, rows, [1] * INNER_FOLDS)
    models, unseen = {}, {}
    for task in tasks:
        # The audio's weight is set against clinical scores that are held out, as its own are.
        unseen[task.name] = _cross_fitted(task, items, parts, names)
        held = [p for p in audio.val[task.name] if task.is_labelled(p.item)]
        addition = fit_addition(
            np.array([unseen[task.name][p.item.identity] for p in held]),
            np.array([task.linear(p.scored) for p in held]),
            np.array([task.target(p.item) for p in held]),
            equal_weights([p.item for p in held]),
            _trust(task, items, unseen[task.name]),
        )
        models[task.name] = ClinicalModel(*_fit(task, items, names), addition)

    def covariates_only(task: RecordingTask, item: CohortRecording) -> Array:
        known = unseen[task.name].get(item.identity)
        return models[task.name].alone(item.attributes) if known is None else known

    def alone(task: RecordingTask, p: Prediction) -> Scored:
        return task.blended(covariates_only(task, p.item), p.scored)

    def combined(task: RecordingTask, p: Prediction) -> Scored:
        both = [covariates_only(task, p.item), task.linear(p.scored)]
        return task.blended(models[task.name].addition(both), p.scored)

    def result(rescore: Rescore) -> FoldResult:
        def changed(own: Predictions) -> Predictions:
            return own | {
                task.name: [Prediction(p.item, rescore(task, p)) for p in own[task.name]]
                for task in tasks
            }

        val, test = changed(audio.val), changed(audio.test)
        by_seed = list(map(changed, audio.test_by_seed))
        rescored = replace(experiment, tasks={task.name: task for task in tasks})
        decided = audio.tasks | fold_result(rescored, fold, [], [val]).tasks
        return replace(audio, tasks=decided, val=val, test=test, test_by_seed=by_seed)

    both = replace(result(combined), stack=replace(audio.stack, clinical=models))
    found = {"clinical": result(alone), "audio": audio, "combined": both}
    return replace(both if experiment.recipe.clinical == "save" else audio, clinical=found)


def _trust(
    task: RecordingTask, items: Sequence[CohortRecording], unseen: Mapping[tuple, Array]
) -> float:
    """From 0 to 1: how far the covariates' scores held up. Noise would drown the audio."""
    labelled = list(filter(task.is_labelled, items))
    scores = np.array([[unseen[item.identity] for item in labelled]])
    blend = fit_blend(scores, np.array([*map(task.target, labelled)]), equal_weights(labelled))
    return min(1.0, blend.weights[0])


def _fit(
    task: RecordingTask, items: Sequence[CohortRecording], names: Sequence[str]
) -> tuple[Columns, Linear]:
    labelled = list(filter(task.is_labelled, items))
    rows, targets = [item.attributes for item in labelled], np.array([*map(task.target, labelled)])
    columns = learn_columns(rows, names)
    return columns, fit_linear(
        encode(rows, columns), targets, equal_weights(labelled), task.outputs
    )


def _cross_fitted(
    task: RecordingTask, items: Sequence[CohortRecording], parts: Array, names: Sequence[str]
) -> dict[tuple, Array]:
    """By each item's `identity`, its (outputs,) score from a model of the other parts."""
    found: dict[tuple, Array] = {}
    for part in np.unique(parts):
        held, rest = (list(compress(items, own)) for own in (parts == part, parts != part))
        columns, linear = _fit(task, rest if any(map(task.is_labelled, rest)) else items, names)
        scores = linear(encode([item.attributes for item in held], columns))
        found |= {item.identity: own for item, own in zip(held, scores, strict=True)}
    return found
