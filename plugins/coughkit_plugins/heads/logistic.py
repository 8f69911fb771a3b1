"""Logistic regression on frozen features."""

from typing import Annotated, Any

from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import StandardScaler

from coughkit.contracts import Array, EstimatorHead
from coughkit.settings import Positive
from coughkit_plugins.heads import arrays


class Logistic(EstimatorHead):
    """Logistic regression on standardised features: the usual linear probe."""

    def __init__(self, *, c: Annotated[Positive, "smaller values regularise more"] = 1.0) -> None:
        super().__init__()
        self.c = c

    def fit(self, features: Array, targets: Array, weights: Array, seed: int) -> None:
        """The fit is convex, so the seed plays no part."""
        scaler = StandardScaler().fit(features)
        model = LogisticRegression(C=self.c, max_iter=2000)
        model.fit(scaler.transform(features), targets, weights)
        self.fitted = arrays.scaler_arrays(scaler) | arrays.linear_arrays(model)

    def scores(self, features: Array) -> Array:
        return arrays.linear_probabilities(arrays.standardised(features, self.fitted), self.fitted)

    def from_format_1(self, stored: dict[str, Any]) -> arrays.Arrays:
        """`fitted`, from the attributes of the objects that model format 1 holds."""
        return arrays.scaler_arrays(stored["scaler"]) | arrays.linear_arrays(stored["model"])
