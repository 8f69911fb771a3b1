"""Logistic regression on frozen features."""

from typing import Annotated

from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import StandardScaler

from coughkit.contracts import Array, EstimatorHead
from coughkit.settings import Positive


class Logistic(EstimatorHead):
    """Logistic regression on standardised features: the usual linear probe."""

    def __init__(self, *, c: Annotated[Positive, "smaller values regularise more"] = 1.0) -> None:
        super().__init__()
        self.c = c

    def fit(self, features: Array, targets: Array, weights: Array, seed: int) -> None:
        """The fit is convex, so the seed plays no part."""
        scaler = StandardScaler().fit(features)
        model = LogisticRegression(C=self.c, max_iter=2000)
        self.fitted = {
            "scaler": scaler,
            "model": model.fit(scaler.transform(features), targets, weights),
        }

    def scores(self, features: Array) -> Array:
        """(rows, dim) -> (rows, classes) probabilities."""
        return self.fitted["model"].predict_proba(self.fitted["scaler"].transform(features))
