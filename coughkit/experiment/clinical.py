"""What the audio adds: models of the covariates, alone and with the audio, in each fold."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import compress

import numpy as np

from coughkit.contracts import Array
from coughkit.data.cohort import CohortRecording, Items
from coughkit.data.covariates import Columns, encode, learn_columns
from coughkit.evaluation.stacking import fit_addition, fit_blend, fit_linear
from coughkit.experiment.candidates import equal_weights
from coughkit.experiment.held_out import FoldResult, choose_thresholds, rescored
from coughkit.experiment.inner_folds import inner_parts
from coughkit.inference.stacks import ClinicalModel
from coughkit.outputs.blends import Blend, Linear
from coughkit.outputs.scores import Scored
from coughkit.recipe.schema import Recipe
from coughkit.tasks import Task
from coughkit.tasks.objectives.recording import RecordingObjective, recording_objectives
from coughkit.tasks.results import Prediction

INNER_FOLDS = 5
CrossFitted = dict[tuple, Array]
"""By a recording's `identity`, its (outputs,) score from a model that was not fitted on it."""


def add_covariates(
    audio: FoldResult,
    tasks: Mapping[str, Task],
    fitted_on: Items,
    covariates: Sequence[str],
    recipe: Recipe,
) -> FoldResult:
    """The fold's result with its `clinical` ones; with clinical=save, it is the combined one."""
    objectives = recording_objectives(tasks)
    if not objectives or not any(audio.scores.val.values()):
        return audio
    parts = inner_parts(fitted_on, tasks, [1] * INNER_FOLDS, recipe.split.seed)
    models, cross_fitted = {}, {}
    for name, objective in objectives.items():
        cross_fitted[name] = _cross_fit(objective, fitted_on, parts, covariates)
        addition = _addition(objective, fitted_on, cross_fitted[name], audio.scores.val[name])
        models[name] = ClinicalModel(*_fit(objective, fitted_on, covariates), addition)

    def merge(with_audio: bool, name: str, item: CohortRecording, by: Sequence[Scored]) -> Scored:
        if name not in models:
            return by[0]
        output, values = objectives[name].output, cross_fitted[name].get(item.identity)
        if values is None:
            values = models[name].alone(item.attributes)
        if with_audio:
            values = models[name].addition([values, output.linear(by[0])])
        return output.blended(values, by[0])

    def result(with_audio: bool) -> FoldResult:
        scores = rescored([audio.scores], partial(merge, with_audio))
        outputs = choose_thresholds({name: tasks[name] for name in models}, fitted_on, scores.val)
        return replace(audio, scores=scores, outputs=audio.outputs | outputs)

    combined = replace(result(with_audio=True), stack=replace(audio.stack, clinical=models))
    compared = {"clinical": result(with_audio=False), "audio": audio, "combined": combined}
    return replace(combined if recipe.clinical == "save" else audio, clinical=compared)


def _fit(
    objective: RecordingObjective, items: Items, covariates: Sequence[str]
) -> tuple[Columns, Linear]:
    labelled = list(filter(objective.is_labelled, items))
    rows = [item.attributes for item in labelled]
    columns, outputs = learn_columns(rows, covariates), objective.output.outputs
    return columns, fit_linear(encode(rows, columns), *_targets(objective, labelled), outputs)


def _cross_fit(
    objective: RecordingObjective, items: Items, parts: Array, covariates: Sequence[str]
) -> CrossFitted:
    scores: CrossFitted = {}
    for part in np.unique(parts):
        held, rest = list(compress(items, parts == part)), list(compress(items, parts != part))
        has_labels = any(map(objective.is_labelled, rest))
        columns, linear = _fit(objective, rest if has_labels else items, covariates)
        values = linear(encode([item.attributes for item in held], columns))
        scores.update(zip((item.identity for item in held), values, strict=True))
    return scores


def _addition(
    objective: RecordingObjective, items: Items, clinical: CrossFitted, val: Sequence[Prediction]
) -> Blend:
    """The audio's weight is set against clinical scores that are held out, as its own are."""
    labelled = list(filter(objective.is_labelled, items))
    alone = np.array([[clinical[item.identity] for item in labelled]])
    # From 0 to 1: how far the covariates' scores held up. Noise would drown the audio.
    trust = min(1.0, fit_blend(alone, *_targets(objective, labelled)).weights[0])
    held = [prediction for prediction in val if objective.is_labelled(prediction.item)]
    return fit_addition(
        np.array([clinical[prediction.item.identity] for prediction in held]),
        np.array([objective.output.linear(prediction.scored) for prediction in held]),
        *_targets(objective, [prediction.item for prediction in held]),
        trust,
    )


def _targets(objective: RecordingObjective, labelled: Items) -> tuple[Array, Array]:
    return np.array([objective.target(item) for item in labelled]), equal_weights(labelled)
