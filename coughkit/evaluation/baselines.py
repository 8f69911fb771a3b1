"""How well a label can be told with no audio at all."""

from collections.abc import Mapping, Sequence

import numpy as np

from coughkit.contracts import Array
from coughkit.evaluation.classification import judged_classes, ranking_metrics, score_counts

TOGETHER = "all attributes"
CONFOUNDED_AUROC = 0.65


def no_audio_aurocs(
    levels: Mapping[str, Sequence[str]], counts: Array, folds: Sequence[tuple[Array, Array]]
) -> dict[str, float]:
    """Held-out AUROC of each attribute alone and of all together, highest first.

    `levels` has one value for each recording; `counts` (recordings, classes) is how much of
    each class a recording holds; `folds` are (train, test) indices, whose AUROCs are averaged.
    """
    varied = {name: column for name, column in levels.items() if len(set(column)) > 1}
    predictors = {name: [column] for name, column in varied.items()}
    if len(varied) > 1:
        predictors[TOGETHER] = list(varied.values())
    found = {}
    for name, columns in predictors.items():
        each = [
            value for fold in folds if np.isfinite(value := _fold_auroc(columns, counts, *fold))
        ]
        if each:
            found[name] = float(np.mean(each))
    return dict(sorted(found.items(), key=lambda pair: -round(pair[1], 6)))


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
