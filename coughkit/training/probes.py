"""Probes: heads that learn from a frozen encoder's cached features, and never run it again."""

import warnings
from collections.abc import Iterator, Sequence

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from torch import Tensor

from coughkit.contracts import Array, EstimatorHead
from coughkit.contracts.nn import Encoding
from coughkit.data.cohort import CohortRecording
from coughkit.inference.embeddings import Embeddings
from coughkit.inference.network import as_encoding
from coughkit.sampling.samplers import Rows, SamplingPlan, SegmentSampler, Tasks
from coughkit.system.progress import progress_bar
from coughkit.tasks import Task
from coughkit.training.loading import Batch
from coughkit.training.supervised import Supervised


def fit_estimator(
    head: EstimatorHead,
    task: Task,
    embeddings: Embeddings,
    items: Sequence[CohortRecording],
    max_rows: int,
    seed: int,
    validation: Sequence[CohortRecording] = (),
) -> None:
    """Fit on at most `max_rows` clips or frames; memory stays near that."""

    def labelled(recordings: Sequence[CohortRecording]) -> Iterator[tuple[Array, Array]]:
        for item in progress_bar("Features", list(filter(task.is_labelled, recordings))):
            for chunk in embeddings.features(item.audio, task.level):
                targets = task.targets(item, chunk.spans)
                known = task.is_known(targets)
                yield chunk.scores[known], targets[known]

    def rows(recordings: Sequence[CohortRecording]) -> Rows:
        return task.estimator_rows(labelled(recordings), max_rows, seed)

    training = rows(items)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        head.fit(training.features, training.targets, task.row_weights(training), seed)
    if validation and type(head).select is not EstimatorHead.select:
        head.select(*rows(validation)[:2])


class EmbeddingSampler(SegmentSampler):
    """The segmenter's clips, each as its cached (dim,) vector."""

    def __init__(
        self,
        items: Sequence[CohortRecording],
        tasks: Tasks,
        plan: SamplingPlan,
        embeddings: Embeddings,
    ) -> None:
        super().__init__(items, tasks, plan)
        self.files = [
            embeddings.clips_file(item.audio, plan.segments(item.audio).spans)
            for item in progress_bar("Features", items)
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
