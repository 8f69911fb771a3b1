"""Against SciPy."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from coughkit.evaluation import distributions

sizes = st.floats(-0.3, 5).map(lambda power: 10**power)


@given(st.sampled_from([0.025, 0.975]), sizes, sizes)
def test_beta(share, a, b):
    assert distributions.beta_quantile(share, a, b) == pytest.approx(
        stats.beta.ppf(share, a, b), rel=1e-6
    )


@given(sizes.map(math.ceil), st.floats(0, 30))
def test_t_and_chi_squared(freedom, t):
    assert distributions.t_critical(freedom) == pytest.approx(stats.t.ppf(0.975, freedom))
    assert distributions.t_tail(t, freedom) == pytest.approx(2 * stats.t.sf(t, freedom), rel=1e-4)
    for share in (0.025, 0.975):
        assert distributions.chi_squared_quantile(share, freedom) == pytest.approx(
            stats.chi2.ppf(share, freedom)
        )


def test_edges():
    assert distributions.t_tail(math.inf, 3) == 0
    assert math.isnan(distributions.t_critical(0)) and math.isnan(
        distributions.chi_squared_quantile(0.5, 0)
    )
