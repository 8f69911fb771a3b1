"""What a clinical reader asks of a classifier: calibration, predictive values, and net benefit."""

import math
from collections.abc import Sequence

import numpy as np

from coughkit.contracts import Array
from coughkit.evaluation import bootstrap, intervals
from coughkit.evaluation.bootstrap import numbered, ratio
from coughkit.evaluation.classification import Outcomes
from coughkit.evaluation.curves import across_folds
from coughkit.evaluation.intervals import Estimate, Resampling

RISKS = np.arange(1, 100) / 100
FALSE_POSITIVE_RATES = np.arange(101) / 100
SMALLEST_RISK = 1e-6


def calibration(outcomes: Outcomes) -> dict[str, Estimate]:
    """Of two classes. A `slope` under 1 is overconfident; an `intercept` under 0 overstates risk.

    The slope is that of a logistic regression on the scores' log odds. The intercept is fitted
    with the slope held at 1. The intervals are robust to a subject's giving several rows.
    """
    risk = outcomes.scores[:, 1].astype(float).clip(SMALLEST_RISK, 1 - SMALLEST_RISK)
    logits, ones = np.log(risk) - np.log1p(-risk), np.ones(len(risk))
    return {
        "slope": _coefficient(outcomes, np.stack([logits, ones], axis=1), 0 * ones),
        "intercept": _coefficient(outcomes, ones[:, None], logits),
    }


def _coefficient(outcomes: Outcomes, inputs: Array, offset: Array) -> Estimate:
    """The first of a logistic regression's; undefined if the classes are wholly apart."""
    weights, subjects = np.zeros(inputs.shape[1]), outcomes.people()
    for _ in range(200):
        fitted = (1 + np.tanh((inputs @ weights + offset) / 2)) / 2
        pulls = inputs * (outcomes.counts * (outcomes.targets - fitted))[:, None]
        curvature = (inputs.T * (outcomes.counts * fitted * (1 - fitted))) @ inputs
        if np.linalg.eigvalsh(curvature)[0] < 1e-9 or subjects < 2:
            break
        step = np.linalg.solve(curvature, pulls.sum(axis=0))
        if abs(step).max() < 1e-8:
            by_subject = bootstrap.sums_by_subject(outcomes.subjects, pulls.T)
            influence = np.linalg.solve(curvature, by_subject.T)[0]
            error = math.sqrt((influence**2).sum() * subjects / (subjects - 1))
            return intervals.around(float(weights[0]), error, subjects)
        weights += step / max(1, abs(step).max())
    return intervals.undefined()


def predictive_values(
    sensitivity: Estimate, specificity: Estimate, prevalence: float
) -> dict[str, Estimate]:
    """`precision` and `npv` where this share of people is positive, by Bayes' rule."""
    odds = prevalence / (1 - prevalence)
    return {
        "precision": _posterior(odds, sensitivity, _complement(specificity)),
        "npv": _posterior(1 / odds, specificity, _complement(sensitivity)),
    }


def _complement(share: Estimate) -> Estimate:
    return share | {"value": 1 - share["value"], "low": 1 - share["high"], "high": 1 - share["low"]}


def _posterior(odds: float, right: Estimate, wrong: Estimate) -> Estimate:
    """The two intervals are combined on the scale of the log likelihood ratio (MOVER)."""
    with np.errstate(divide="ignore", invalid="ignore"):
        top, bottom = (np.log([e["value"], e["low"], e["high"]]) for e in (right, wrong))
        value = top[0] - bottom[0]
        low = value - np.hypot(top[0] - top[1], bottom[2] - bottom[0])
        high = value + np.hypot(top[2] - top[0], bottom[0] - bottom[1])
        if np.isinf(value):
            low, high = top[1] - bottom[2], top[2] - bottom[1]
        value, low, high = (1 / (1 + np.exp(-np.array([value, low, high])) / odds)).tolist()
    estimate = Estimate(value=value, low=low, high=high)
    return intervals.flagged(estimate, "approximate" in right or "approximate" in wrong)


def net_benefit(outcomes: Outcomes) -> dict[str, Array]:
    """Vickers' decision curve: true positives less weighted false ones, for each row tested.

    At each `risk`, the `model` acts on those whose score reaches it, and `everyone` on all.
    """
    positive, cost = outcomes.targets == 1, RISKS / (1 - RISKS)
    acted_on = outcomes.scores[:, 1] >= RISKS[:, None]
    hits, alarms = (acted_on & positive).mean(axis=1), (acted_on & ~positive).mean(axis=1)
    everyone = positive.mean() - (1 - positive.mean()) * cost
    return {"risk": RISKS, "model": (hits - alarms * cost).round(5), "everyone": everyone.round(5)}


def roc_band(outcomes: Outcomes, resampling: Resampling) -> dict[str, Array]:
    """The middle 95% of the resampled sensitivities, at each false positive rate."""
    used = outcomes[np.concatenate(outcomes.comparable(1))]
    positive, scores, counts = across_folds(used, 1)
    subject, rank = numbered(used.subjects), numbered(-scores)
    sides = [
        bootstrap.totals_by_subject(subject, rank + 1, rank.max() + 2, side * counts)
        for side in (~positive, positive)
    ]
    curves = []
    for weights in bootstrap.subject_weights(used.people(), min(resampling.resamples, 500)):
        alarms, hits = ((weights @ side).cumsum(axis=1) for side in sides)
        curves += [
            np.interp(FALSE_POSITIVE_RATES + 1e-9, x / x[-1], y / y[-1])
            for x, y in zip(alarms, hits, strict=True)
            if x[-1] and y[-1]
        ]
    if len(curves) < 3:
        return {}
    reach = np.percentile(curves[1:], [2.5, 97.5], axis=0) - curves[0]
    low, high = (curves[0] + reach * math.sqrt(resampling.inflation)).clip(0, 1).round(4)
    return {"false_positive_rate": FALSE_POSITIVE_RATES, "low": low, "high": high}


def weighted_kappa(outcomes: Outcomes, ranks: Sequence[int], resampling: Resampling) -> Estimate:
    """Cohen's kappa with quadratic weights, for classes with these places in their order."""
    tables = bootstrap.resampled_sums(outcomes.confusion_by_subject(), resampling.resamples)
    tables = tables.reshape(-1, len(ranks), len(ranks))
    distances = np.subtract.outer(ranks, ranks) ** 2
    by_chance = np.einsum("di,ij,dj->d", tables.sum(axis=2), distances, tables.sum(axis=1))
    kappa = 1 - ratio((tables * distances).sum(axis=(1, 2)) * tables.sum(axis=(1, 2)), by_chance)
    return intervals.coefficient(kappa, outcomes.people(), np.inf, resampling.inflation)
