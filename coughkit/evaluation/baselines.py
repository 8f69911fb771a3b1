"""How well a label can be told with no audio at all, from the recordings' attributes."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from coughkit.contracts import Array
from coughkit.evaluation.classification import exact_ranking, judged_classes

TOGETHER, THE_MEAN = "all attributes", "guessing the mean"
CONFOUNDED_AUROC = 0.65
CONFOUNDED_SHARE = 0.9  # of the error of guessing the mean
Levels = Sequence[str]
"""An attribute's level for each recording."""
Splits = Sequence[tuple[Array, Array]]
"""For each fold, the indices of the recordings to fit on and to test on."""


class Baseline(ABC):
    """A linear model of the attributes' levels."""

    @abstractmethod
    def scores(self, columns: Sequence[Levels], train: Array, test: Array) -> Array:
        """(test recordings, outputs) from these attributes; there may be none."""

    @abstractmethod
    def metrics(self, levels: Mapping[str, Levels], splits: Splits) -> dict[str, float]:
        """The held-out main metric of each attribute alone and of all together, best first."""

    @staticmethod
    @abstractmethod
    def confounders(metrics: Mapping[str, float]) -> list[str]:
        """The single attributes that predict the label well enough to explain a result."""

    @staticmethod
    @abstractmethod
    def in_words(attribute: str, metrics: Mapping[str, float]) -> str:
        """How well the attribute does alone, to follow the word 'gives'."""


@dataclass(frozen=True)
class ClassBaseline(Baseline):
    """Logistic regression and AUROC. `amounts` is (recordings, classes): how much each holds."""

    amounts: Array

    def scores(self, columns: Sequence[Levels], train: Array, test: Array) -> Array:
        from sklearn.linear_model import LogisticRegression

        if not columns:
            return np.full((len(test), self.amounts.shape[1]), 1 / self.amounts.shape[1])
        features, (rows, classes) = _one_hot(columns), np.nonzero(self.amounts[train])
        model = LogisticRegression(max_iter=1000)
        model.fit(features[train[rows]], classes, self.amounts[train[rows], classes])
        return model.predict_proba(features[test])

    def metrics(self, levels: Mapping[str, Levels], splits: Splits) -> dict[str, float]:
        aurocs = {}
        for name, columns in _predictors(levels).items():
            by_fold = np.array([self._auroc(columns, *split) for split in splits])
            if np.isfinite(by_fold).any():
                aurocs[name] = float(by_fold[np.isfinite(by_fold)].mean())
        return dict(sorted(aurocs.items(), key=lambda pair: -round(pair[1], 6)))

    @staticmethod
    def confounders(metrics: Mapping[str, float]) -> list[str]:
        return [n for n, auroc in metrics.items() if auroc >= CONFOUNDED_AUROC and n != TOGETHER]

    @staticmethod
    def in_words(attribute: str, metrics: Mapping[str, float]) -> str:
        return f"AUROC {metrics[attribute]:.2f}"

    def _auroc(self, columns: Sequence[Levels], train: Array, test: Array) -> float:
        if not self.amounts[train].any(axis=0).all():
            return np.nan
        scores, held = self.scores(columns, train, test), self.amounts[test]
        rest, judged = held.sum(axis=1, keepdims=True) - held, judged_classes(held.shape[1])
        by_class = [exact_ranking(scores[:, c], rest[:, c], held[:, c])[0] for c in judged]
        return float(np.mean(by_class))


@dataclass(frozen=True)
class NumberBaseline(Baseline):
    """Ridge regression and mean absolute error, of (recordings,) `labels`; NaN if missing."""

    labels: Array

    def scores(self, columns: Sequence[Levels], train: Array, test: Array) -> Array:
        from sklearn.linear_model import Ridge

        train = train[np.isfinite(self.labels[train])]
        if not columns or not len(train):
            return np.full((len(test), 1), self.labels[train].mean() if len(train) else np.nan)
        features = _one_hot(columns)
        return Ridge().fit(features[train], self.labels[train]).predict(features[test])[:, None]

    def metrics(self, levels: Mapping[str, Levels], splits: Splits) -> dict[str, float]:
        maes = {}
        for name, columns in {**_predictors(levels), THE_MEAN: []}.items():
            errors = [
                self.scores(columns, *split)[:, 0] - self.labels[split[1]] for split in splits
            ]
            maes[name] = float(np.nanmean(np.abs(np.concatenate(errors))))
        return dict(sorted(maes.items(), key=lambda pair: round(pair[1], 6)))

    @staticmethod
    def confounders(metrics: Mapping[str, float]) -> list[str]:
        most = CONFOUNDED_SHARE * metrics.get(THE_MEAN, 0)
        return [name for name, mae in metrics.items() if mae < most and name != TOGETHER]

    @staticmethod
    def in_words(attribute: str, metrics: Mapping[str, float]) -> str:
        return (
            f"a mean absolute error of {metrics[attribute]:.3g}, against "
            f"{metrics[THE_MEAN]:.3g} by guessing the mean,"
        )


def _predictors(levels: Mapping[str, Levels]) -> dict[str, list[Levels]]:
    varied = {name: column for name, column in levels.items() if len(set(column)) > 1}
    together = {TOGETHER: list(varied.values())} if len(varied) > 1 else {}
    return {name: [column] for name, column in varied.items()} | together


def _one_hot(columns: Sequence[Levels]) -> Any:
    from sklearn.preprocessing import OneHotEncoder  # slow to load, and few commands need it

    return OneHotEncoder().fit_transform(np.array(columns).T)
