"""The automatic choice of a marginal."""

import numpy as np
import pytest
from scipy import stats

import covary as cv
from covary.fitting.marginal.families import COUNTS
from covary.fitting.marginal.law import Law
from covary.fitting.marginal.traits import Traits
from tests.references import MEMBERS, column, in_scipy


def alone(x, **keywords):
    """The choice, without the search for all parameters that would compile."""
    return cv.fit_marginal(x, method="matching", **keywords)


@pytest.mark.parametrize("member", MEMBERS, ids=repr)
def test_the_screened_formulas_are_scipys(member):
    law, reference = Law(member, Traits()), in_scipy(member)
    x = reference.ppf([0.001, 0.3, 0.6, 0.999])
    np.testing.assert_allclose(law.cdf(x)[1], reference.cdf(x), rtol=1e-9)
    density = reference.logpmf if type(member) in COUNTS else reference.logpdf
    np.testing.assert_allclose(law.log_probabilities(x), density(x), rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize("member", MEMBERS, ids=repr)
def test_a_family_is_found_again_or_has_a_near_equal(member):
    fit = alone(in_scipy(member).rvs(2000, random_state=1))
    own = next(c for c in fit.candidates if c.family == type(member).__name__)
    assert own.trouble is None
    assert own.bic - fit.bic < np.log(2000)  # a family with one parameter fewer may do as well


def test_dry_days_are_exact_zeros_and_ties_keep_their_dependence():
    rain = column("seattle_weather")
    model = cv.fit(rain, order=1).model
    paths = model.sample(len(rain), seed=1, replications=200)
    assert paths.min() == 0
    assert np.mean(paths == 0) == pytest.approx(np.mean(rain == 0), abs=0.01)
    assert paths.mean() == pytest.approx(rain.mean(), abs=0.1 * rain.std())
    # The likelihood of pairs of intervals has its maximum here; plain normal scores give 0.47.
    np.testing.assert_allclose(model.coefficients, [0.546], atol=0.005)


def normal_ar(rho, n):
    z = np.random.default_rng(1).standard_normal(n)
    for t in range(1, n):
        z[t] = rho * z[t - 1] + np.sqrt(1 - rho**2) * z[t]
    return z


@pytest.mark.parametrize("rho", [0.7, -0.5])
@pytest.mark.parametrize("truth", [stats.poisson(0.6), stats.bernoulli(0.3)], ids=["count", "bit"])
def test_ties_do_not_weaken_the_base(truth, rho):
    model = cv.fit(truth.ppf(stats.norm.cdf(normal_ar(rho, 20_000)))).model
    assert type(model.marginal).__name__.lower() == truth.dist.name
    # A tetrachoric correlation's standard error is about 0.011 here; plain scores miss by over 0.1.
    np.testing.assert_allclose(model.coefficients, [rho], atol=0.045)


def test_few_values_are_listed():
    x = np.random.default_rng(1).choice([0.5, 2, 7.25], 500, p=[0.5, 0.1, 0.4])
    marginal = alone(x).model
    np.testing.assert_array_equal(marginal.values, [0.5, 2, 7.25])
    np.testing.assert_allclose(marginal.probabilities, np.unique_counts(x).counts / 500)


def test_coarse_rounding_is_modelled():
    marginal = alone(np.round(stats.norm(-3, 1).rvs(3000, random_state=1) * 2) / 2).model
    assert (type(marginal), marginal.step) == (cv.Rounded, 0.5)
    assert marginal.marginal.scale == pytest.approx(1, abs=4 / np.sqrt(2 * 3000))


def test_what_no_family_fits_is_smoothed_and_keeps_its_atoms():
    rng = np.random.default_rng(1)
    x = np.concatenate([rng.normal(10, 1, 900), rng.normal(20, 2, 900), np.full(200, 15.5)])
    fit = alone(rng.permutation(x))
    draws = fit.model.sample(100_000, seed=1)
    assert np.mean(draws == 15.5) == pytest.approx(0.1, abs=0.004)
    assert stats.ks_2samp(x, draws).statistic < 0.015
    assert not np.isin(draws[draws != 15.5], x).any()
    assert all(candidate.trouble for candidate in fit.candidates[1:])
    assert "No family represents them" in str(fit)


@pytest.mark.parametrize(
    ("keywords", "ends"),
    [
        ({}, (0, np.inf)),
        ({"bounds": (None, 3.5)}, (0, 3.5)),
        ({"bounds": (-1, 3.5), "marginal": cv.Normal}, (-1, 3.5)),
    ],
)
def test_bounds_hold(keywords, ends):
    x = stats.truncnorm(-1.5, 2, 1.5).rvs(1000, random_state=1)
    low, high = alone(x, **keywords).model.ppf(np.array([1e-12, 1 - 1e-12]))
    assert ends[0] <= low < x.min()
    assert x.max() < high <= ends[1]


def test_a_likelihood_that_distorts_the_marginal_is_not_used():
    x = np.exp(normal_ar(0.9, 2000) / 2)
    rough = np.where(np.arange(2000) % 50 == 0, np.random.default_rng(2).permutation(x), x)
    marginal = cv.fit(rough).model.marginal
    assert marginal.mean() == pytest.approx(rough.mean(), abs=0.1 * rough.std())
    assert np.sqrt(marginal.var()) == pytest.approx(rough.std(), rel=0.15)


@pytest.mark.parametrize("bounds", [(1, 1), (2, 1), 3, (0, 1, 2), ("a", "b"), (np.nan, 1)])
def test_bad_bounds(bounds):
    with pytest.raises(cv.CovaryError, match="bounds"):
        cv.fit(column("nile"), bounds=bounds)


def test_a_named_count_family_has_its_likelihood_estimate():
    x = stats.nbinom(2, 0.4).rvs(500, random_state=1)
    assert alone(x, marginal="poisson").model.rate == pytest.approx(x.mean(), rel=1e-4)
    best = stats.fit(stats.nbinom, x, {"n": (2, 2), "p": (0.1, 0.9)})
    assert alone(x, marginal=cv.NegativeBinomial).log_likelihood >= -best.nllf()


@pytest.mark.parametrize(
    ("family", "shift"), [("poisson", 0.5), ("binomial", -9), ("bernoulli", 0)]
)
def test_a_named_count_family_refuses_other_values(family, shift):
    with pytest.raises(cv.DataError, match="fit needs"):
        alone(np.arange(30) % 7 + shift, marginal=family)


def test_a_named_empirical_marginal_has_a_summary():
    fit = cv.fit(column("nile"), marginal="empirical")
    assert fit.bic is None
    assert "EmpiricalSpline" in str(fit)


@pytest.mark.slow
def test_zeros_at_the_top_are_a_bound():
    assert alone(np.minimum(normal_ar(0, 500), 0)).model.ppf(1 - 1e-12) == 0


def test_rare_events_that_never_coincide_leave_other_columns_alone():
    rng = np.random.default_rng(0)
    z = rng.standard_normal((300, 2))
    x = np.column_stack([z[:, 0], z @ [0.8, 0.6], rng.random((300, 3)) < 0.02])
    base = cv.fit(x, order=0).model.base_correlation
    assert base[0, 1] == pytest.approx(0.8, abs=3 * 0.36 / np.sqrt(300))
    assert base.min() > -0.5


def test_a_likelihood_with_atoms_is_near_the_exact_one_or_absent():
    x = stats.poisson(3).ppf(stats.norm.cdf(normal_ar(0.7, 500)))
    fit = cv.fit(x, marginal="poisson", order=1)
    [rho], z = fit.model.coefficients, stats.norm.ppf((np.arange(2000) + 0.5) / 2000)
    steps = stats.norm.pdf(z, rho * z[:, None], np.sqrt(1 - rho**2)) / stats.norm.pdf(z)
    steps /= steps.sum(axis=1, keepdims=True)
    cells, belief = stats.poisson(fit.model.marginal.rate).ppf(stats.norm.cdf(z)), 1 / 2000
    exact = 0
    for value in x:  # a filter on a grid of the base
        belief = belief * (cells == value)
        exact, belief = exact + np.log(belief.sum()), belief / belief.sum() @ steps
    assert fit.log_likelihood == pytest.approx(exact, abs=0.01 * len(x))
    strong = cv.fit(normal_ar(0.9, 500) > 0)
    assert strong.log_likelihood is strong.bic is None
    assert "BIC beside the chosen" in str(strong)
