"""A task's worst errors, and what in the sound drove each."""

from collections.abc import Sequence
from typing import cast

import numpy as np
import soxr

from coughkit.contracts import Array
from coughkit.formats.metrics import Curves
from coughkit.formats.run import WorstError
from coughkit.inference.occlusion import occlusion_effects
from coughkit.inference.saved import SavedModel
from coughkit.report.errors import Clip
from coughkit.system.progress import progress_bar
from coughkit.tasks import Task
from coughkit.tasks.results import Result

LONGEST_S = 30


def worst_errors(
    task: Task, results: Sequence[Result], count: int, model: SavedModel | None, by_fold: bool
) -> tuple[list[WorstError], list[Clip]]:
    """One for each of `count` people at most, with its sound. A `model` explains each.

    With `by_fold`, only the networks of the fold that tested a recording are asked.
    """
    worst: dict[str, Result] = {}
    for result in sorted(results, key=lambda result: -result.error):
        if result.error > 0 and len(worst) < count:
            worst.setdefault(result.item.group, result)
    errors, clips = [], []
    for result in progress_bar("Errors", list(worst.values())):
        (row,), (label,) = result.output.rows(result.scored), task.evaluator.row_labels(result)
        clip = _loudest(result.item.audio.waveform(), result.item.audio.sample_rate)
        error = cast(WorstError, {"file": result.item.name, "label": label, **row})
        error["start_s"] = clip.start_s
        if model:
            column = name if (name := f"score_{row['predicted']}") in row else "score"
            fold = result.fold + 1 if by_fold else None
            error["effects"] = _effects(model, result, column, clip, fold)
        errors.append(error)
        clips.append(clip)
    return errors, clips


def _loudest(waveform: Array, sample_rate: int) -> Clip:
    step = LONGEST_S * sample_rate
    start = max(
        range(0, len(waveform), step), key=lambda at: np.square(waveform[at : at + step]).sum()
    )
    return Clip(np.array(waveform[start : start + step]), sample_rate, start / sample_rate)


def _effects(
    model: SavedModel, result: Result, column: str, clip: Clip, fold: int | None
) -> Curves:
    def score(sound: Array) -> float:
        def read(rate: int) -> Array:
            return (
                sound if rate == clip.sample_rate else soxr.resample(sound, clip.sample_rate, rate)
            )

        scored = model.score(read, result.item.attributes, fold)[result.output.name]
        return next(result.output.rows(scored))[column]

    return occlusion_effects(score, clip.waveform, clip.sample_rate)._asdict()
