import numpy as np
import pytest
from scipy import optimize, signal, stats
from statsmodels.tsa.ar_model import ar_select_order
from statsmodels.tsa.arima.model import ARIMA

import covary as cv
from tests.examples import Cubed
from tests.references import autocorrelation, column, in_scipy

SU = cv.JohnsonSU(-0.54, 1.54, -0.51, 1.14)
TRUTH = cv.ARTA(SU, [0.6, 0.2])


def test_a_normal_marginal_gives_the_exact_gaussian_fit():
    x = column("nile") / 100
    reference = ARIMA(x, order=(2, 0, 0)).fit(cov_type="approx")
    fit = cv.fit(x, marginal=cv.Normal, order=2)
    assert fit.log_likelihood == pytest.approx(reference.llf, abs=1e-5)
    assert fit.bic == pytest.approx(reference.bic, abs=1e-4)
    np.testing.assert_allclose(fit.model.coefficients, reference.arparams, atol=1e-3)
    errors = fit.standard_errors
    np.testing.assert_allclose(
        [errors["loc"], *errors["coefficients"]], reference.bse[:3], rtol=0.01
    )


@pytest.mark.parametrize(
    ("truth", "reference", "fixed"),
    [
        (cv.Gamma(2.5, 4), stats.gamma, {"floc": 0}),
        (cv.Weibull(1.5, 2), stats.weibull_min, {"floc": 0}),
        (cv.Lognormal(1, 0.5), stats.lognorm, {"floc": 0}),
        (cv.Exponential(3), stats.expon, {"floc": 0}),
        (cv.Beta(2, 3), stats.beta, {"floc": 0, "fscale": 1}),
        (cv.StudentT(4, 1, 2), stats.t, {}),
        (cv.Uniform(1, 4), stats.uniform, {}),
        (SU, stats.johnsonsu, {}),
        (cv.JohnsonSB(0.5, 0.8, 1, 3), stats.johnsonsb, {}),
        (cv.JohnsonSL(0, 2, 1, 3), stats.lognorm, {}),
    ],
    ids=lambda value: type(value).__name__,
)
def test_marginal_fits_reach_scipys_likelihood(truth, reference, fixed):
    x = in_scipy(truth).rvs(1000, random_state=1)
    fit = cv.fit_marginal(x, marginal=type(truth))
    assert fit.log_likelihood == pytest.approx(in_scipy(fit.model).logpdf(x).sum(), abs=1e-6)
    best = reference.logpdf(x, *reference.fit(x, **fixed)).sum()
    assert fit.log_likelihood == pytest.approx(best, abs=1e-3)


def test_a_long_record_is_fitted_only_at_orders_near_the_best():
    x = signal.lfilter([1, 0.8], [1], np.random.default_rng(1).normal(size=12_000))
    fit = cv.fit(x, marginal=cv.Normal)
    assert fit.model.order == ar_select_order(x, 30, ic="bic").ar_lags[-1]
    assert len(fit.candidates) < fit.model.order / 2


def test_family_order_and_parameters_are_recovered():
    x = TRUTH.sample(5000, seed=1)
    fit = cv.fit(x)
    assert (type(fit.model.marginal), fit.model.order, fit.converged) == (cv.JohnsonSU, 2, True)
    assert fit.log_likelihood == pytest.approx(fit.model.log_prob(x))
    assert fit.bic == min(candidate.bic for candidate in fit.candidates)
    for name in ("gamma", "delta", "xi", "lam"):
        error = getattr(fit.model.marginal, name) - getattr(SU, name)
        assert abs(error) < 4 * fit.standard_errors[name]
    np.testing.assert_allclose(fit.model.coefficients, [0.785844, -0.274884], atol=4 * 0.0136)


def test_a_long_series_has_the_exact_likelihood():
    x = cv.ARTA.from_coefficients(cv.Normal(), [0.6, -0.3]).sample(20_000, seed=1)
    fit = cv.fit(x, marginal=cv.Normal, order=2)
    marginal, coefficients = fit.model.marginal, fit.model.coefficients
    variance = marginal.var() * (1 - coefficients @ fit.model.base_correlation)
    expected = ARIMA(x, order=(2, 0, 0)).loglike(np.array([marginal.loc, *coefficients, variance]))
    assert fit.log_likelihood == pytest.approx(expected, abs=1e-6)
    np.testing.assert_allclose(coefficients, [0.6, -0.3], atol=4 * 0.0068)


@pytest.mark.slow
def test_standard_errors_give_intervals_that_cover():
    rows = cv.ARTA.from_coefficients(SU, [0.4]).sample(5000, seed=1, replications=400)
    fits = cv.fit_many(rows, marginal=cv.JohnsonSU, order=1)
    errors = {n: getattr(fits.model.marginal, n) - getattr(SU, n) for n in ("gamma", "lam")}
    for name, error in (errors | {"coefficients": fits.model.coefficients - 0.4}).items():
        assert 0.90 <= np.mean(np.abs(error) < 1.96 * fits.standard_errors[name]) <= 0.98


@pytest.mark.parametrize("name", ["nile", "sunspots"])
def test_real_series_come_back(name):
    x = column(name)
    fit = cv.fit(x)
    paths = fit.model.sample(len(x), seed=1, replications=200)
    assert fit.converged
    assert paths.mean() == pytest.approx(x.mean(), rel=0.1)
    assert paths.std() == pytest.approx(x.std(), rel=0.1)
    assert autocorrelation(paths, 1).mean() == pytest.approx(autocorrelation(x, 1), abs=0.1)


@pytest.mark.parametrize(("shift", "scale"), [(1e9, 1e-3), (0, 1e-12), (0, -1)])
@pytest.mark.parametrize("name", ["nile", "sunspots"])
@pytest.mark.slow
def test_a_johnson_fit_moves_with_the_data(name, shift, scale):
    x, u = column(name), np.array([0.01, 0.5, 0.99])
    plain, moved = (cv.fit(own, marginal="johnson").model for own in (x, shift + scale * x))
    assert type(moved.marginal) is type(plain.marginal)
    # Doubles near 1e9 are 1e-7 apart, which is 1e-4 in the data's own units.
    np.testing.assert_allclose(moved.coefficients, plain.coefficients, atol=1e-4)
    quantiles = (moved.marginal.ppf(u if scale > 0 else 1 - u) - shift) / scale
    np.testing.assert_allclose(quantiles, plain.marginal.ppf(u), atol=1e-4 * x.std())


def test_runs_are_pooled_and_never_joined():
    runs = cv.ARTA(cv.Normal(), [0.8]).sample(3, seed=1, replications=300)
    ragged = [run[: 2 + i % 2] for i, run in enumerate(runs)]

    def loss(rho):
        covariance = rho ** np.abs(np.subtract.outer(range(3), range(3)))
        pairs = stats.multivariate_normal(cov=covariance[:2, :2]).logpdf(ragged[::2])
        return -pairs.sum() - stats.multivariate_normal(cov=covariance).logpdf(ragged[1::2]).sum()

    best = optimize.minimize_scalar(loss, bounds=(0, 0.99), options={"xatol": 1e-8})
    fit = cv.fit(ragged, marginal=cv.Normal(), order=1, runs=True)
    assert fit.model.marginal == cv.Normal()
    assert fit.model.coefficients[0] == pytest.approx(best.x, abs=1e-4)
    assert fit.log_likelihood == pytest.approx(-best.fun)


def test_a_users_family_can_be_fitted():
    fit = cv.fit(cv.ARTA(Cubed(3), [0.5]).sample(1000, seed=1), marginal=Cubed, order=1)
    assert abs(fit.model.marginal.scale - 3) < 4 * fit.standard_errors["scale"] < 1


def test_a_likelihood_without_a_maximum_is_reported():
    rain = column("seattle_weather")  # over half of it is exactly zero
    with pytest.warns(cv.FitWarning, match="did not converge"):
        fit = cv.fit(rain, marginal=cv.JohnsonSL, order=1)
    assert not fit.converged
    assert fit.standard_errors is None
    assert "NOT CONVERGED" in str(fit)


def test_a_marginal_that_misrepresents_the_data_is_reported():
    with pytest.warns(cv.FitWarning, match="misrepresents data.*57% of values are exactly 0"):
        cv.fit(column("seattle_weather"), marginal=cv.Normal, order=1)
    with pytest.warns(cv.FitWarning, match="misrepresents"):
        cv.fit(column("nile"), marginal=cv.Normal(), order=1)


@pytest.mark.slow
def test_a_maximum_very_near_an_observation_is_kept():
    x = np.random.default_rng(0).beta(0.3, 0.3, 1000)
    fit = cv.fit_marginal(x, marginal=cv.JohnsonSB)
    assert fit.converged
    assert fit.model.mean() == pytest.approx(x.mean(), abs=0.05)
