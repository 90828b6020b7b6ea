"""What the three normal bases share, each against the covariance of its own paths."""

import jax
import numpy as np
import pytest
from statsmodels.tsa.arima_process import arma_acf
from statsmodels.tsa.vector_ar.var_model import VARProcess

import covary as cv
from covary.processes.bases.scalar import ScalarBase

STEPS, UNIT = 90, cv.Normal()
LAG_ZERO, LAG_ONE = [[1, 0.3], [0.3, 1]], np.array([[0.5, 0.35], [-0.1, 0.3]])


def scalar():
    lags = arma_acf([1, -0.5, 0.3], [1], STEPS)
    apart = abs(np.subtract.outer(np.arange(STEPS), np.arange(STEPS)))
    return cv.ARTA.from_coefficients(UNIT, [0.5, -0.3]), lags[apart]


def vector():
    model = cv.VARTA([UNIT] * 2, [LAG_ZERO, LAG_ONE])
    lags = VARProcess(model.coefficients, None, model.noise_covariance).acorr(STEPS)
    steps = range(STEPS)
    return model, np.block(
        [[lags[t - s] if t >= s else lags[s - t].T for s in steps] for t in steps]
    )


def periodic():
    """A first-order process's correlation is the product of the steps between."""
    rhos = [0.7, -0.4, 0.5]
    products = np.cumprod(np.resize(rhos, STEPS))
    ratios = np.tril(products[:, None] / products, -1)
    return cv.SeasonalVARTA([UNIT] * 3, [[rho] for rho in rhos]), ratios + ratios.T + np.eye(STEPS)


@pytest.fixture(params=[scalar, vector, periodic], scope="module")
def case(request):
    """A base, the covariance matrix of a path of its scores, and its number of columns."""
    model, covariance = request.param()
    return model._base, covariance, len(covariance) // STEPS


def test_the_autocovariance_is_of_the_last_steps_the_latest_first(case):
    base, covariance, size = case
    last = np.arange(len(covariance)).reshape(STEPS, size)[:-6:-1].ravel()
    np.testing.assert_allclose(base.autocovariance(5), covariance[np.ix_(last, last)], atol=1e-8)


def test_the_long_run_variance_is_the_sum_over_lags(case):
    base, covariance, size = case
    middle = covariance.reshape(STEPS, size, STEPS, size)[STEPS // 2 :][:3]
    np.testing.assert_allclose(base.long_run_variance(), middle.sum(2).mean(0), atol=1e-7)


def test_whitening_undoes_the_cholesky_factor(case):
    base, covariance, size = case
    lower = np.linalg.cholesky(covariance)
    noise = np.random.default_rng(1).normal(size=len(lower))
    scores = (lower @ noise).reshape(STEPS, size)
    scores = scores[:, 0] if isinstance(base, ScalarBase) else scores
    with jax.enable_x64():
        found, logs = jax.jit(type(base).whiten)(base, scores)
    np.testing.assert_allclose(np.ravel(found), noise, atol=1e-7)
    np.testing.assert_allclose(np.ravel(logs), np.log(np.diagonal(lower)), atol=1e-7)
