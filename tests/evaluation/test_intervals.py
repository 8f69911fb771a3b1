"""Intervals and p-values, against references and by a quick version of the simulation."""

import numpy as np
import pytest
from interval_coverage import (
    SCENARIOS,
    Study,
    classification_trials,
    counting_trials,
    coverage,
    false_discoveries,
)
from remembering import remembered
from scipy import stats
from scipy.special import expit
from sklearn.metrics import average_precision_score, roc_auc_score

from coughkit.evaluation import bootstrap, intervals
from coughkit.evaluation.classification import Outcomes, classification_metrics, metric_draws
from coughkit.evaluation.curves import curves
from coughkit.evaluation.events import Tally, event_metrics
from coughkit.evaluation.intervals import Resampling


@pytest.fixture(autouse=True)
def resamples_drawn_once(monkeypatch):
    """They follow from their seed, so every simulated study of one size has the same."""
    draw = bootstrap.subject_weights
    drawn_once = remembered(lambda *arguments: list(draw(*arguments)))
    monkeypatch.setattr(bootstrap, "subject_weights", drawn_once)


def outcomes(targets, chances, subjects=None, folds=0):
    subjects = np.arange(len(targets)) if subjects is None else subjects
    both = np.stack([1 - chances, chances], axis=1)
    return Outcomes.of(np.array(targets, int), both, (chances >= 0.5).astype(int), subjects, folds)


@pytest.mark.parametrize(
    ("scenario", "people"),
    [
        ("One test set, AUROC 0.93", 40),
        ("Folds, 60 features, no signal", 150),
        ("One test set, AUROC 0.75", 600),
    ],
)
def test_intervals_hold_the_truth_or_are_marked(scenario, people):
    """With 300 studies, a coverage is itself known to about 2.5 points."""
    found = coverage(classification_trials(people, SCENARIOS[scenario], 300))
    assert 0.92 <= found["auroc"][0] <= 0.98
    assert [name for name, (_, marked) in found.items() if marked > 0.5] == ["ece"]
    assert all(0.905 <= held <= 0.99 for name, (held, _) in found.items() if name != "ece"), found


def test_counting_intervals_hold_the_truth():
    assert all(0.91 <= held <= 0.98 for held, _ in coverage(counting_trials(40, 1000)).values())


def test_equal_models_are_seldom_called_different():
    assert 0.01 <= false_discoveries(40, 6, SCENARIOS["One test set, AUROC 0.75"], 400) <= 0.06


def test_only_models_that_learn_noise_widen_the_intervals():
    def inflation(scenario):
        study = Study(600, SCENARIOS[scenario], np.random.default_rng(0))
        return study.cross_validate(study.noise())[1]

    assert inflation("Folds, fixed model, AUROC 0.85") == 1
    assert inflation("Folds, 5 features, a quarter ill") < 1.1
    assert inflation("Folds, 60 features, no signal") > 1.65


def test_folds_on_different_scales_are_never_ranked_together():
    rng = np.random.default_rng(0)
    targets, folds = np.arange(300) % 2, np.arange(300) // 100
    chances = expit(rng.normal(2.5 * targets) + 4 * folds - 5)
    found = outcomes(targets, chances, folds=folds)
    metrics = classification_metrics(found)
    for name, reference in (("auroc", roc_auc_score), ("auprc", average_precision_score)):
        each = np.mean([reference(targets[folds == k], chances[folds == k]) for k in range(3)])
        assert metrics[name]["value"] == pytest.approx(each)
        assert reference(targets, chances) < metrics[name]["low"] < each < metrics[name]["high"]
    assert metric_draws(found, 0)["auroc"][0] == pytest.approx(metrics["auroc"]["value"])
    curve = curves(found, 1)
    area = -np.trapezoid(np.append(curve["sensitivity"], 0), np.append(1 - curve["specificity"], 0))
    assert area == pytest.approx(metrics["auroc"]["value"], abs=0.01)


def test_folds_of_one_subject_are_pooled_and_marked():
    targets, chances = np.arange(60) % 2, np.random.default_rng(0).random(60)
    found = classification_metrics(outcomes(targets, chances, folds=np.arange(60)))["auroc"]
    assert found["value"] == pytest.approx(roc_auc_score(targets, chances)) and found["approximate"]


def test_the_auprc_interval_fits_its_estimate_when_coughs_are_rare():
    rng = np.random.default_rng(0)
    targets = rng.random(900_000) < 1e-4
    chances = expit(rng.normal(5.5 * targets) - 6)
    found = classification_metrics(
        outcomes(targets, chances, np.arange(900_000) % 60), Resampling(200)
    )
    auprc = found["auprc"]
    assert auprc["value"] == pytest.approx(average_precision_score(targets, chances))
    assert auprc["value"] - 0.1 < auprc["low"] < auprc["value"] < auprc["high"] < 1


def test_a_perfect_result_on_a_few_people_is_not_certain():
    targets = np.arange(24) % 2
    found = classification_metrics(outcomes(targets, 0.1 + 0.8 * targets))
    assert 0.8 < found["auroc"]["low"] < 0.97 and 0.6 < found["sensitivity"]["low"] < 0.8
    none = event_metrics([Tally(3, 0, 0, 0.1)] * 30, list(map(str, range(30))))["false_per_hour"]
    assert (none["low"], none["high"]) == (
        0,
        pytest.approx(stats.chi2.ppf(0.975, 2) / 2 / 3, rel=0.15),
    )


def test_a_proportion_of_independent_people_gets_wilsons_interval():
    decided = (np.arange(800) % 10 < 8) * 0.9
    found = classification_metrics(outcomes(np.arange(800) < 400, decided), Resampling(4000))
    expected = stats.binomtest(320, 400).proportion_ci(method="wilson")
    assert [found["sensitivity"][end] for end in ("low", "high")] == pytest.approx(
        expected, abs=2e-3
    )


@pytest.mark.parametrize("subjects", [2, 3, 4, 10, 40, 600])
def test_critical_values_are_students(subjects):
    expected = stats.t.ppf(0.975, subjects - 1)
    assert intervals.critical_value(subjects) == pytest.approx(expected, rel=0.011)


def test_a_rare_class_marks_every_interval_as_approximate():
    chances = np.random.default_rng(0).random(200)
    for ill, marked in ((6, 11), (60, 1)):
        found = classification_metrics(outcomes(np.arange(200) < ill, chances))
        assert sum("approximate" in estimate for estimate in found.values()) == marked
