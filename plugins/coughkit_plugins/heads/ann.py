"""A small neural network on frozen features."""

import warnings
from typing import Annotated, Any

import numpy as np
from sklearn.neural_network import MLPClassifier

from coughkit.contracts import Array
from coughkit.settings import Count
from coughkit_plugins.heads.arrays import Arrays, probabilities
from coughkit_plugins.heads.selection import Features, SelectingHead


class Ann(SelectingHead):
    """One hidden layer of tanh neurons (Drugman et al.), trained with Adam."""

    # For a format 1 file that this head shares with one that skops still opens.
    trusted_types = ("sklearn.neural_network._stochastic_optimizers.AdamOptimizer",)

    def __init__(
        self,
        *,
        features: Features = 20,
        neurons: Annotated[Count, "width of the hidden layer"] = 64,
        epochs: Annotated[Count, "at most; it stops when the loss does"] = 200,
    ) -> None:
        super().__init__(features)
        self.neurons, self.epochs = neurons, epochs

    def fit_selected(self, features: Array, targets: Array, weights: Array, seed: int) -> Any:
        network = MLPClassifier((self.neurons,), "tanh", max_iter=self.epochs, random_state=seed)
        # scikit-learn turns Ctrl-C into a warning, and a half-trained network would be saved.
        with warnings.catch_warnings():
            warnings.filterwarnings("error", "Training interrupted")
            try:
                return network.fit(features, targets, sample_weight=weights)
            except UserWarning as warning:
                raise warning.__context__ or warning from None

    def as_arrays(self, classifier: Any) -> Arrays:
        """The two layers."""
        names = ("hidden_weight", "weight", "hidden_bias", "bias")
        return dict(zip(names, (*classifier.coefs_, *classifier.intercepts_), strict=True))

    def score_selected(self, features: Array) -> Array:
        hidden = np.tanh(features @ self.fitted["hidden_weight"] + self.fitted["hidden_bias"])
        return probabilities(hidden @ self.fitted["weight"] + self.fitted["bias"])
