"""Matching for marginals with jumps and bends."""

import itertools

import jax
import numpy as np
import pytest
from scipy import integrate, special, stats

import covary as cv
from tests.references import assert_mean

COIN, UNIFORM, BETA = cv.Bernoulli(0.5), cv.Uniform(), cv.Beta(2, 3)
RAIN = cv.ZeroInflated(cv.Exponential(1), 0.8)
BASES = np.array([-1, -1 + 1e-9, -0.9999, -0.97, -0.5, 0, 0.3, 0.95, 0.999, 1 - 1e-8, 1])
R = np.array([-0.8, -0.3, 0.5, 0.79])


@pytest.mark.parametrize("measure", ["pearson", "spearman", "kendall"])
def test_coin_flips_right_up_to_the_bounds(measure):
    expected = 2 / np.pi * np.arcsin(BASES)
    found = cv.implied_correlation(COIN, COIN, BASES, measure=measure)
    np.testing.assert_allclose(found, expected, atol=1e-8, rtol=0)
    found = cv.match_correlation(COIN, COIN, expected, measure=measure)
    np.testing.assert_allclose(found, BASES, atol=1e-8, rtol=0)


@pytest.mark.parametrize(
    ("a", "b", "target", "base", "tolerance"),
    [
        (UNIFORM, COIN, R, 2**0.5 * np.sin(np.pi * R / (2 * 3**0.5)), 1e-8),
        (COIN, cv.Normal(), R[1:], (np.pi / 2) ** 0.5 * R[1:], 1e-8),
        (BETA, BETA, [-0.9, 0.6], [-0.91420, 0.60578], 5e-6),
        (cv.Binomial(2, 0.2), cv.Binomial(2, 0.2), [-0.3, 0.8], [-0.50061, 0.93947], 5e-6),
        (cv.Binomial(20, 0.2), BETA, [-0.9, 0.9], [-0.92845, 0.91620], 5e-6),
        (RAIN, RAIN, 0.4, 0.580, 5e-4),
    ],
)
def test_known_values(a, b, target, base, tolerance):
    np.testing.assert_allclose(cv.match_correlation(a, b, target), base, atol=tolerance, rtol=0)


def test_known_bounds():
    bounds = cv.correlation_bounds(cv.Bernoulli(0.1), COIN)
    np.testing.assert_allclose(bounds, [-1 / 3, 1 / 3], atol=1e-9, rtol=0)
    pair = cv.Binomial(2, 0.2), cv.Binomial(2, 0.2)
    np.testing.assert_allclose(cv.correlation_bounds(*pair), [-0.5, 1], atol=1e-9, rtol=0)
    assert cv.match_correlation(*pair, -0.5) == -1
    with pytest.raises(cv.InfeasibleError, match=r"from -0\.5 to 1"):
        cv.match_correlation(*pair, -0.51)


def cell_probabilities(first, second, base):
    """The joint table of two lists of probabilities, by integrating over the first score."""
    rows, cuts = (special.ndtri(np.minimum(np.cumsum([0, *p]), 1)) for p in (first, second))
    rows, s = np.clip(rows, -9, 9), np.sqrt(1 - base**2)

    def given(z):
        return stats.norm.pdf(z) * np.diff(special.ndtr((cuts - base * z) / s))

    ends = itertools.pairwise(rows)
    return np.array([integrate.quad_vec(given, *pair, epsabs=1e-12)[0] for pair in ends])


@pytest.mark.parametrize("base", [-0.999, -0.6, 0.93, 0.9999])
def test_a_discrete_pair_against_its_joint_table(base):
    x, y, q = np.arange(22), np.array([-3, 0, 0.5, 9]), np.array([0.1, 0.4, 0.3, 0.2])
    p = stats.poisson(2).pmf(x)
    table = cell_probabilities(p, q, base)

    def pearson(x, y):
        x, y = x - x @ p, y - y @ q
        return x @ table @ y / np.sqrt((x**2 @ p) * (y**2 @ q))

    signs = [np.sign(np.subtract.outer(v, v)) for v in (x, y)]
    concordance = np.sum(table * (signs[0] @ table @ signs[1].T))
    expected = {
        "pearson": pearson(x, y),
        "spearman": pearson(np.cumsum(p) - p / 2, np.cumsum(q) - q / 2),
        "kendall": concordance / np.sqrt((1 - p @ p) * (1 - q @ q)),
    }
    a, b = cv.Poisson(2), cv.Discrete(y, q)
    for measure, value in expected.items():
        assert cv.implied_correlation(a, b, base, measure=measure) == pytest.approx(value, abs=1e-7)


@pytest.mark.parametrize("base", [-0.99, 0.5, 0.999])
@pytest.mark.slow
def test_a_mixed_pair_against_an_integral(base):
    # Half of a normal, with the other half on zero: E[X₊Y₊] has a closed form.
    half = cv.ZeroInflated(cv.Truncated(cv.Normal(), 0, np.inf), 0.5)
    product = (np.sqrt(1 - base**2) + base * np.arccos(-base)) / (2 * np.pi)
    expected = (product - 1 / (2 * np.pi)) / (0.5 - 1 / (2 * np.pi))
    assert cv.implied_correlation(half, half, base) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("base", [-0.9999, 0.4, 0.99])
def test_kendall_for_a_coin_and_a_continuous_marginal(base):
    expected = 2 * 2**0.5 / np.pi * np.arcsin(base / 2**0.5)
    found = cv.implied_correlation(COIN, cv.Lognormal(), base, measure="kendall")
    assert found == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("base", [-0.95, 0.7])
@pytest.mark.parametrize(
    ("measure", "sample"), [("spearman", stats.spearmanr), ("kendall", stats.kendalltau)]
)
def test_rank_measures_with_ties_agree_with_scipy_on_samples(measure, sample, base):
    z = np.random.default_rng(0).multivariate_normal([0, 0], [[1, base], [base, 1]], (30, 20_000))
    x, y = np.maximum(z[..., 0], special.ndtri(0.8)), np.maximum(z[..., 1], special.ndtri(0.3))
    found = cv.implied_correlation(
        RAIN, cv.ZeroInflated(cv.Exponential(2), 0.3), base, measure=measure
    )
    assert_mean([sample(*pair).statistic for pair in zip(x, y, strict=True)], found)


def test_empirical_bounds_are_those_of_the_sorted_data():
    x, y = np.random.default_rng(0).lognormal(size=(2, 500))
    expected = [np.corrcoef(np.sort(x), np.sort(y)[::step])[0, 1] for step in (-1, 1)]
    found = cv.correlation_bounds(cv.Empirical(x), cv.Empirical(y))
    np.testing.assert_allclose(found, expected, atol=1e-9, rtol=0)


def test_a_traced_target_is_matched_or_nan():
    match = jax.jit(jax.value_and_grad(lambda r: cv.match_correlation(COIN, COIN, r)))
    np.testing.assert_allclose(match(0.5), [0.5**0.5, np.pi / 2 * 0.5**0.5], rtol=1e-5)
    assert np.isnan(match(0.98)[0])  # too near the bound for the series
    rare = cv.Bernoulli(0.001)
    base = float(jax.jit(lambda r: cv.match_correlation(rare, rare, r))(-0.0005))
    both = cell_probabilities([0.999, 0.001], [0.999, 0.001], base)[1, 1]
    assert (both - 1e-6) / (0.001 * 0.999) == pytest.approx(-0.0005, abs=1e-6)


@pytest.mark.slow
def test_a_beta_that_is_nearly_a_coin_flip():
    law = stats.beta(0.005, 0.01)  # Cov(X, Z) = ∫ φ(Φ⁻¹(F(x))) dx
    covariance = integrate.quad(lambda x: stats.norm.pdf(special.ndtri(law.cdf(x))), 0, 1)[0]
    found = cv.implied_correlation(cv.Beta(0.005, 0.01), cv.Normal(), 0.5)
    assert found == pytest.approx(0.5 * covariance / law.std(), abs=1e-6)


@pytest.mark.parametrize(
    "heavy", [cv.StudentT(2), stats.cauchy(), stats.pareto(1.5)], ids=["t", "cauchy", "pareto"]
)
@pytest.mark.slow
def test_no_variance_suggests_a_rank_measure(heavy):
    with pytest.raises(cv.CovaryError, match="measure='spearman'"):
        cv.match_correlation(heavy, UNIFORM, 0.3)


def test_a_constant_has_no_correlation():
    with pytest.raises(cv.CovaryError, match="is constant"):
        cv.match_correlation(cv.Bernoulli(1), COIN, 0.3)
