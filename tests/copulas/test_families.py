import jax
import mpmath
import numpy as np
import pytest
import pyvinecopulib as pv
from scipy import stats
from statsmodels.distributions.copula import api as sm

import covary as cv
from tests.references import assert_mean

POINTS = np.random.default_rng(0).random((50, 4))
MATRIX = np.array([[1, 0.6, -0.3], [0.6, 1, 0.2], [-0.3, 0.2, 1]])
ARCHIMEDEAN = {"gumbel": cv.GumbelCopula, "clayton": cv.ClaytonCopula, "frank": cv.FrankCopula}


def foreign(name, *parameters, rotation=0):
    return pv.Bicop(getattr(pv.BicopFamily, name), rotation, np.array([parameters], float).T)


@pytest.mark.parametrize(
    ("name", "theta", "rotation"),
    [
        ("gumbel", 2.5, 0),
        ("gumbel", 2.5, 90),
        ("clayton", 3, 180),
        ("clayton", 3, 270),
        ("frank", -4, 0),
    ],
)
def test_pairs_agree_with_pyvinecopulib(name, theta, rotation):
    ours, theirs = (
        ARCHIMEDEAN[name](theta, rotation=rotation),
        foreign(name, theta, rotation=rotation),
    )
    u = POINTS[:, :2]
    np.testing.assert_allclose(np.exp(ours.log_prob(u)), theirs.pdf(u), rtol=1e-10)
    np.testing.assert_allclose(ours.cdf(u), theirs.cdf(u), atol=1e-12)
    np.testing.assert_allclose(
        theirs.hfunc1(ours.transform(stats.norm.ppf(u))), u[:, 1], atol=1e-10
    )
    assert ours.correlation(measure="kendall")[0, 1] == pytest.approx(theirs.tau, abs=1e-9)
    assert type(ours).from_kendall(theirs.tau, rotation=rotation).theta == pytest.approx(theta)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (cv.GumbelCopula(1.8, 4), sm.GumbelCopula(1.8, 4)),
        (cv.ClaytonCopula(1.8, 4), sm.ClaytonCopula(1.8, 4)),
        (cv.FrankCopula(5, 4), sm.FrankCopula(5, 4)),
    ],
)
def test_four_columns_agree_with_statsmodels(ours, theirs):
    np.testing.assert_allclose(ours.log_prob(POINTS), np.log(theirs.pdf(POINTS)), atol=1e-10)
    np.testing.assert_allclose(ours.cdf(POINTS), theirs.cdf(POINTS), atol=1e-12)
    u, corners = ours.sample(40_000, seed=1), np.sqrt(POINTS[:8])
    assert_mean((u[:, None] <= corners).all(axis=2), theirs.cdf(corners))


def test_the_reflected_cdf_counts_the_opposite_corner():
    u, corners = 1 - sm.ClaytonCopula(2, 3).rvs(40_000, rng=1), np.sqrt(POINTS[:8, :3])
    expected = cv.ClaytonCopula(2, 3, rotation=180).cdf(corners)
    assert_mean((u[:, None] <= corners).all(axis=2), expected)


def test_elliptical_families_agree_with_scipy():
    u = POINTS[:, :3]
    z, t = stats.norm.ppf(u), stats.t(2.5).ppf(u)
    normal = stats.multivariate_normal(cov=MATRIX).logpdf(z) - stats.norm.logpdf(z).sum(axis=1)
    heavy = stats.multivariate_t(shape=MATRIX, df=2.5).logpdf(t) - stats.t(2.5).logpdf(t).sum(
        axis=1
    )
    np.testing.assert_allclose(cv.GaussianCopula(MATRIX).log_prob(u), normal, atol=1e-10)
    copula = cv.StudentCopula(MATRIX, 2.5)
    np.testing.assert_allclose(copula.log_prob(u), heavy, atol=1e-9)
    x = stats.t(2.5).ppf(copula.sample(20_000, seed=1))
    radii = np.sum(x * np.linalg.solve(MATRIX, x.T).T, axis=1) / 3
    assert stats.kstest(radii, stats.f(3, 2.5).cdf).pvalue > 1e-3
    tail = 2 * stats.t(3.5).cdf(-np.sqrt(3.5 * (1 - MATRIX) / (1 + MATRIX)))
    np.testing.assert_allclose(copula.tail_dependence(), [tail, tail], rtol=1e-9)
    tau = 2 / np.pi * np.arcsin(MATRIX)
    np.testing.assert_allclose(copula.correlation(measure="kendall"), tau)
    np.testing.assert_allclose(cv.StudentCopula.from_kendall(tau, df=3).base_correlation, MATRIX)


@pytest.mark.parametrize(
    ("copula", "tau"),
    [
        (cv.GumbelCopula(200), 0.995),
        (cv.FrankCopula(100), 0.960658),
        (cv.ClaytonCopula(398), 0.995),
    ],
)
def test_extreme_parameters(copula, tau):
    assert copula.correlation(measure="kendall")[0, 1] == pytest.approx(tau, abs=5e-7)
    for u in (copula.sample(20_000, seed=1), jax.jit(lambda m: m.sample(20_000, seed=1))(copula)):
        assert np.isfinite(copula.log_prob(np.asarray(u))).all()
        assert min(stats.kstest(column, "uniform").pvalue for column in u.T) > 1e-3
        assert_mean([stats.kendalltau(*part.T)[0] for part in np.split(u, 40)], tau)


@pytest.mark.parametrize("theta", [1e-6, 0.4, 0.6, 39, 41])
def test_franks_tau_is_debyes_function(theta):
    with mpmath.workdps(40):
        debye = mpmath.quad(lambda t: t / mpmath.expm1(t), [0, theta]) / theta
        tau = float(1 - 4 / mpmath.mpf(theta) * (1 - debye))
    assert cv.FrankCopula(theta).correlation(measure="kendall")[0, 1] == pytest.approx(
        tau, rel=1e-11
    )
    assert cv.FrankCopula.from_kendall(-tau).theta == pytest.approx(-theta, rel=1e-9)


def test_tail_coefficients_are_the_limits_of_the_cdf():
    q = 1e-7
    for copula in (cv.GumbelCopula(2), cv.ClaytonCopula(2), cv.ClaytonCopula(2, rotation=180)):
        limits = copula.cdf([q, q]) / q, (2 * q - 1 + copula.cdf([1 - q, 1 - q])) / q
        found = np.array(copula.tail_dependence())[:, 0, 1]
        np.testing.assert_allclose(found, limits, atol=2 * q**0.41)  # Gumbel's lower is q^(√2 − 1)


def test_the_elliptical_pair_is_kurowicka_and_cookes():
    u, w = POINTS[:, :2].T
    v = 0.5 - 0.6 * (u - 0.5) + 0.8 * np.sqrt(0.25 - (u - 0.5) ** 2) * np.sin(np.pi * (w - 0.5))
    copula = cv.EllipticalCopula(-0.6)
    np.testing.assert_allclose(copula.transform(stats.norm.ppf(POINTS[:, :2]))[:, 1], v)
    slope = np.pi * 0.8 * np.sqrt(u * (1 - u)) * np.cos(np.pi * (w - 0.5))
    np.testing.assert_allclose(copula.log_prob(np.c_[u, v]), -np.log(slope), atol=1e-8)
    assert copula.log_prob([0.01, 0.01]) == -np.inf


def test_given_has_the_conditional_law():
    u = cv.GumbelCopula(2.5, rotation=90).sample(5000, seed=1, given={1: 0.8})
    assert (u[:, 1] == 0.8).all()
    assert stats.kstest(foreign("gumbel", 2.5, rotation=90).hfunc2(u), "uniform").pvalue > 1e-3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cv.GumbelCopula(0.9), "theta must be finite and at least 1; found 0.9"),
        (lambda: cv.ClaytonCopula(-0.5), "theta must be positive"),
        (lambda: cv.FrankCopula(0), "not zero"),
        (lambda: cv.FrankCopula(-1, 3), "above 0"),
        (lambda: cv.StudentCopula(0.5, 0), "at least 0.2"),
        (lambda: cv.GaussianCopula(1.2), "from -1 to 1"),
        (lambda: cv.GumbelCopula(2, 1), "at least 2"),
        (lambda: cv.GumbelCopula(2, 3, rotation=90), r"rotation must be in \(0, 180\)"),
        (lambda: cv.GumbelCopula.from_kendall(-0.3), "rotation of 90 or 270"),
        (lambda: cv.ClaytonCopula.from_kendall(1), "below 1"),
        (lambda: cv.GaussianCopula(0.5).cdf([0.5, 0.5]), "no closed form"),
        (lambda: cv.GaussianCopula(1).log_prob([0.5, 0.5]), "singular"),
        (lambda: cv.GumbelCopula(2).sample(1, seed=1, given={0: 1.5}), "support"),
        (
            lambda: cv.GaussianCopula(np.ones((3, 3))).sample(1, seed=1, given={0: 0.1, 1: 0.9}),
            "no probability together",
        ),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(cv.CovaryError, match=message):
        call()
