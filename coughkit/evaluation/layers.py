"""How well one layer's features predict a label, and which layers to read."""

from collections.abc import Sequence

import numpy as np

from coughkit.contracts import Array
from coughkit.evaluation.classification import auroc

LAYERS_READ = 3  # in a small study, which one scores highest is partly luck


def probe_score(parts: Sequence[tuple[Array, Array]], classes: int) -> float:
    """A ridge regression's AUROC on each part of (features, targets), fitted on the others.

    Of a number, which has 1 for `classes`, it is R squared. Ridge has a closed form, so every
    layer costs less than one fit of most heads.
    """
    from sklearn.linear_model import Ridge
    from sklearn.preprocessing import StandardScaler

    features, targets = (np.concatenate(column) for column in zip(*parts, strict=True))
    numbers = np.repeat(np.arange(len(parts)), [len(part[1]) for part in parts])
    features = StandardScaler().fit_transform(features)
    wanted = targets[:, None] if classes == 1 else np.eye(classes)[targets]
    scores = []
    for is_held in (numbers == number for number in range(len(parts))):
        if is_held.all() or not is_held.any():
            continue
        probe = Ridge(features.shape[1]).fit(features[~is_held], wanted[~is_held])
        guessed = probe.predict(features[is_held]).reshape(is_held.sum(), -1)
        if classes == 1:
            scores.append(1 - np.mean((guessed - wanted[is_held]) ** 2) / (targets.var() or 1))
        else:
            scores.append(auroc(targets[is_held], guessed))
    defined = [score for score in scores if np.isfinite(score)]
    return float(np.mean(defined)) if defined else 0.5 * (classes > 1)


def best_layers(scores: Sequence[float]) -> list[int]:
    """The few with the highest scores, in order. Of equals, the earlier is quicker."""
    return sorted(np.argsort(-np.array(scores), kind="stable")[:LAYERS_READ].tolist())
