"""A task's worst errors, and what in the sound drove each."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import soxr

from coughkit.contracts import Array
from coughkit.experiment.fitting import FoldResult
from coughkit.inference.occlusion import occlusion_effects
from coughkit.inference.saved import SavedModel
from coughkit.outputs.scores import Prediction
from coughkit.report.errors import Clip
from coughkit.system.progress import progress_bar
from coughkit.tasks.base import Figures
from coughkit.tasks.recording import RecordingTask

LONGEST_S = 30


def worst_errors(
    task: RecordingTask,
    folds: Sequence[FoldResult],
    results: Sequence[Any],
    count: int,
    model: SavedModel | None,
    by_fold: bool = True,
) -> tuple[list[Figures], list[Clip]]:
    """One for each of `count` people at most, with its sound. A `model` explains each.

    With `by_fold`, only the networks of the fold that tested a recording are asked.
    """
    tested = [(number, own) for number, fold in enumerate(folds, 1) for own in fold.test[task.name]]
    sizes = [
        task.error(r) if task.is_labelled(p.item) else 0
        for (_, p), r in zip(tested, results, strict=True)
    ]
    worst: dict[str, tuple[int, Prediction]] = {}
    for row in np.argsort(np.negative(sizes), kind="stable"):
        if sizes[row] > 0 and len(worst) < count:
            worst.setdefault(tested[row][1].item.group, tested[row])
    errors, clips = [], []
    for number, prediction in progress_bar("Errors", list(worst.values())):
        item, own = prediction.item, folds[number - 1].tasks[task.name]
        (line,), (label,) = own.rows(prediction.scored), own.row_labels(prediction)
        clips.append(clip := _loudest(item.audio.waveform(), item.audio.sample_rate))
        errors.append({"file": item.name, "label": label, **line, "start_s": clip.start_s})
        if model:
            column = name if (name := f"score_{line['predicted']}") in line else "score"
            errors[-1]["effects"] = _effects(
                model, task.name, column, prediction, clip, number * by_fold
            )
    return errors, clips


def _loudest(waveform: Array, sample_rate: int) -> Clip:
    step = LONGEST_S * sample_rate
    start = max(
        range(0, len(waveform), step), key=lambda at: np.square(waveform[at : at + step]).sum()
    )
    return Clip(np.array(waveform[start : start + step]), sample_rate, start / sample_rate)


def _effects(
    model: SavedModel, task: str, column: str, prediction: Prediction, clip: Clip, fold: int
) -> Figures:
    def score(sound: Array) -> float:
        def read(rate: int) -> Array:
            return (
                sound if rate == clip.sample_rate else soxr.resample(sound, clip.sample_rate, rate)
            )

        scored = model.score(read, prediction.item.attributes, fold)[task]
        return next(model.tasks[task].rows(scored))[column]

    return occlusion_effects(score, clip.waveform, clip.sample_rate)._asdict()
