"""Probes: heads that learn from a frozen encoder's cached features, and never run it again."""

import warnings
from collections.abc import Iterator

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from torch import Tensor

from coughkit.contracts import Array, EstimatorHead
from coughkit.contracts.nn import Encoding
from coughkit.data.cohort import Items
from coughkit.data.targets import is_known
from coughkit.inference.embeddings import Embeddings
from coughkit.inference.network import as_encoding
from coughkit.sampling.rows import Rows, sample_rows
from coughkit.sampling.samplers import Objectives, SamplingPlan, SegmentSampler
from coughkit.system.progress import progress_bar
from coughkit.tasks.objective import Objective
from coughkit.training.loading import Batch
from coughkit.training.supervised import Supervised


def fit_estimator(
    head: EstimatorHead,
    objective: Objective,
    embeddings: Embeddings,
    items: Items,
    max_rows: int,
    seed: int,
    validation: Items = (),
) -> None:
    """Fit on at most `max_rows` clips or frames; memory stays near that."""

    def labelled(recordings: Items) -> Iterator[tuple[Array, Array]]:
        for item in progress_bar("Features", list(filter(objective.is_labelled, recordings))):
            for chunk in embeddings.features(item.audio, objective.output.level):
                targets = objective.targets(item, chunk.spans)
                known = is_known(targets)
                yield chunk.scores[known], targets[known]

    def rows(recordings: Items) -> Rows:
        return sample_rows(labelled(recordings), objective.output.outputs, max_rows, seed)

    training = rows(items)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        head.fit(training.features, training.targets, objective.row_weights(training), seed)
    if validation and type(head).select is not EstimatorHead.select:
        head.select(*rows(validation)[:2])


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
