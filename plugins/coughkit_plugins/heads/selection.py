"""What the `gmm`, `ann` and `svm` heads share: features chosen by mutual information."""

from abc import abstractmethod
from typing import Annotated, Any

import numpy as np
from sklearn.preprocessing import StandardScaler

from coughkit.contracts import Array, EstimatorHead
from coughkit.evaluation.information import bin_features, information_matrix, select_features
from coughkit.settings import Count
from coughkit_plugins.heads.arrays import Arrays, scaler_arrays, standardised

Features = Annotated[Count | None, "how many to keep, chosen by mutual information; null keeps all"]
SHOWN = 14


class SelectingHead(EstimatorHead):
    """Selects and standardises features on the training rows alone, then fits a classifier."""

    def __init__(self, features: int | None) -> None:
        super().__init__()
        self.features = features

    @abstractmethod
    def fit_selected(self, features: Array, targets: Array, weights: Array, seed: int) -> Any:
        """The fitted classifier."""

    @abstractmethod
    def as_arrays(self, classifier: Any) -> Arrays:
        """What scoring needs of it. Model format 1 holds the classifier itself."""

    @abstractmethod
    def score_selected(self, features: Array) -> Array:
        """(rows, selected) -> (rows, classes) probabilities."""

    def fit(self, features: Array, targets: Array, weights: Array, seed: int) -> None:
        """The selection counts rows as they come; the weights are for the classifier."""
        codes, dim = bin_features(features), features.shape[1]
        keeps_all = self.features is None or self.features >= dim
        ranked = select_features(codes, targets, SHOWN if keeps_all else self.features or dim)
        kept = np.arange(dim) if keeps_all else ranked
        selected = features[:, kept].astype(float)
        scaler = StandardScaler().fit(selected)
        classifier = self.fit_selected(scaler.transform(selected), targets, weights, seed)
        information = information_matrix(codes[ranked[:SHOWN]], targets)
        selection = {"ranked": ranked, "information": information, "kept": kept}
        self.fitted = selection | scaler_arrays(scaler) | self.as_arrays(classifier)

    def scores(self, features: Array) -> Array:
        return self.score_selected(standardised(features[:, self.fitted["kept"]], self.fitted))

    def from_format_1(self, stored: dict[str, Any]) -> Arrays:
        """`fitted`, from the attributes of the objects that model format 1 holds."""
        selection = {name: stored[name] for name in ("ranked", "information", "kept")}
        return selection | scaler_arrays(stored["scaler"]) | self.as_arrays(stored["classifier"])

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
