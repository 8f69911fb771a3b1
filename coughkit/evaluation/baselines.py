"""How well a label can be told with no audio at all."""

from collections.abc import Mapping, Sequence

import numpy as np

from coughkit.contracts import Array
from coughkit.evaluation.classification import judged_classes, ranking_metrics, score_counts

TOGETHER, THE_MEAN = "all attributes", "guessing the mean"
CONFOUNDED_AUROC = 0.65


def no_audio_aurocs(
    levels: Mapping[str, Sequence[str]], counts: Array, folds: Sequence[tuple[Array, Array]]
) -> dict[str, float]:
    """Held-out AUROC of each attribute alone and of all together, highest first.

    `levels` has one value for each recording; `counts` (recordings, classes) is how much of
    each class a recording holds; `folds` are (train, test) indices, whose AUROCs are averaged.
    """
    found = {}
    for name, columns in _predictors(levels).items():
        each = [
            value for fold in folds if np.isfinite(value := _fold_auroc(columns, counts, *fold))
        ]
        if each:
            found[name] = float(np.mean(each))
    return dict(sorted(found.items(), key=lambda pair: -round(pair[1], 6)))


def no_audio_errors(
    levels: Mapping[str, Sequence[str]], labels: Array, folds: Sequence[tuple[Array, Array]]
) -> dict[str, float]:
    """As `no_audio_aurocs` for (recordings,) numbers, NaN if missing: mean absolute errors."""
    found = {}
    for name, columns in {**_predictors(levels), THE_MEAN: []}.items():
        errors = [no_audio_numbers(columns, labels, *fold) - labels[fold[1]] for fold in folds]
        found[name] = float(np.nanmean(np.abs(np.concatenate(errors))))
    return dict(sorted(found.items(), key=lambda pair: round(pair[1], 6)))


def no_audio_numbers(
    columns: Sequence[Sequence[str]], labels: Array, train: Array, test: Array
) -> Array:
    """(test recordings,) numbers from attributes alone; with none, the training mean."""
    from sklearn.linear_model import Ridge
    from sklearn.preprocessing import OneHotEncoder

    train = train[np.isfinite(labels[train])]
    if not columns or not len(train):
        return np.full(len(test), labels[train].mean() if len(train) else np.nan)
    features = OneHotEncoder().fit_transform(np.array(columns).T)
    return Ridge().fit(features[train], labels[train]).predict(features[test])


def _predictors(levels: Mapping[str, Sequence[str]]) -> dict[str, list[Sequence[str]]]:
    varied = {name: column for name, column in levels.items() if len(set(column)) > 1}
    together = {TOGETHER: list(varied.values())} if len(varied) > 1 else {}
    return {name: [column] for name, column in varied.items()} | together


def confounders(aurocs: Mapping[str, float]) -> list[str]:
    """The single attributes that predict the label well enough to explain a result."""
    return [
        name for name, value in aurocs.items() if value >= CONFOUNDED_AUROC and name != TOGETHER
    ]


def no_audio_scores(
    columns: Sequence[Sequence[str]], counts: Array, train: Array, test: Array
) -> Array:
    """(test recordings, classes) probabilities from attributes alone; `train` has every class."""
    # Slow to load, and counting has no use for them.
    from sklearn.linear_model import LogisticRegression
    from sklearn.preprocessing import OneHotEncoder

    features = OneHotEncoder().fit_transform(np.array(columns).T)
    rows, classes = np.nonzero(counts[train])
    model = LogisticRegression(max_iter=1000)
    return model.fit(features[train[rows]], classes, counts[train[rows], classes]).predict_proba(
        features[test]
    )


def _fold_auroc(
    columns: Sequence[Sequence[str]], counts: Array, train: Array, test: Array
) -> float:
    if not counts[train].any(axis=0).all():
        return np.nan
    scores, held = no_audio_scores(columns, counts, train, test), counts[test]
    each = [
        ranking_metrics(*score_counts(scores[:, c], held.sum(axis=1) - held[:, c], held[:, c])[1:])[
            "auroc"
        ]
        for c in judged_classes(counts.shape[1])
    ]
    return float(np.mean(each))
