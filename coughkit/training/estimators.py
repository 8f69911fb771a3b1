"""Fitting scikit-learn heads on cached frozen features."""

import warnings
from collections.abc import Sequence

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from coughkit.contracts import EstimatorHead
from coughkit.data.cohort import Item
from coughkit.errors import CoughkitError
from coughkit.inference.embeddings import Embeddings
from coughkit.progress import progress_bar
from coughkit.training.supervision import Supervision


def fit_estimator(
    head: EstimatorHead,
    truth: Supervision,
    embeddings: Embeddings,
    items: Sequence[Item],
    max_rows: int,
    seed: int,
    validation: Sequence[Item] = (),
) -> None:
    """Fit on at most `max_rows` clips or frames, sampled evenly; memory stays near that."""
    features, targets = _rows(truth, embeddings, items, max_rows, seed)
    counts = np.bincount(targets, minlength=len(truth.task.classes))
    if not counts.all():
        raise CoughkitError(
            f"No training clip is of class '{truth.task.classes[counts.argmin()]}'. Check the "
            "labels and the segmenter, or raise train.max_rows."
        )
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        head.fit(features, targets, truth.class_weights(counts)[targets], seed)
    if validation and type(head).select is not EstimatorHead.select:
        head.select(*_rows(truth, embeddings, validation, max_rows, seed))


def _rows(
    truth: Supervision, embeddings: Embeddings, items: Sequence[Item], max_rows: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(seed)
    features_of = embeddings.frames if truth.task.level == "frame" else embeddings.clips
    parts: list[tuple[np.ndarray, ...]] = []
    held = 0
    for item in progress_bar("Features", [item for item in items if truth.knows(item)]):
        found = features_of(item.audio)
        targets = truth.targets(item, found.spans)
        known = targets >= 0
        parts.append((found.scores[known], targets[known], rng.random(known.sum())))
        held += known.sum()
        if held > 2 * max_rows:
            parts, held = [_sample(parts, max_rows)], max_rows
    features, targets, _ = _sample(parts, max_rows)
    return features, targets


def _sample(parts: list[tuple[np.ndarray, ...]], rows: int) -> tuple[np.ndarray, ...]:
    """The rows with the smallest random keys, which is an even sample of all seen so far."""
    columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
    kept = np.sort(np.argsort(columns[-1])[:rows])
    return tuple(column[kept] for column in columns)
