"""A mixture of Gaussians for each class."""

from typing import Annotated, Any, Literal

import numpy as np
from scipy.special import softmax
from sklearn.mixture import GaussianMixture

from coughkit.contracts import Array
from coughkit.errors import CoughkitError
from coughkit.settings import Count
from coughkit_plugins.heads.selection import Features, SelectingHead

VARIANCE_FLOOR = 1e-3  # frames of digital silence are all alike, and would collapse a Gaussian
TOLERANCE = 0.01  # gain in a row's log-likelihood at which fitting stops


class Gmm(SelectingHead):
    """Gaussian mixtures started by k-means, compared by Bayes' rule (Drugman et al.)."""

    def __init__(
        self,
        *,
        features: Features = 20,
        gaussians: Annotated[Count, "for each class"] = 16,
        covariance: Literal["full", "diag"] = "full",
    ) -> None:
        super().__init__(features)
        self.gaussians, self.covariance = gaussians, covariance

    def fit_selected(self, features: Array, targets: Array, weights: Array, seed: int) -> Any:
        """The weights set the classes' priors."""
        counts = np.bincount(targets)
        if counts.min() < 2:
            raise CoughkitError(
                "The gmm head needs 2 or more training rows of each class. Add recordings, or "
                "raise train.max_rows."
            )
        mixtures = [
            GaussianMixture(
                min(self.gaussians, count // 2),
                covariance_type=self.covariance,
                tol=TOLERANCE,
                reg_covar=VARIANCE_FLOOR,
                random_state=seed,
            ).fit(features[targets == index])
            for index, count in enumerate(counts.tolist())
        ]
        return {"mixtures": mixtures, "log_priors": np.log(np.bincount(targets, weights))}

    def score_selected(self, classifier: Any, features: Array) -> Array:
        """Each class's posterior."""
        likelihoods = [mixture.score_samples(features) for mixture in classifier["mixtures"]]
        return softmax(np.stack(likelihoods, axis=1) + classifier["log_priors"], axis=1)
