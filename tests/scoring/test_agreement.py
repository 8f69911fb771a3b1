import numpy as np
import pandas as pd
import pingouin
import pytest

from coughkit.evaluation.agreement import (
    absolute_errors,
    concordances,
    limits_of_agreement,
    repeated_measures_correlation,
)

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture(scope="module")
def hours():
    rng = np.random.default_rng(0)
    subjects = np.repeat(np.arange(6), [8, 3, 5, 1, 8, 6])
    reference = rng.poisson(rng.gamma(2, 5, 6)[subjects] * rng.gamma(4, 0.25, 31))
    detected = rng.binomial(reference, 0.8) + rng.poisson(subjects / 2)
    return reference.astype(float), detected.astype(float), subjects


def test_zous_limits_on_a_worked_example():
    # Means 2, 2 and 8: their mean is 4 and their variance 12. Squares about them sum to 2 + 8 on
    # 3 degrees of freedom. The harmonic mean of 2, 3 and 1 is 18/11: s^2 = 12 + 7/18 * 10/3.
    limits = limits_of_agreement(np.array([1.0, 3, 0, 2, 4, 8]), np.array([0, 0, 1, 1, 1, 2]))
    assert limits["sd"] ** 2 == pytest.approx(13.2963, abs=1e-4)
    assert limits["lower"]["value"] == pytest.approx(-3.147, abs=1e-3)
    assert limits["upper"]["value"] == pytest.approx(11.147, abs=1e-3)
    assert limits["bias"] == pytest.approx({"value": 4, "low": -4.605, "high": 12.605}, abs=1e-3)


def test_zous_variance_is_the_sum_of_the_anova_components():
    rng, subjects = np.random.default_rng(1), np.repeat(np.arange(9), 8)
    differences = rng.normal(0, 3, 9)[subjects] + rng.normal(0, 2, 72)
    table = pd.DataFrame({"d": differences, "s": subjects})
    between, within = pingouin.anova(table, "d", "s", detailed=True)["MS"]
    expected = (between - within) / 8 + within
    assert limits_of_agreement(differences, subjects)["sd"] ** 2 == pytest.approx(expected)


def test_the_intervals_of_the_limits_cover_the_truth_95_times_in_100():
    rng, subjects = np.random.default_rng(2), np.repeat(np.arange(9), [2, 4, 8] * 3)
    truth, covered = {"bias": 1, "lower": 1 - 1.96 * 5, "upper": 1 + 1.96 * 5}, []
    for _ in range(600):
        limits = limits_of_agreement(rng.normal(1, 3, 9)[subjects] + rng.normal(0, 4, 42), subjects)
        covered.append([limits[k]["low"] <= true <= limits[k]["high"] for k, true in truth.items()])
    np.testing.assert_allclose(np.mean(covered, axis=0), 0.95, atol=0.025)


@pytest.mark.parametrize("subjects", [[0, 0, 0, 0], [0, 1, 2, 3]])
def test_one_subject_or_one_count_each_gives_the_ordinary_limits(subjects):
    differences = np.array([1.0, -2, 0, 5])
    upper = limits_of_agreement(differences, np.array(subjects))["upper"]["value"]
    assert upper == pytest.approx(1 + 1.96 * differences.std(ddof=1))


def test_repeated_measures_correlation_matches_pingouin(hours):
    table = pd.DataFrame(dict(zip("xys", hours, strict=True)))
    expected = pingouin.rm_corr(table, "x", "y", "s").iloc[0]
    correlation = repeated_measures_correlation(*hours)
    assert (correlation["value"], correlation["df"]) == pytest.approx(
        (expected["r"], expected["dof"])
    )
    assert correlation["p"] == pytest.approx(
        expected.filter(regex="^p.?val").item(), rel=1e-6, abs=0
    )
    interval = expected.filter(like="CI").item()
    assert [correlation["low"], correlation["high"]] == pytest.approx(list(interval), abs=0.006)


def test_icc_matches_pingouin(hours):
    table = pd.DataFrame({"reference": hours[0], "found": hours[1]}).reset_index().melt("index")
    expected = pingouin.intraclass_corr(table, "index", "variable", "value")["ICC"][1]
    icc = concordances(*hours)["icc"]
    assert icc["value"] == pytest.approx(expected)
    assert icc["low"] < icc["value"] < icc["high"]


def test_concordance_sees_a_bias_that_correlation_hides():
    # Variances and covariance are 2, and the means are 3 apart: 2 * 2 / (2 + 2 + 9).
    x = np.arange(1.0, 6)
    assert concordances(x, x + 3, np.arange(5))["concordance"]["value"] == pytest.approx(4 / 13)


def test_repeating_a_subjects_hours_does_not_narrow_the_interval(hours):
    repeated = concordances(*(np.tile(column, 10) for column in hours))
    assert repeated["concordance"] == pytest.approx(concordances(*hours)["concordance"])


def test_absolute_errors():
    errors = absolute_errors(np.array([0.0, -2, 2, 8]))
    assert (errors["mean"], errors["median"], errors["max"]) == (3, 2, 8)
    assert dict(zip(errors["error"], errors["share"], strict=True)) == {0: 0.25, 2: 0.75, 8: 1}


@pytest.mark.parametrize("subjects", [[0], [0, 0, 0], [0, 0, 1, 1, 1]])
@pytest.mark.parametrize("count", [0.0, 0.1])
def test_counts_that_never_vary_have_no_correlation(count, subjects):
    same, subjects = np.full(len(subjects), count), np.array(subjects)
    metrics = [*concordances(same, same, subjects).values()]
    metrics.append(repeated_measures_correlation(same, same, subjects))
    assert np.isnan([metric["value"] for metric in metrics]).all()


def test_a_single_count_has_a_bias_and_no_limits():
    limits = limits_of_agreement(np.array([3.0]), np.array([0]))
    assert limits["bias"]["value"] == 3
    assert np.isnan([limits["bias"]["low"], limits["sd"], limits["upper"]["value"]]).all()


def test_perfect_agreement(hours):
    reference, _, subjects = hours
    assert repeated_measures_correlation(reference, reference, subjects)["value"] == 1
    assert concordances(reference, reference, subjects)["icc"]["low"] == pytest.approx(1)
