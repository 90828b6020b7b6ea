import jax
import numpy as np
import pytest
from scipy import optimize, special, stats

import covary as cv
from tests.references import autocorrelation, column, in_scipy

SU = cv.JohnsonSU(-0.54, 1.54, -0.51, 1.14)
TRUTH = cv.ARTA.from_coefficients(SU, [0.5])


def objective(distribution, alpha, x, method):
    """Each objective from its definition, for an order of 1, or of 0 if `alpha` is None."""
    v = special.ndtri(distribution.cdf(x))
    if alpha is not None:
        v = (v[1:] - alpha * v[:-1]) / np.sqrt(1 - alpha**2)
    m = len(v)
    u = np.arange(1, m + 1) / (m + 1)
    errors = special.ndtr(np.sort(v)) - u
    if method == "wls":
        covariance = np.minimum.outer(u, u) * (1 - np.maximum.outer(u, u)) / (m + 2)
        return errors @ np.linalg.solve(covariance, errors)
    return {
        "dwls": np.sum(errors**2 * (m + 2) / (u * (1 - u))) / m**2,
        "ols": np.sum(errors**2),
        "l1": np.abs(errors).sum(),
        "linf": np.abs(errors).max(),
    }[method]


def objective_of(model, x, method):
    return objective(in_scipy(model.marginal), model.coefficients[0], x, method)


def test_artafit_objective_and_its_gradient():
    x = TRUTH.sample(200, seed=1)
    assert cv.artafit_objective(TRUTH, x) == pytest.approx(objective_of(TRUTH, x, "dwls"), rel=1e-9)
    above, below = (objective(in_scipy(SU), 0.5 + h, x, "dwls") for h in (1e-7, -1e-7))
    slope = jax.grad(cv.artafit_objective)(TRUTH, x).coefficients[0]
    assert slope == pytest.approx((above - below) / 2e-7, rel=1e-3)


@pytest.mark.parametrize("method", ["dwls", "ols", "wls", "l1", "linf"])
@pytest.mark.parametrize("marginal", [SU, cv.Weibull(1.5, 2)], ids=repr)
def test_each_method_lowers_its_own_objective(marginal, method):
    truth = cv.ARTA.from_coefficients(marginal, [0.5])
    x = truth.sample(1000, seed=1)
    fit = cv.fit(x, marginal=type(marginal), order=1, method=method)
    assert fit.converged
    assert fit.standard_errors is None
    assert fit.objective == pytest.approx(objective_of(fit.model, x, method), rel=1e-7)
    assert fit.objective < objective_of(truth, x, method)
    assert fit.log_likelihood == pytest.approx(fit.model.log_prob(x))
    assert fit.model.coefficients[0] == pytest.approx(0.5, abs=0.2)


def test_order_zero_is_the_least_squares_fit_of_a_marginal():
    x = in_scipy(SU).rvs(500, random_state=1)
    best = optimize.minimize(
        lambda p: 500 * objective(stats.johnsonsu(*p), None, x, "dwls"),
        [-0.54, 1.54, -0.51, 1.14],
        method="Nelder-Mead",
    )
    fit = cv.fit_marginal(x, marginal=cv.JohnsonSU, method="dwls")
    assert 500 * fit.objective == pytest.approx(best.fun, rel=1e-3)


@pytest.mark.slow
def test_artafit_chooses_the_family_and_the_order():
    x = cv.ARTA(cv.JohnsonSB(0.5, 0.7, 2, 5), [0.6, 0.2]).sample(1000, seed=1)
    fit = cv.fit(x, method="dwls")
    assert (type(fit.model.marginal), fit.model.order) == (cv.JohnsonSB, 2)
    assert len(fit.candidates) == 4


def test_matching_delivers_the_sample_autocorrelations():
    x = cv.ARTA(cv.Lognormal(0, 0.7), [0.6, 0.2]).sample(1000, seed=1)
    model = cv.fit(x, marginal="lognormal", order=2, method="matching").model
    assert model.marginal.sigma == pytest.approx(np.log(x).std(), rel=1e-4)
    expected = [autocorrelation(x, 1), autocorrelation(x, 2)]
    np.testing.assert_allclose(model.correlation([1, 2]), expected, atol=1e-9)


def test_a_base_that_drifts_from_the_data_is_held():
    x = column("sunspots")
    fit = cv.fit(x, marginal=cv.JohnsonSU, method="dwls")
    assert fit.base_held
    assert "contradicts the data" in str(fit)
    assert fit.model.correlation(1) == pytest.approx(autocorrelation(x, 1), abs=0.1)
