"""Probes: heads that learn from a frozen encoder's cached features, and never run it again."""

import warnings
from collections.abc import Iterator

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from torch import Tensor

from coughkit.contracts import Array, EstimatorHead
from coughkit.contracts.nn import Encoding
from coughkit.data.cohort import CohortRecording, Items
from coughkit.data.targets import is_known
from coughkit.inference.batching import in_groups
from coughkit.inference.embeddings import Embeddings
from coughkit.inference.network import as_encoding
from coughkit.sampling.rows import Rows, sample_rows
from coughkit.sampling.samplers import Objectives, SamplingPlan, SegmentSampler
from coughkit.system.progress import progress_bar
from coughkit.tasks.objective import Objective
from coughkit.training.loading import Batch
from coughkit.training.supervised import Supervised


def feature_rows(
    objective: Objective,
    embeddings: Embeddings,
    items: Items,
    most: int,
    seed: int,
    columns: list[int] | None = None,
) -> Rows:
    """At most `most` labelled clips or frames, with these `columns`; memory stays near that."""
    level, labelled = objective.output.level, list(filter(objective.is_labelled, items))

    def parts() -> Iterator[tuple[Array, Array]]:
        for item in _encoded(labelled, None if level == "frame" else embeddings):
            for chunk in embeddings.features(item.audio, level):
                targets = objective.targets(item, chunk.spans)
                known = is_known(targets)
                yield chunk.scores[known][:, columns or slice(None)], targets[known]

    return sample_rows(parts(), objective.output.outputs, most, seed)


def fit_estimator(
    head: EstimatorHead,
    objective: Objective,
    embeddings: Embeddings,
    items: Items,
    max_rows: int,
    seed: int,
    validation: Items = (),
    columns: list[int] | None = None,
) -> None:
    """Fit on the `feature_rows` of `items`, and let the head choose on those of `validation`."""
    training = feature_rows(objective, embeddings, items, max_rows, seed, columns)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        head.fit(training.features, training.targets, objective.row_weights(training), seed)
    if validation and type(head).select is not EstimatorHead.select:
        head.select(*feature_rows(objective, embeddings, validation, max_rows, seed, columns)[:2])


def _encoded(items: Items, embeddings: Embeddings | None) -> Iterator[CohortRecording]:
    """Each recording, once the clips of its group are in the cache."""
    for group in in_groups(progress_bar("Features", items), lambda item: item.audio.seconds):
        if embeddings:
            embeddings.encode_together([item.audio for item in group])
        yield from group


class EmbeddingSampler(SegmentSampler):
    """The segmenter's clips, each as its cached (dim,) vector."""

    def __init__(
        self,
        items: Items,
        objectives: Objectives,
        plan: SamplingPlan,
        embeddings: Embeddings,
    ) -> None:
        super().__init__(items, objectives, plan)
        self.files = [
            embeddings.clips_file(item.audio, plan.segments(item.audio).spans)
            for item in _encoded(items, embeddings)
        ]

    def clip(self, row: int, rng: np.random.Generator) -> Array:
        """(dim,) for one of `spans`."""
        owner = self.owners[row]
        first = np.searchsorted(self.owners, owner)
        return np.array(np.load(self.files[owner], mmap_mode="r")[row - first])


class TorchProbe(Supervised):
    """Trains torch heads on the vectors of an `EmbeddingSampler`."""

    def prepare(self, batch: Batch) -> Batch:
        """There is nothing to do."""
        return batch

    def encode(self, prepared: Tensor) -> Encoding:
        """The (batch, dim) vectors are the encoding."""
        return as_encoding(prepared)
