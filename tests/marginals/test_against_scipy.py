import jax
import numpy as np
import pytest
from scipy import integrate, special

import covary as cv
from tests.examples import EXAMPLES, Cubed
from tests.references import in_scipy

MARGINALS = [
    *(e.model for e in EXAMPLES if isinstance(e.model, cv.Marginal) and type(e.model) is not Cubed),
    cv.Gamma(0.3, 2),
    cv.Weibull(0.7, 3),
    cv.JohnsonSU(2, 1, -3, 2),
]
U = np.array([1e-6, 0.001, 0.1, 0.37, 0.5, 0.9, 0.999, 1 - 1e-6])


@pytest.mark.parametrize("marginal", MARGINALS, ids=repr)
class TestEachFamily:
    def test_functions(self, marginal):
        reference = in_scipy(marginal)
        x = reference.ppf(U)
        np.testing.assert_allclose(marginal.ppf(U), x, rtol=1e-9)
        np.testing.assert_allclose(marginal.from_normal(special.ndtri(U)), x, rtol=1e-9)
        np.testing.assert_allclose(marginal.to_normal(x), special.ndtri(U), atol=1e-9)
        np.testing.assert_allclose(marginal.cdf(x), reference.cdf(x), rtol=1e-9)
        np.testing.assert_allclose(marginal.sf(x), reference.sf(x), rtol=1e-9)
        np.testing.assert_allclose(marginal.log_prob(x), reference.logpdf(x), atol=1e-9)

    def test_support(self, marginal):
        low, high = in_scipy(marginal).support()
        np.testing.assert_array_equal(marginal.ppf([0, 1]), [low, high])
        beyond = [low - 1, high + 1, np.nan]
        np.testing.assert_array_equal(marginal.cdf(beyond), [0, 1, np.nan])
        np.testing.assert_array_equal(marginal.log_prob(beyond), [-np.inf, -np.inf, np.nan])

    def test_moments(self, marginal):
        mean, var, skewness, excess = in_scipy(marginal).stats("mvsk")
        found = marginal.mean(), marginal.var(), marginal.skewness(), marginal.kurtosis()
        np.testing.assert_allclose(found, [mean, var, skewness, excess + 3], rtol=1e-6, atol=1e-12)


def test_a_negative_lam_reflects_sl():
    upward, downward = cv.JohnsonSL(0.4, 2, 1, 3), cv.JohnsonSL(0.4, 2, -1, -3)
    np.testing.assert_allclose(downward.ppf(U), -in_scipy(upward).isf(U), rtol=1e-9)
    np.testing.assert_allclose(downward.skewness(), -in_scipy(upward).stats("s"))
    np.testing.assert_allclose(downward.log_prob(-3), in_scipy(upward).logpdf(3))


def test_the_upper_tail_survives():
    unit = cv.Exponential(1)
    np.testing.assert_allclose(unit.from_normal([6, 9]), [20.736769, 43.628149], rtol=1e-7)
    np.testing.assert_allclose(jax.jit(unit.from_normal)(6.0), 20.736769, rtol=1e-6)
    np.testing.assert_allclose(unit.to_normal(43.628149), 9, rtol=1e-7)


def test_a_users_marginal_gets_the_rest_from_three_methods():
    marginal = Cubed(0.5)
    np.testing.assert_allclose(marginal.var(), 0.25 * (1 + 2 + 15 / 9), rtol=1e-12)
    area = integrate.quad(lambda x: np.exp(marginal.log_prob(x)), 0, 1)[0]
    np.testing.assert_allclose(marginal.cdf(1.0), 0.5 + area, rtol=1e-9)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: cv.Gamma(-1, 2), "Gamma: shape must be positive and finite; found -1"),
        (lambda: cv.Normal(np.nan), "loc must be finite"),
        (lambda: cv.Normal("1"), "loc must be real numbers"),
        (lambda: cv.Normal([0, 1]), "loc must be one number"),
        (lambda: cv.Uniform(2, 1), "low must be below high"),
        (lambda: cv.JohnsonSU(0, 1, 0, -1), "lam must be positive"),
        (lambda: cv.JohnsonSL(0, 1, 0, 0), "lam must be finite and not zero"),
        (lambda: cv.Normal().ppf(1.5), "u must be a probability"),
    ],
)
def test_bad_parameters(build, message):
    with pytest.raises(cv.CovaryError, match=message):
        build()
