"""A mixture of Gaussians for each class."""

from typing import Annotated, Any, Literal

import numpy as np
from scipy.special import logsumexp, softmax
from sklearn.mixture import GaussianMixture

from coughkit.contracts import Array
from coughkit.errors import CoughkitError
from coughkit.settings import Count
from coughkit_plugins.heads.arrays import Arrays
from coughkit_plugins.heads.selection import Features, SelectingHead

VARIANCE_FLOOR = 1e-3  # frames of digital silence are all alike, and would collapse a Gaussian
TOLERANCE = 0.01  # gain in a row's log-likelihood at which fitting stops


class Gmm(SelectingHead):
    """Gaussian mixtures started by k-means, compared by Bayes' rule (Drugman et al.)."""

    def __init__(
        self,
        *,
        features: Features = 20,
        gaussians: Annotated[Count, "number of Gaussians for each class"] = 16,
        covariance: Annotated[
            Literal["full", "diag"], "the form of each Gaussian's covariance matrix"
        ] = "full",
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

    def as_arrays(self, classifier: Any) -> Arrays:
        """All the classes' Gaussians in one list, with the class that each belongs to."""
        mixtures = classifier["mixtures"]
        sizes = [len(mixture.weights_) for mixture in mixtures]
        return {
            "log_priors": classifier["log_priors"],
            "classes": np.repeat(np.arange(len(mixtures)), sizes),
            "shares": np.concatenate([mixture.weights_ for mixture in mixtures]),
            "centres": np.concatenate([mixture.means_ for mixture in mixtures]),
            "whitening": np.concatenate([mixture.precisions_cholesky_ for mixture in mixtures]),
        }

    def score_selected(self, features: Array) -> Array:
        """Each class's posterior."""
        gaussians = zip(self.fitted["centres"], self.fitted["whitening"], strict=True)
        densities = np.stack([_log_density(features, *gaussian) for gaussian in gaussians], axis=1)
        densities += np.log(self.fitted["shares"])
        priors, classes = self.fitted["log_priors"], self.fitted["classes"]
        likelihoods = [logsumexp(densities[:, classes == c], axis=1) for c in range(len(priors))]
        return softmax(np.stack(likelihoods, axis=1) + priors, axis=1)


def _log_density(features: Array, centre: Array, whitening: Array) -> Array:
    """(rows,), less a constant. `whitening` is the precision's Cholesky factor, or its diagonal."""
    is_full = whitening.ndim == 2
    white = (features - centre) @ whitening if is_full else (features - centre) * whitening
    diagonal = np.diagonal(whitening) if is_full else whitening
    return np.log(diagonal).sum() - 0.5 * np.einsum("ij,ij->i", white, white)
