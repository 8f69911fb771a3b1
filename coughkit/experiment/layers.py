"""`backbone.layer=auto`: the layers that each task reads, chosen on the training part alone."""

from itertools import compress

import numpy as np

from coughkit.data.cohort import Items
from coughkit.evaluation.layers import best_layers, probe_score
from coughkit.experiment.inner_folds import inner_parts
from coughkit.experiment.preparation import Experiment
from coughkit.formats.run import LayerChoice
from coughkit.inference.embeddings import Embeddings
from coughkit.training.probes import feature_rows

INNER_FOLDS, ROWS_IN_EACH = 5, 1000


def choose_layers(
    model: Experiment, embeddings: Embeddings, training: Items, seed: int
) -> dict[str, LayerChoice]:
    """By task. Each layer is judged by a linear probe, cross-validated over the people."""
    edges = np.cumsum([0, *embeddings.network.backbone.layer_widths])
    numbers = inner_parts(training, model.tasks, [1] * INNER_FOLDS, model.recipe.split.seed)
    choices = {}
    for name, task in model.tasks.items():
        objective = task.objective
        is_labelled = np.array([objective.is_labelled(item) for item in training])
        parts = [
            feature_rows(
                objective, embeddings, [*compress(training, numbers == n)], ROWS_IN_EACH, seed
            )
            for n in np.unique(numbers[is_labelled])
        ]
        scores = [
            probe_score([(p.features[:, a:b], p.targets) for p in parts], objective.output.outputs)
            for a, b in zip(edges, edges[1:], strict=False)
        ]
        choices[name] = LayerChoice(scores=scores, chosen=best_layers(scores))
    return choices
