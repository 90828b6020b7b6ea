import numpy as np
import pytest
from scipy import stats

import covary as cv


def test_a_rounded_marginal_has_the_mass_of_each_cell():
    marginal, law = cv.Rounded(cv.Normal(1, 2), 0.5), stats.norm(1, 2)
    x = np.arange(-30, 35) / 2
    masses = law.cdf(x + 0.25) - law.cdf(x - 0.25)
    np.testing.assert_allclose(np.exp(marginal.log_prob(x)), masses, atol=1e-14)
    assert marginal.log_prob(0.3) == -np.inf
    assert marginal.var() == pytest.approx(4 + 0.5**2 / 12)  # Sheppard's correction
    u = np.array([0.01, 0.4, 0.93])
    np.testing.assert_array_equal(marginal.ppf(u), np.round(2 * law.ppf(u)) / 2)


def test_a_spline_through_a_line_is_normal():
    z = np.array([-2.0, -0.5, 0, 1.5])
    marginal, x = cv.EmpiricalSpline(z, 1 + 2 * z, [2, 2]), np.array([-9, -1, 2.0, 12])
    np.testing.assert_allclose(marginal.cdf(x), stats.norm(1, 2).cdf(x), rtol=1e-9)
    np.testing.assert_allclose(marginal.log_prob(x), stats.norm(1, 2).logpdf(x), rtol=1e-9)


def test_a_repeated_knot_is_an_atom_and_a_tail_stays_in_bounds():
    marginal = cv.EmpiricalSpline([-1, 0, 0.5, 2], [1, 2, 2, 5], [1, 1], low=0, high=6)
    assert np.exp(marginal.log_prob(2.0)) == pytest.approx(stats.norm.cdf(0.5) - 0.5)
    low, high = marginal.from_normal(np.array([-8.0, 8.0]))
    assert 0 <= low < 0.01
    assert 5.99 < high <= 6
