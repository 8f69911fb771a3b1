"""Ridge regression on frozen features."""

from typing import Annotated

import numpy as np
from sklearn.linear_model import Ridge as Solver
from sklearn.preprocessing import StandardScaler

from coughkit.contracts import Array, EstimatorHead
from coughkit.settings import Positive
from coughkit_plugins.heads.arrays import Arrays, scaler_arrays, standardised

PENALTIES = (1.0, 0.01, 0.1, 0.3, 3.0, 10.0, 30.0)  # times the number of features


class Ridge(EstimatorHead):
    """Ridge regression on standardised features: the linear probe for a number."""

    gives_numbers = True

    def __init__(
        self,
        *,
        alpha: Annotated[
            Positive | None,
            "larger values regularise more; null chooses it on validation data, and where there "
            "is none takes the number of features",
        ] = None,
    ) -> None:
        super().__init__()
        self.alpha = alpha
        self._fits: list[Arrays] = []

    def fit(self, features: Array, targets: Array, weights: Array, seed: int) -> None:
        """With no `alpha`, several are fitted, and the first stands until `select`."""
        features = features.astype(float)
        scaler = StandardScaler().fit(features)
        scaled, self._fits = scaler.transform(features), []
        alphas = [self.alpha] if self.alpha else np.array(PENALTIES) * features.shape[1]
        for alpha in alphas:
            model = Solver(alpha).fit(scaled, targets, weights)
            line = {"weight": model.coef_, "bias": np.array(model.intercept_)}
            self._fits.append(scaler_arrays(scaler) | line)
        self.fitted = self._fits[0]

    def select(self, features: Array, targets: Array) -> None:
        """Keep the fit with the least squared error on these validation rows."""
        self.fitted = min(
            self._fits, key=lambda fit: np.square(_numbers(fit, features) - targets).sum()
        )

    def scores(self, features: Array) -> Array:
        return _numbers(self.fitted, features)[:, None]


def _numbers(fitted: Arrays, features: Array) -> Array:
    return standardised(features, fitted) @ fitted["weight"] + fitted["bias"]
