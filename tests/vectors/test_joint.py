import numpy as np
import pytest
from scipy import integrate, stats
from statsmodels.distributions.copula import api as sm

import covary as cv
from tests.references import assert_mean


def test_the_density_is_sklars():
    joint = cv.Joint(cv.ClaytonCopula(2), [cv.Exponential(2), cv.Normal(1, 3)])
    theirs = sm.CopulaDistribution(sm.ClaytonCopula(2), [stats.expon(scale=2), stats.norm(1, 3)])
    x = joint.sample(20, seed=1)
    np.testing.assert_allclose(joint.log_prob(x), theirs.logpdf(x))
    assert joint.log_prob([-1, 0]) == -np.inf


def test_a_pearson_target_is_met_by_hoeffdings_integral():
    joint = cv.Joint.from_correlation(cv.GumbelCopula, [cv.Normal()] * 2, 0.7)
    z = np.linspace(-7, 7, 701)
    u = np.stack(np.meshgrid(*[stats.norm.cdf(z)] * 2), axis=-1).reshape(-1, 2)
    excess = sm.GumbelCopula(float(joint.copula.theta)).cdf(u) - u.prod(axis=1)
    assert integrate.simpson(integrate.simpson(excess.reshape(701, -1), z), z) == pytest.approx(
        0.7, abs=1e-6
    )


@pytest.mark.slow
def test_discrete_marginals_are_matched_and_conditioned_exactly():
    marginals = {"a": cv.Bernoulli(0.3), "b": cv.Bernoulli(0.6)}
    joint = cv.Joint.from_correlation(cv.GumbelCopula, marginals, 0.4)
    neither = sm.GumbelCopula(float(joint.copula.theta)).cdf([0.7, 0.4])
    assert (neither - 0.7 * 0.4) / np.sqrt(0.21 * 0.24) == pytest.approx(0.4, abs=1e-6)
    assert_mean(joint.sample(20_000, seed=1, given={"b": 0})[:, 0], 1 - neither / 0.4)


def test_marginals_are_matched_to_the_copula_by_name():
    copula = cv.GumbelCopula(2, rotation=90, names=["a", "b"])
    joint = cv.Joint(copula, {"b": cv.Normal(), "a": cv.Exponential()})
    assert joint == cv.Joint(copula, [cv.Exponential(), cv.Normal()])
    with pytest.raises(cv.CovaryError, match="same names"):
        cv.Joint(copula, {"b": cv.Normal(), "c": cv.Normal()})


@pytest.mark.parametrize(
    ("family", "size", "target", "message"),
    [
        (cv.GumbelCopula, 2, -0.3, "ranges from 0 to 1.*another rotation"),
        (cv.GumbelCopula, 3, [[1, 0.2, 0.5], [0.2, 1, 0.5], [0.5, 0.5, 1]], "one parameter"),
        (cv.StudentCopula, 2, 0.5, "'df'"),
        (cv.Vine, 2, 0.5, "family must be"),
    ],
)
def test_targets_out_of_reach(family, size, target, message):
    with pytest.raises(cv.CovaryError, match=message):
        cv.Joint.from_correlation(family, [cv.Normal()] * size, target)


def test_a_rotated_copula_keeps_unlike_marginals_in_their_places():
    joint = cv.Joint(cv.ClaytonCopula(3, rotation=90), [cv.Exponential(), cv.Uniform()])
    u = sm.ClaytonCopula(3).rvs(200_000, rng=np.random.default_rng(1))
    products = (stats.expon.isf(u[:, 0]) - 1) * (u[:, 1] - 0.5) * np.sqrt(12)
    assert_mean(products, joint.correlation()[0, 1])


def test_a_gaussian_copula_of_many_columns_has_its_matrix():
    matrix = 0.7 ** np.abs(np.subtract.outer(range(5), range(5)))
    z = stats.norm.ppf(cv.GaussianCopula(matrix).sample(20_000, seed=1))
    assert_mean(z[:, None] * z[..., None], matrix)


def test_a_conditional_takes_earlier_columns_by_name():
    laws = {"a": cv.Normal(), "b": cv.Normal(), "c": lambda b, a: cv.Normal(2 * b - a, 1)}
    x = cv.Sequential(laws).sample(20_000, seed=1)
    assert_mean(x * x[:, 2:], [-1, 2, 6])
