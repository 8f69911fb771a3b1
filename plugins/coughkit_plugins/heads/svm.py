"""A support vector machine with a Gaussian kernel."""

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.svm import SVC

from coughkit.contracts import Array
from coughkit.evaluation.classification import judged_classes
from coughkit.settings import Positive
from coughkit_plugins.heads.arrays import Arrays, linear_arrays, linear_probabilities
from coughkit_plugins.heads.selection import Features, SelectingHead

BLOCK_ROWS = 128
PARTS = ("vectors", "duals", "offset")


class Svm(SelectingHead):
    """A Gaussian-kernel SVM (Drugman et al.). Fitting time grows as train.max_rows squared."""

    def __init__(
        self,
        *,
        features: Features = 20,
        c: Annotated[Positive, "smaller values regularise more"] = 1.0,
        gamma: Annotated[Positive | None, "the kernel's narrowness; 1 / features if null"] = None,
    ) -> None:
        super().__init__(features)
        self.c, self.gamma = c, gamma

    def fit_selected(self, features: Array, targets: Array, weights: Array, seed: int) -> Any:
        """Each class against the rest, and a logistic curve from margins to probabilities."""
        gamma = self.gamma or 1 / features.shape[1]
        solved = [
            SVC(C=self.c, gamma=gamma).fit(features, targets == index, weights.astype(float))
            for index in judged_classes(targets.max() + 1)
        ]
        machines = [(svc.support_vectors_, svc.dual_coef_[0], svc.intercept_) for svc in solved]
        curve = LogisticRegression().fit(_margins(machines, gamma, features), targets, weights)
        return {"machines": machines, "gamma": gamma, "curve": curve}

    def as_arrays(self, classifier: Any) -> Arrays:
        """Each machine's support vectors, dual weights and offset, and the curve."""
        arrays = linear_arrays(classifier["curve"]) | {"gamma": np.array(classifier["gamma"])}
        for index, machine in enumerate(classifier["machines"]):
            arrays |= {f"{part}_{index}": array for part, array in zip(PARTS, machine, strict=True)}
        return arrays

    def score_selected(self, features: Array) -> Array:
        """The margins, as probabilities."""
        count = self.fitted["weight"].shape[1]
        machines = [tuple(self.fitted[f"{part}_{i}"] for part in PARTS) for i in range(count)]
        margins = _margins(machines, float(self.fitted["gamma"]), features)
        return linear_probabilities(margins, self.fitted)


def _margins(machines: Sequence[tuple[Array, ...]], gamma: float, features: Array) -> Array:
    """(rows, machines). Matrix products do this faster than libsvm, which takes a row at a time."""
    blocks = np.split(features, range(BLOCK_ROWS, len(features), BLOCK_ROWS))
    margins = [
        np.concatenate([rbf_kernel(block, vectors, gamma) @ duals + bias for block in blocks])
        for vectors, duals, bias in machines
    ]
    return np.column_stack(margins)
