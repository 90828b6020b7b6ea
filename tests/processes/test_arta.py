import jax
import numpy as np
import pandas as pd
import pytest
from scipy import linalg, special, stats
from statsmodels.tsa.arima_process import arma_acf

import covary as cv
from tests.references import assert_mean, in_scipy

SU = cv.JohnsonSU(-0.54, 1.54, -0.51, 1.14)
ORDERS = [[], [0.95], [1.05, -0.342], [0.3, 0.1, -0.2, 0, 0.1, 0, 0, 0.2, -0.1, 0.15]]


def base_autocorrelation(coefficients, count):
    return arma_acf(np.append(1, np.negative(coefficients)), [1], count)


@pytest.mark.parametrize(
    ("autocorrelation", "coefficients"),
    [
        ([0.35], [0.364348]),
        ([0.6, 0.2], [0.785844, -0.274884]),
        ([-0.45, 0.2, -0.1], [-0.487944, -0.031939, -0.018643]),
    ],
)
def test_the_processes_of_biller_and_nelsons_study(autocorrelation, coefficients):
    model = cv.ARTA(SU, autocorrelation)
    np.testing.assert_allclose(model.coefficients, coefficients, atol=1e-6, rtol=0)
    lags = range(1, model.order + 1)
    np.testing.assert_allclose(model.correlation(lags), autocorrelation, atol=1e-10, rtol=0)


def test_their_pressure_model():
    model = cv.ARTA.from_coefficients(cv.JohnsonSU(2.046, 3.151, 1.217, 0.457), [1.050, -0.342])
    np.testing.assert_allclose(model.correlation([1, 2]), [0.7792, 0.4749], atol=5e-5, rtol=0)


@pytest.mark.parametrize("coefficients", ORDERS, ids=len)
class TestEachOrder:
    def test_the_start_is_exactly_stationary(self, coefficients):
        # A normal ARTA is linear in its noise, so unit vectors reveal its whole covariance.
        responses = cv.ARTA.from_coefficients(cv.Normal(), coefficients).transform(np.eye(30))
        expected = linalg.toeplitz(base_autocorrelation(coefficients, 30))
        np.testing.assert_allclose(responses.T @ responses, expected, atol=1e-12)

    def test_log_prob_is_a_gaussian_copulas(self, coefficients):
        model = cv.ARTA.from_coefficients(SU, coefficients)
        x = model.sample(30, seed=1, replications=2)
        z = special.ndtri(in_scipy(SU).cdf(x))
        base = stats.multivariate_normal(
            cov=linalg.toeplitz(base_autocorrelation(coefficients, 30))
        )
        expected = base.logpdf(z) + np.sum(in_scipy(SU).logpdf(x) - stats.norm.logpdf(z), axis=1)
        np.testing.assert_allclose(model.log_prob(x), expected, rtol=1e-10)

    def test_correlation_at_any_lag(self, coefficients):
        model = cv.ARTA.from_coefficients(cv.Lognormal(0, 0.8), coefficients)
        lags = np.array([0, 1, -2, 7, 299])
        base = base_autocorrelation(coefficients, 300)[np.abs(lags)]
        expected = np.expm1(0.64 * base) / np.expm1(0.64)
        np.testing.assert_allclose(model.correlation(lags), expected, atol=1e-10)
        kendall = model.correlation(lags[1:], measure="kendall")
        np.testing.assert_allclose(kendall, 2 / np.pi * np.arcsin(base[1:]), atol=1e-10)


def test_far_lags_with_clustered_roots():
    coefficients = -np.poly([0.99] * 4)[1:]
    found = cv.ARTA.from_coefficients(cv.Normal(), coefficients).correlation(1000)
    x = 1000 * -np.log(0.99)  # the Matérn limit of four equal roots
    assert found == pytest.approx(np.exp(-x) * (1 + x + 2 * x**2 / 5 + x**3 / 15), rel=0.01)


def test_a_table_of_one_column_is_one_path():
    model, x = cv.ARTA(SU, [0.5]), [0.1, 0.5, -0.2]
    assert model.log_prob(pd.DataFrame({"x": x})) == model.log_prob(x)


def test_samples_have_the_marginal_and_the_targets_from_the_first_step():
    paths = cv.ARTA(cv.Exponential(2), [-0.4, 0.5]).sample(60, seed=1, replications=50_000)
    standard = (paths - 2) / 2
    for step in (0, 57):
        assert stats.kstest(paths[:, step], stats.expon(scale=2).cdf).pvalue > 1e-4
        assert_mean(standard[:, [step]] * standard[:, step + 1 : step + 3], [-0.4, 0.5])


def test_rank_targets():
    paths = cv.ARTA(cv.Lognormal(0, 2), [-0.7], measure="spearman").sample(
        2, seed=1, replications=50_000
    )
    assert_mean(12 * np.prod(stats.lognorm(2).cdf(paths) - 0.5, axis=1), -0.7)


def test_the_gradient_reaches_a_target_through_the_matching():
    def covariance(target, key):
        x = cv.ARTA(cv.Exponential(1), [target]).sample(2000, seed=key, replications=10)
        return ((x[:, 1:] - 1) * (x[:, :-1] - 1)).mean()

    slope = jax.jit(jax.grad(covariance))
    assert_mean(np.array([slope(-0.3, jax.random.key(i)) for i in range(30)]), 1)


def test_a_path_that_leaves_the_support_is_impossible():
    assert cv.ARTA(cv.Exponential(1), [0.5]).log_prob([1, -1, 2]) == -np.inf


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: cv.ARTA(cv.Exponential(1), [-0.7]), r"autocorrelation\[0\] is -0.7.* -0.645"),
        (lambda: cv.ARTA(SU, [1.2]), "from -1 to 1"),
        (lambda: cv.ARTA(SU, [[0.5]]), "one number for each lag"),
        (lambda: cv.ARTA(cv.Gamma, [0.5]), "marginal with its parameters"),
        (lambda: cv.ARTA.from_coefficients(SU, [0.7, 0.4]), "not stationary"),
        (lambda: cv.ARTA.from_coefficients(SU, [1]), "not stationary"),
        (lambda: cv.ARTA(SU, [0.5]).correlation(1.5), "lags must be integers"),
    ],
)
def test_bad_arguments(build, message):
    with pytest.raises(cv.CovaryError, match=message):
        build()
