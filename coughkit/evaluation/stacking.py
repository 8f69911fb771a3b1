"""Fitting linear models on top of others: a blend of several models' scores, or covariates.

Inputs and outputs are (rows, outputs): centred log probabilities, or one column for a number.
"""

from collections.abc import Callable, Sequence

import numpy as np

from coughkit.contracts import Array
from coughkit.outputs.blends import Blend, Linear

PULL_TO_EQUAL = 0.25  # the strength of a Dirichlet prior on the models' shares; set by simulation
LEAST_WEIGHT = 0.01  # so that a model with no signal still ranks, and does not tie everyone
Loss = Callable[[Array], tuple[float, Array]]
"""A value to minimise, and its gradient."""


def fit_blend(inputs: Array, targets: Array, weights: Array, choose: bool = False) -> Blend:
    """Weigh and calibrate (models, rows, outputs) held-out scores; or calibrate the best alone.

    No weight is negative. Their shares are drawn towards being equal, since a few dozen people
    cannot tell weak models apart, and free weights would follow their luck.
    """
    models = len(inputs)
    if choose and models > 1:
        alone = [fit_blend(scores[None], targets, weights) for scores in inputs]
        loss = _loss(targets, weights, inputs.shape[2])
        best = int(np.argmin([loss(alone[i](inputs[i][None]))[0] for i in range(models)]))
        return Blend((np.eye(models)[best] * alone[best].weights[0]).tolist(), alone[best].bias)

    def prior(slopes: Array) -> tuple[float, Array]:
        total = slopes.sum()
        value = total**2 / 8 - PULL_TO_EQUAL * np.log(slopes / total).sum()
        return value, total / 4 - PULL_TO_EQUAL * (1 / slopes - models / total)

    return _fit_weights(inputs, targets, weights, prior)


def fit_addition(
    base: Array, extra: Array, targets: Array, weights: Array, trust: float = 1.0
) -> Blend:
    """As `fit_blend`, of two models. The weight of `base` stays near `trust`, from 0 to 1.

    The less that is, the more `extra` is given before the rows have their say.
    """
    spread = _spread(base) / _unit(targets, base.shape[1])
    precision = np.array([1 / max(0.25 * spread, 1e-3) ** 2, 1.0])

    def prior(slopes: Array) -> tuple[float, Array]:
        moved = slopes - [trust * spread, (1 - trust) / 2]
        return precision @ moved**2 / 2, precision * moved

    return _fit_weights(np.stack([base, extra]), targets, weights, prior)


def fit_linear(features: Array, targets: Array, weights: Array, outputs: int) -> Linear:
    """Ridge-penalised logistic or least-squares regression on standardised (rows, features)."""
    loss, unit = _loss(targets, weights, outputs), _unit(targets, outputs)
    start, penalty = targets.mean() * (outputs == 1), 2.0 if outputs == 2 else 1.0

    def objective(flat: Array) -> tuple[float, Array]:
        slopes, bias = flat[outputs:].reshape(-1, outputs), flat[:outputs]
        value, pull = loss(start + unit * (features @ slopes + bias))
        gradient = [unit * pull.sum(axis=0), (unit * features.T @ pull + penalty * slopes).ravel()]
        return value + penalty * (slopes**2).sum() / 2, np.concatenate(gradient)

    fitted = unit * _minimise(objective, np.zeros(outputs * (1 + features.shape[1])))
    return Linear(
        fitted[outputs:].reshape(-1, outputs).tolist(), (start + fitted[:outputs]).tolist()
    )


def shares(blend: Blend, inputs: Array) -> list[float]:
    """How much of the blend each model makes, whatever the scale of its scores."""
    parts = np.array([w * _spread(scores) for w, scores in zip(blend.weights, inputs, strict=True)])
    return list(parts / parts.sum()) if parts.sum() else [1 / len(parts)] * len(parts)


def _fit_weights(inputs: Array, targets: Array, weights: Array, prior: Loss) -> Blend:
    """`prior` is of the weights, each per standard deviation of its model's scores."""
    models, _, outputs = inputs.shape
    loss, unit = _loss(targets, weights, outputs), _unit(targets, outputs)
    centres, start = inputs.mean(axis=1), targets.mean() * (outputs == 1)
    scales = np.array([unit / spread if (spread := _spread(model)) else 0.0 for model in inputs])
    scaled = (inputs - centres[:, None]) * scales[:, None, None]

    def objective(flat: Array) -> tuple[float, Array]:
        slopes, bias = flat[:models], flat[models:]
        value, pull = loss(start + np.tensordot(slopes, scaled, 1) + unit * bias)
        penalty, shrink = prior(slopes)
        gradient = [np.tensordot(scaled, pull, 2) + shrink, unit * pull.sum(axis=0)]
        return value + penalty, np.concatenate(gradient)

    bounds = [(LEAST_WEIGHT, None)] * models + [(None, None)] * outputs
    fitted = _minimise(objective, np.append(np.full(models, 0.1), np.zeros(outputs)), bounds)
    slopes = fitted[:models]
    bias = start + unit * fitted[models:] - (slopes * scales) @ centres
    return Blend((slopes * scales).tolist(), bias.tolist())


def _loss(targets: Array, weights: Array, outputs: int) -> Loss:
    """The negative log likelihood of (rows, outputs) predictions, and its gradient."""
    unit = _unit(targets, outputs)

    def squared(values: Array) -> tuple[float, Array]:
        errors = (values[:, 0] - targets) / unit
        return float(weights @ errors**2 / 2), (weights * errors / unit)[:, None]

    def cross_entropy(logits: Array) -> tuple[float, Array]:
        logs = logits - np.logaddexp.reduce(logits, axis=1, keepdims=True)
        truth = targets[:, None] == np.arange(outputs)
        return float(-weights @ logs[truth]), weights[:, None] * (np.exp(logs) - truth)

    return squared if outputs == 1 else cross_entropy


def _unit(targets: Array, outputs: int) -> float:
    return float(targets.std() or 1.0) if outputs == 1 else 1.0


def _spread(values: Array) -> float:
    """The deviation of a number, or of two classes' log odds; and its like for more classes."""
    variance = values.var(axis=0).sum() * (2 if values.shape[1] > 1 else 1)
    return float(np.sqrt(variance)) if variance > 1e-18 else 0.0


def _minimise(objective: Loss, start: Array, bounds: Sequence[tuple] | None = None) -> Array:
    from scipy.optimize import minimize  # slow to load, and only fitting needs it

    return minimize(objective, start, jac=True, method="L-BFGS-B", bounds=bounds, tol=1e-10).x
