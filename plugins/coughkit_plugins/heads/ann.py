"""A small neural network on frozen features."""

import warnings
from typing import Annotated, Any

from sklearn.neural_network import MLPClassifier

from coughkit.contracts import Array
from coughkit.settings import Count
from coughkit_plugins.heads.selection import Features, SelectingHead


class Ann(SelectingHead):
    """One hidden layer of tanh neurons (Drugman et al.), trained with Adam."""

    trusted_types = ("sklearn.neural_network._stochastic_optimizers.AdamOptimizer",)

    def __init__(
        self,
        *,
        features: Features = 20,
        neurons: Annotated[Count, "in the hidden layer"] = 64,
        epochs: Annotated[Count, "at most; it stops when the loss does"] = 200,
    ) -> None:
        super().__init__(features)
        self.neurons, self.epochs = neurons, epochs

    def fit_selected(self, features: Array, targets: Array, weights: Array, seed: int) -> Any:
        """The network."""
        network = MLPClassifier((self.neurons,), "tanh", max_iter=self.epochs, random_state=seed)
        # scikit-learn turns Ctrl-C into a warning, and a half-trained network would be saved.
        with warnings.catch_warnings():
            warnings.filterwarnings("error", "Training interrupted")
            try:
                return network.fit(features, targets, sample_weight=weights)
            except UserWarning as warning:
                raise warning.__context__ or warning from None

    def score_selected(self, classifier: Any, features: Array) -> Array:
        """The network's outputs."""
        return classifier.predict_proba(features)
