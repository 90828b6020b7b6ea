import numpy as np
import pytest
from scipy import special, stats

import covary as cv

U = np.array([1e-7, 0.01, 0.2, 0.5, 0.77, 0.999, 1 - 1e-7])
NOISE = special.ndtr(cv.Normal().sample(20_000, seed=1))


@pytest.mark.parametrize(
    "law",
    [
        stats.lognorm(1),
        stats.cauchy(),
        stats.laplace(1, 2),
        stats.beta(0.7, 2),
        stats.pareto(2.5),
        stats.norm,
    ],
    ids=["lognorm", "cauchy", "laplace", "beta", "pareto", "unfrozen"],
)
@pytest.mark.slow
def test_continuous_scipy_distributions(law, tmp_path):
    cv.save(cv.as_marginal(law), tmp_path / "model.json")
    marginal, x = cv.load(tmp_path / "model.json"), law.ppf(U)
    np.testing.assert_allclose(law.cdf(marginal.ppf(U)), U, atol=1e-9, rtol=0)
    np.testing.assert_allclose(marginal.cdf(x), U, atol=1e-9, rtol=0)
    np.testing.assert_allclose(marginal.log_prob(x), law.logpdf(x), atol=1e-5)


def test_scipys_new_style_and_discrete_distributions():
    new = 2 * stats.make_distribution(stats.gamma)(a=3) + 1
    np.testing.assert_allclose(cv.as_marginal(new).ppf(U), new.icdf(U), rtol=1e-8)
    for law in (stats.geom(0.1), stats.hypergeom(30, 12, 7), stats.dlaplace(0.5)):
        np.testing.assert_array_equal(cv.as_marginal(law).ppf(U), law.ppf(U))
    if hasattr(stats, "Binomial"):  # from SciPy 1.16
        assert cv.as_marginal(stats.Binomial(n=5, p=0.3)).mean() == pytest.approx(1.5)
    for bad in (stats.gamma, stats.gamma(-1), stats.norm([0, 1])):
        with pytest.raises(cv.CovaryError, match="marginal must be"):
            cv.as_marginal(bad)


def test_a_mixture_with_a_gap():
    marginal = cv.Mixture([cv.Normal(0, 1), cv.Normal(40, 0.1)], [0.3, 0.7])
    law = stats.Mixture([stats.Normal(), stats.Normal(mu=40, sigma=0.1)], weights=[0.3, 0.7])
    np.testing.assert_allclose(law.cdf(marginal.sample(20_000, seed=1)), NOISE, atol=1e-6, rtol=0)
    assert marginal.kurtosis() == pytest.approx(law.kurtosis())


@pytest.mark.slow
def test_a_mixture_of_a_density_and_atoms():
    marginal = cv.Mixture([cv.Uniform(0, 2), cv.Discrete([1, 5], [0.5, 0.5])], [0.6, 0.4])
    expected = np.interp(NOISE, [0, 0.3, 0.5, 0.8, 0.8 + 1e-15, 1], [0, 1, 1, 2, 5, 5])
    found = marginal.sample(20_000, seed=1)
    np.testing.assert_allclose(found, expected, atol=1e-6)
    np.testing.assert_array_equal(found == 1, expected == 1)
    np.testing.assert_allclose(marginal.log_prob([0.5, 1, 5]), np.log([0.3, 0.2, 0.2]))


def test_zeros_in_the_middle_of_the_support():
    marginal = cv.ZeroInflated(cv.Normal(), 0.4)
    expected = special.ndtri(np.interp(NOISE, [0, 0.3, 0.7, 1], [0, 0.5, 0.5, 1]))
    np.testing.assert_allclose(marginal.sample(20_000, seed=1), expected, rtol=1e-8)
    np.testing.assert_allclose(marginal.cdf([-1e-12, 0]), [0.3, 0.7])
    assert marginal.kurtosis() == pytest.approx(3 / 0.6)


@pytest.mark.slow
def test_a_truncated_count_includes_both_ends():
    values = np.arange(1, 5)
    law = stats.rv_discrete(
        values=(values, stats.poisson(3).pmf(values) / stats.poisson(3).pmf(values).sum())
    )
    found = cv.Truncated(cv.Poisson(3), 1, 4).sample(20_000, seed=1)
    np.testing.assert_array_equal(found, law.ppf(NOISE))


def test_a_shifted_atom_survives_rounding():
    marginal = cv.Shifted(cv.Discrete([0.1, 0.7], [0.25, 0.75]), 0.2)
    np.testing.assert_allclose(marginal.log_prob(marginal.ppf([0.1, 0.9])), np.log([0.25, 0.75]))


def test_linear_empirical_quantiles_are_numpys_and_ties_are_atoms():
    data = [0, 0, 0, 1, 4, 4, 7, 2, 3]
    marginal = cv.Empirical(data, "linear")
    np.testing.assert_allclose(marginal.ppf(U), np.quantile(data, U))
    np.testing.assert_allclose(marginal.log_prob([0, 5]), np.log([2 / 8, 1 / 24]))


@pytest.mark.slow
def test_a_smooth_empirical_marginal_follows_the_data_and_passes_their_range():
    data = np.random.default_rng(0).gamma(4, size=2000)
    marginal = cv.Empirical(data, "smooth")
    assert stats.kstest(data, marginal.cdf).statistic < 0.01
    assert (marginal.mean(), marginal.var()) == pytest.approx((data.mean(), data.var()), rel=0.02)
    assert marginal.ppf(1e-6) < data.min() < data.max() < marginal.ppf(1 - 1e-6)
    x = marginal.ppf(U)
    slopes = (marginal.cdf(x + 1e-6) - marginal.cdf(x - 1e-6)) / 2e-6
    np.testing.assert_allclose(np.exp(marginal.log_prob(x)), slopes, rtol=1e-3)


def test_a_gap_deep_in_the_data_is_pointed_out():
    with pytest.raises(cv.CovaryError, match="2 missing or infinite, the first at place 50"):
        cv.Empirical([*range(50), np.nan, 3, np.nan])
