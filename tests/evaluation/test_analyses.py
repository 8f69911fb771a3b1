"""The analyses that a paper needs, each against an independent reference."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit
from sklearn import metrics
from sklearn.linear_model import LogisticRegression, Ridge

from coughkit.data.covariates import encode, learn_columns, matched_pairs, unusable
from coughkit.evaluation import clinical
from coughkit.evaluation.classification import Outcomes, classification_metrics
from coughkit.evaluation.curves import threshold_reaching
from coughkit.evaluation.intervals import Resampling
from coughkit.evaluation.regression import Measurements, regression_metrics
from coughkit.evaluation.stacking import fit_blend, fit_linear, shares
from coughkit.inference.occlusion import occlusion_effects
from coughkit.tasks.objectives.class_names import class_ranks


def study(people=400, seed=0, slope=1.0, offset=0.0):
    rng = np.random.default_rng(seed)
    logits = rng.normal(0, 1.5, people)
    ill = (rng.random(people) < expit(slope * logits + offset)).astype(int)
    scores = np.stack([expit(-logits), expit(logits)], axis=1)
    return Outcomes.of(ill, scores, (logits > 0).astype(int), np.arange(people)), logits


def test_regression_figures_are_scikit_learns():
    rng = np.random.default_rng(0)
    labels = rng.normal(1000, 10, 80)
    scores, guesses = labels + rng.normal(1, 5, 80), np.full(80, labels.mean())
    found = regression_metrics(Measurements(labels, scores, guesses, np.arange(80) // 2))
    expected = {
        "mae": metrics.mean_absolute_error(labels, scores),
        "baseline_mae": metrics.mean_absolute_error(labels, guesses),
        "rmse": metrics.root_mean_squared_error(labels, scores),
        "r2": metrics.r2_score(labels, scores),
        "correlation": np.corrcoef(labels, scores)[0, 1],
        "calibration_slope": np.polyfit(scores, labels, 1)[0],
    }
    assert {name: found[name]["value"] for name in expected} == pytest.approx(expected)
    assert all(own["low"] < own["value"] < own["high"] for own in found.values())


def test_the_intervals_of_errors_and_of_calibration_hold_the_truth():
    held = []
    for seed in range(300):
        errors = np.random.default_rng(seed).normal(0, 1, 60)
        numbers = Measurements(errors, 0 * errors, 0 * errors + 1, np.arange(60))
        error = regression_metrics(numbers, Resampling(100))["mae"]
        slope = clinical.calibration(study(150, seed, slope=0.6)[0])["slope"]
        held.append([e["low"] <= t <= e["high"] for e, t in ((error, 0.7979), (slope, 0.6))])
    assert all(0.92 <= share <= 0.98 for share in np.mean(held, axis=0))


def test_calibration_is_a_logistic_regression_on_the_log_odds():
    outcomes, logits = study(slope=0.5, offset=-1)
    found = clinical.calibration(outcomes)
    fitted = LogisticRegression(C=1e9, tol=1e-10).fit(logits[:, None], outcomes.targets)
    assert found["slope"]["value"] == pytest.approx(fitted.coef_[0, 0], abs=1e-4)
    assert expit(logits + found["intercept"]["value"]).sum() == pytest.approx(
        outcomes.targets.sum()
    )


def test_predictive_values_at_the_studys_own_prevalence_are_its_own():
    outcomes = study()[0]
    own = classification_metrics(outcomes)
    rates = own["sensitivity"], own["specificity"]
    found = clinical.predictive_values(*rates, outcomes.targets.mean())
    for name in ("precision", "npv"):
        assert found[name]["value"] == pytest.approx(own[name]["value"])
    rare = clinical.predictive_values(*rates, 0.01)
    assert rare["precision"]["high"] < 0.05 < 0.99 < rare["npv"]["low"]


def test_net_benefit_and_the_roc_band():
    outcomes = study()[0]
    curve = clinical.net_benefit(outcomes)
    _, false, _, true = metrics.confusion_matrix(
        outcomes.targets, outcomes.scores[:, 1] >= 0.2
    ).flat
    assert curve["model"][curve["risk"] == 0.2] == pytest.approx((true - false / 4) / 400, abs=1e-5)
    band = clinical.roc_band(outcomes, Resampling(200))
    x, y, _ = metrics.roc_curve(outcomes.targets, outcomes.scores[:, 1])
    exact = np.interp(band["false_positive_rate"], x, y)[5:90]
    assert (band["low"][5:90] <= exact).all() and (exact <= band["high"][5:90]).all()
    assert 0.1 < (band["high"] - band["low"])[20] < 0.3


def test_weighted_kappa_follows_the_order_and_not_the_alphabet():
    classes = ("mild", "moderate", "none", "severe")
    ranks = np.array(class_ranks("stage", classes, ()))
    assert ranks.tolist() == [1, 2, 0, 3]
    assert class_ranks("stage", ("gold 1", "gold 10", "gold 2"), ()) == (0, 2, 1)
    assert class_ranks("kind", ("asthma", "copd", "healthy"), ()) == ()
    rng = np.random.default_rng(0)
    truth = rng.integers(4, size=200)
    called = np.where(rng.random(200) < 0.5, truth, rng.integers(4, size=200))
    outcomes = Outcomes.of(truth, np.eye(4)[called], called, np.arange(200))
    expected = metrics.cohen_kappa_score(ranks[truth], ranks[called], weights="quadratic")
    assert clinical.weighted_kappa(outcomes, ranks, Resampling())["value"] == pytest.approx(
        expected
    )


@given(st.lists(st.integers(1, 20), min_size=4, max_size=30), st.sampled_from([0.5, 0.9, 0.99]))
def test_a_required_figure_is_met_at_the_least_cost(levels, least):
    scores, ill = np.array(levels) / 21, np.arange(len(levels)) % 2 == 0

    def rates(threshold):
        return (scores[ill] >= threshold).mean(), (scores[~ill] < threshold).mean()

    for side, name in enumerate(("sensitivity", "specificity")):
        found = rates(threshold_reaching(ill, scores, name, least))
        possible = [own for own in map(rates, [*scores, 1]) if own[side] >= least]
        assert found[side] >= least and found[1 - side] == max(own[1 - side] for own in possible)


def test_a_blend_is_calibrated_and_passes_over_a_loud_model_that_knows_nothing():
    outcomes, logits = study(600, slope=0.5, offset=-1)
    noise = np.random.default_rng(1).normal(0, 20, 600)
    inputs = np.array([np.stack([-own / 2, own / 2], axis=1) for own in (noise, logits)])
    blend = fit_blend(inputs, outcomes.targets, np.ones(600))
    assert shares(blend, inputs)[1] > 0.85
    risks = expit(np.diff(blend(inputs)))
    found = clinical.calibration(
        Outcomes.of(outcomes.targets, np.c_[1 - risks, risks], 0 * logits, np.arange(600))
    )
    assert found["slope"]["value"] == pytest.approx(1, abs=0.03)
    assert found["intercept"]["value"] == pytest.approx(0, abs=0.01)
    assert fit_blend(inputs, outcomes.targets, np.ones(600), choose=True).weights[0] == 0


def test_the_model_of_covariates_is_scikit_learns():
    rng = np.random.default_rng(0)
    features, ones = rng.normal(size=(50, 3)), np.ones(50)
    numbers = 100 + features @ [5, -2, 0] + rng.normal(size=50)
    found = fit_linear(features, numbers, ones, 1)(features)[:, 0]
    assert found == pytest.approx(Ridge().fit(features, numbers).predict(features), abs=1e-3)
    ill = (numbers > 101).astype(int)
    expected = LogisticRegression(tol=1e-10).fit(features, ill).decision_function(features)
    assert np.diff(fit_linear(features, ill, ones, 2)(features))[:, 0] == pytest.approx(
        expected, abs=1e-3
    )


def test_gaps_get_the_training_datas_values_however_a_later_table_spells_them():
    rows = [{"age": 20.0, "smoker": "positive"}, {"age": 30.0, "smoker": "negative"}, {"age": 70.0}]
    columns = learn_columns(rows, ["age", "smoker"])
    np.testing.assert_allclose(
        encode([{}], columns), encode([{"age": 30.0, "smoker": "ex"}], columns)
    )
    np.testing.assert_allclose(
        encode([{"age": "20 years", "smoker": 1.0}], columns), encode(rows[:1], columns)
    )
    assert unusable({"age": "old", "smoker": "negative"}, columns) == ["age"]


@given(
    st.lists(
        st.tuples(st.integers(20, 80), st.sampled_from(["f", "m", None]), st.booleans()), min_size=2
    )
)
def test_matched_pairs_are_alike_and_use_nobody_twice(people):
    ages, sexes, ill = zip(*people, strict=True)
    folds = np.arange(len(people)) % 2
    pairs = (
        matched_pairs([[*map(float, ages)], [*sexes]], np.array(ill), folds) if any(sexes) else []
    )
    assert len({row for pair in pairs for row in pair}) == 2 * len(pairs)

    def match(a, b):
        alike = sexes[a] == sexes[b] is not None and abs(ages[a] - ages[b]) <= np.std(ages) / 4
        return alike and ill[a] and not ill[b] and folds[a] == folds[b]

    left = set(range(len(people))) - {row for pair in pairs for row in pair}
    assert all(match(*pair) for pair in pairs) and not any(match(a, b) for a in left for b in left)


def test_occlusion_finds_the_time_and_band_that_a_model_listens_to():
    times = np.arange(32000) / 16000
    tone = np.sin(2 * np.pi * 2000 * times) * (abs(times - 1.5) < 0.02)
    sound = (tone + np.random.default_rng(0).normal(0, 0.1, len(times))).astype(np.float32)
    found = occlusion_effects(lambda own: float(own @ tone), sound, 16000)
    for edges, effects, place in ((found.edges_s, found.by_time, 1.5), (*found[2:], 2000)):
        assert edges[effects.argmax()] < place < edges[effects.argmax() + 1]
        assert np.median(abs(effects)) < effects.max() / 100
