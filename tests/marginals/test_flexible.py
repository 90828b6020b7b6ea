import numpy as np
import pytest
from scipy import integrate, interpolate, stats

import covary as cv
from tests.references import autocorrelation

Z = np.linspace(-5, 5, 41)
RNG = np.random.default_rng(0)
TWO_MODES = np.where(RNG.random(600) < 0.35, RNG.normal(54, 5, 600), RNG.normal(80, 6, 600))


def test_a_bezier_cdf_is_its_curve():
    x, p, t = [1, 1, 4, 4.5, 9], [0, 0.4, 0.4, 0.95, 1], np.linspace(0.01, 0.99, 41)
    across, up = (interpolate.BPoly(np.array(own, float)[:, None], [0, 1]) for own in (x, p))
    marginal = cv.Bezier(x, p)
    np.testing.assert_allclose(marginal.cdf(across(t)), up(t), rtol=1e-10)
    np.testing.assert_allclose(marginal.transform(stats.norm.ppf(up(t))), across(t), rtol=1e-7)
    np.testing.assert_allclose(np.exp(marginal.log_prob(across(t))), up(t, 1) / across(t, 1))
    mean = integrate.quad(lambda t: across(t) * up(t, 1), 0, 1)[0]
    assert marginal.mean() == pytest.approx(mean, rel=1e-9)


@pytest.mark.slow
def test_a_fitted_bezier_has_both_modes_and_drives_a_process():
    marginal, x = cv.Bezier.from_data(TWO_MODES), np.linspace(45, 95, 41)
    density = marginal.log_prob(x)
    peaks = x[1:-1][(density[1:-1] > density[2:]) & (density[1:-1] > density[:-2])]
    np.testing.assert_allclose(peaks, [54, 80], atol=3)
    path = cv.ARTA(marginal, [-0.7]).sample(100_000, seed=1)
    assert autocorrelation(path, 1) == pytest.approx(-0.7, abs=4 / np.sqrt(100_000))


def test_a_bezier_passes_through_an_experts_quantiles():
    x, p = [0, 2, 3, 5, 20], [0, 0.1, 0.5, 0.9, 1]
    np.testing.assert_allclose(cv.Bezier.from_quantiles(x, p).cdf(x), p, atol=1e-4)


@pytest.mark.parametrize(
    ("kind", "law"),
    [
        ("normal", stats.norm(1, 2)),
        ("I", stats.beta(0.7, 3)),
        ("II", stats.beta(2, 2)),
        ("III", stats.gamma(2.5)),
        ("V", stats.invgamma(10)),
        ("VI", stats.betaprime(3, 9)),
        ("VII", stats.t(7)),
    ],
)
def test_pearson_types_are_the_known_families(kind, law):
    mean, var, skewness, excess = law.stats("mvsk")
    x = law.ppf(stats.norm.cdf(Z))
    for sign in (1, -1):
        marginal = cv.pearson_from_moments(sign * mean, var**0.5, sign * skewness, excess + 3)
        assert marginal.kind == kind
        np.testing.assert_allclose(sign * marginal.transform(sign * Z), x, rtol=1e-6, atol=1e-8)
        np.testing.assert_allclose(
            marginal.log_prob(sign * x[8:-8]), law.logpdf(x[8:-8]), atol=1e-6
        )


@pytest.mark.parametrize(("skewness", "kurtosis"), [(0.5, 5), (-2, 30), (1, 2.5), (5, 60), (2, 9)])
def test_a_pearson_curve_returns_its_moments(skewness, kurtosis):
    z = np.linspace(-24, 24, 20_001)
    x = (cv.pearson_from_moments(1, 2, skewness, kurtosis).transform(z) - 1) / 2
    found = [np.trapezoid(x**k * stats.norm.pdf(z), z) for k in (1, 2, 3, 4)]
    np.testing.assert_allclose(found, [0, 1, skewness, kurtosis], atol=1e-6)


def test_g_and_h_is_a_lognormal_without_h():
    marginal, law = cv.GAndH(1, 2, 0.5, 0), stats.lognorm(0.5, -3, 4)
    x = np.append(law.ppf(stats.norm.cdf(Z)), -4)
    np.testing.assert_allclose(marginal.cdf(x), law.cdf(x), rtol=1e-9)
    np.testing.assert_allclose(marginal.log_prob(x), law.logpdf(x), rtol=1e-9)
    assert marginal.kurtosis() == pytest.approx(3 + law.stats("k"))
    assert cv.GAndH(0, 1, 0, 0.3).var() == pytest.approx(0.4**-1.5)
    assert cv.GAndH(0, 1, 0, 0.3).kurtosis() == np.inf


def test_the_fit_recovers_g_and_h():
    z = np.random.default_rng(0).normal(size=4000)
    fit = cv.fit_marginal(1 + 2 * np.expm1(0.4 * z) / 0.4 * np.exp(0.05 * z * z), marginal=cv.GAndH)
    for name, true in {"a": 1, "b": 2, "g": 0.4, "h": 0.1}.items():
        assert getattr(fit.model, name) == pytest.approx(true, abs=4 * fit.standard_errors[name])
        assert fit.standard_errors[name] < 0.05


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cv.Bezier([0, 2, 1], [0, 0.5, 1]), "x must be finite and never falling"),
        (lambda: cv.Bezier([0, 1, 2, 3], [0, 0.6, 0.4, 1]), "p must be never falling"),
        (lambda: cv.Bezier.from_quantiles([1, 2], [0.1, 0.9]), "least possible value"),
        (lambda: cv.Bezier.from_data(TWO_MODES, bounds=(60, None)), "beyond bounds"),
        (lambda: cv.fit(TWO_MODES, marginal=cv.Bezier), "made by Bezier.from_data"),
        (lambda: cv.pearson_from_moments(0, 1, 2, 4), "must exceed"),
        (lambda: cv.GAndH(0, 1, 0, -0.1), "at least 0"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(cv.CovaryError, match=message):
        call()
