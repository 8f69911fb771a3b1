"""Held-out scores as the figures of a leaderboard row."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from coughkit.contracts import Array
from coughkit.errors import CoughkitError
from coughkit.evaluation.bootstrap import estimate
from coughkit.evaluation.classification import metric_draws
from coughkit.training.outcomes import Judged, outcomes_of
from coughkit.training.supervision import Supervision

DIGITS = 6


def row_figures(
    truth: Supervision,
    by_seed: Sequence[Sequence[Judged]],
    strata: Mapping[str, Array],
    resamples: int,
) -> dict[str, Any]:
    """A row's `draws`, `seeds` and `within`. `strata` are masks over the test recordings.

    Every model's draws resample the same subjects, so their differences are paired.
    """
    each = [outcomes_of(truth, judged) for judged in by_seed]
    if not all(np.isfinite(outcomes.scores).all() for outcomes, _ in each):
        raise CoughkitError("The model gave scores that are not numbers. Try a lower train.lr.")

    def draws(chosen: Array) -> Array:
        """(seeds, 1 + resamples)"""
        parts = [outcomes[chosen[owners]] for outcomes, owners in each]
        if not len(parts[0].targets):
            return np.full((len(parts), 1), np.nan)
        return np.array([metric_draws(part, resamples)["auroc"] for part in parts])

    overall = draws(np.ones(len(by_seed[0]), bool))
    if not np.isfinite(overall[:, 0]).all():
        raise CoughkitError(
            "The test clips lack a class, so AUROC is undefined. Check the windows."
        )
    within = {name: estimate(draws(chosen).mean(axis=0)) for name, chosen in strata.items()}
    return {
        "draws": overall.mean(axis=0).round(DIGITS),
        "seeds": overall[:, 0].round(DIGITS),
        "within": {
            name: np.round([e["value"], e["low"], e["high"]], DIGITS) for name, e in within.items()
        },
    }
