"""What the `gmm`, `ann` and `svm` heads share: features chosen by mutual information."""

from abc import abstractmethod
from typing import Annotated, Any

import numpy as np
from sklearn.preprocessing import StandardScaler

from coughkit.contracts import Array, EstimatorHead
from coughkit.evaluation.information import bin_features, information_matrix, select_features
from coughkit.settings import Count

Features = Annotated[Count | None, "how many to keep, chosen by mutual information; null keeps all"]
SHOWN = 14


class SelectingHead(EstimatorHead):
    """Selects and standardises features on the training rows alone, then fits a classifier."""

    def __init__(self, features: int | None) -> None:
        super().__init__()
        self.features = features

    @abstractmethod
    def fit_selected(self, features: Array, targets: Array, weights: Array, seed: int) -> Any:
        """The classifier, in a form that skops can save."""

    @abstractmethod
    def score_selected(self, classifier: Any, features: Array) -> Array:
        """(rows, selected) -> (rows, classes) probabilities."""

    def fit(self, features: Array, targets: Array, weights: Array, seed: int) -> None:
        """The selection counts rows as they come; the weights are for the classifier."""
        codes, dim = bin_features(features), features.shape[1]
        keeps_all = self.features is None or self.features >= dim
        ranked = select_features(codes, targets, SHOWN if keeps_all else self.features or dim)
        kept = np.arange(dim) if keeps_all else ranked
        selected = features[:, kept].astype(float)
        scaler = StandardScaler().fit(selected)
        self.fitted = {
            "ranked": ranked,
            "information": information_matrix(codes[ranked[:SHOWN]], targets),
            "kept": kept,
            "scaler": scaler,
            "classifier": self.fit_selected(scaler.transform(selected), targets, weights, seed),
        }

    def scores(self, features: Array) -> Array:
        """(rows, dim) -> (rows, classes) probabilities."""
        selected = self.fitted["scaler"].transform(features[:, self.fitted["kept"]].astype(float))
        return self.score_selected(self.fitted["classifier"], selected)

    def tables(self, feature_names: list[str]) -> dict[str, dict[str, Any]]:
        """The matrix of Drugman et al., for the first features selected."""
        names = [
            feature_names[index] if feature_names else f"feature {index}"
            for index in self.fitted["ranked"]
        ]
        rest = f" Selected next: {', '.join(names[SHOWN:])}." if names[SHOWN:] else ""
        return {
            "information in the selected features": {
                "rows": [f"{rank}. {name}" for rank, name in enumerate(names[:SHOWN], 1)],
                "columns": [str(rank) for rank, _ in enumerate(names[:SHOWN], 1)],
                "values": (100 * self.fitted["information"]).round(2).tolist(),
                "caption": "Percent of the information in the class, on the first fold's "
                "training rows, in order of selection. On the diagonal, one feature alone; above "
                "it, two together; below it, what the two share (negative: they help each other)."
                + rest,
            }
        }
