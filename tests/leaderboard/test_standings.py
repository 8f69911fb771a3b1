import numpy as np
import pytest
from scipy import stats

from coughkit.evaluation.classification import Outcomes, metric_draws
from coughkit.evaluation.significance import differences_from
from coughkit.formats.bench import Results, Row, TaskRecord
from coughkit.leaderboard.standings import standings


def delong_p_value(targets, first, second):
    """DeLong et al. 1988, from the placement of every positive against every negative."""
    wins = [scores[targets == 1, None] > scores[targets == 0] for scores in (first, second)]
    gain = wins[0].astype(float) - wins[1]
    variance = sum(gain.mean(axis).var(ddof=1) / gain.shape[1 - axis] for axis in (0, 1))
    return 2 * stats.norm.sf(abs(gain.mean()) / np.sqrt(variance))


@pytest.mark.parametrize("blur", [0.2, 0.4, 0.8])
def test_the_paired_test_agrees_with_delong(blur):
    rng, targets = np.random.default_rng(3), np.arange(300) % 2
    first = targets + rng.normal(size=300)
    second = first + rng.normal(size=300) * blur

    def draws(scores):
        both = np.stack([stats.norm.sf(scores), stats.norm.cdf(scores)], axis=1)
        return metric_draws(Outcomes.of(targets, both, targets, np.arange(300)), 2000)["auroc"]

    found, expected = (
        differences_from(0, np.array([draws(first), draws(second)]), 300, [1, 1])[1].p_value,
        delong_p_value(targets, first, second),
    )
    assert stats.norm.isf(found / 2) == pytest.approx(stats.norm.isf(expected / 2), rel=0.05)


@pytest.mark.parametrize("models", [2, 6, 34])
def test_the_adjusted_p_is_tukeys_where_models_are_independent(models):
    draws = np.random.default_rng(0).normal(0, 0.01, (models, 20_001))
    draws[:, 0] = 0
    draws[1, 0] = -0.045 if models > 2 else -0.025
    found = differences_from(0, draws, 5000, [1] * models)[1]
    expected = stats.studentized_range.sf(-draws[1, 0] / 0.01, models, np.inf)
    assert found.p_adjusted == pytest.approx(expected, rel=0.15)
    reach = 0.01 * stats.studentized_range.isf(0.05, models, np.inf)
    assert found.estimate["high"] - found.estimate["value"] == pytest.approx(reach, rel=0.03)


def test_ties_share_a_rank_and_a_missing_task_gives_no_mean_rank():
    scores = {"a": {"x": 0.9, "y": 0.9, "z": 0.95}, "b": {"x": 0.6, "y": 0.7}}
    rows = [
        Row(task, model, draws=[value] * 5, seeds=[value])
        for task, own in scores.items()
        for model, value in own.items()
    ]
    rows.append(Row("b", "z", "out of memory"))
    lines = standings(Results(1, "test", "", dict.fromkeys(scores, TaskRecord()), rows))
    assert [(x["task"], x["model"], x.get("rank"), x.get("mean_rank")) for x in lines] == [
        ("a", "z", 1, None),
        ("a", "x", 2.5, 2.25),
        ("a", "y", 2.5, 1.75),
        ("b", "y", 1, 1.75),
        ("b", "x", 2, 2.25),
        ("b", "z", None, None),
    ]
    assert lines[1]["vs_best"] == pytest.approx(-0.05)
