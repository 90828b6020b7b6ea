import jax
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import covary as cv
from tests.references import assert_mean

BASE = np.array([[1, 0.7, 0.5], [0.7, 1, -0.1], [0.5, -0.1, 1]])
NORMALS = cv.NORTA([cv.Normal()] * 3, BASE, names=["a", "b", "c"])


def test_marginals_of_any_kind_get_their_correlations():
    laws = [stats.poisson(3), stats.lognorm(0.5), stats.bernoulli(0.3)]
    target = np.array([[1, 0.5, -0.4], [0.5, 1, 0.2], [-0.4, 0.2, 1]])
    model = cv.NORTA([cv.Poisson(3), laws[1], cv.Bernoulli(0.3)], target)
    np.testing.assert_allclose(model.correlation(), target, atol=1e-9, rtol=0)
    x = (model.sample(400_000, seed=1) - [d.mean() for d in laws]) / [d.std() for d in laws]
    assert_mean(x, 0)
    assert_mean(x[:, :, None] * x[:, None], target)


def test_many_columns_keep_their_own_marginals():
    marginals = [cv.Uniform(i, i + 1) if i % 5 else cv.Normal(i + 0.5, 0.1) for i in range(30)]
    x = cv.NORTA(marginals, 0.7 * np.eye(30) + 0.3).sample(20_000, seed=1)
    assert_mean(x, np.arange(30) + 0.5)


def test_a_correlation_of_one_gives_equal_columns():
    target = [[1, 0.4, 1, 0.4], [0.4, 1, 0.4, 1], [1, 0.4, 1, 0.4], [0.4, 1, 0.4, 1]]
    model = cv.NORTA([cv.Exponential(2), cv.Bernoulli(0.4)] * 2, target)
    x = model.sample(10_000, seed=1)
    np.testing.assert_allclose(x[:, :2], x[:, 2:], rtol=1e-12)
    x = jax.jit(lambda m: m.sample(100, seed=1))(model)
    np.testing.assert_allclose(x[:, :2], x[:, 2:], rtol=1e-4)
    with pytest.raises(cv.CovaryError, match="singular"):
        cv.NORTA([cv.Normal()] * 2, np.ones((2, 2))).log_prob([0, 0])


def test_log_prob_is_the_multivariate_lognormals():
    model = cv.NORTA([cv.Lognormal()] * 3, np.expm1(BASE) / np.expm1(1))
    x = model.sample(5, seed=1)
    expected = stats.multivariate_normal(cov=BASE).logpdf(np.log(x)) - np.log(x).sum(axis=1)
    np.testing.assert_allclose(model.log_prob(x), expected, rtol=1e-9)
    with pytest.raises(cv.CovaryError, match="continuous marginals"):
        cv.NORTA([cv.Bernoulli(0.5), cv.Normal()], np.eye(2)).log_prob([0, 0])


def test_tables_go_by_name():
    table = pd.DataFrame(BASE, index=list("abc"), columns=list("abc"))
    model = cv.NORTA(dict.fromkeys("cab", cv.Normal()), table)
    np.testing.assert_allclose(model.correlation()[0], [1, 0.5, -0.1])
    frame = model.sample_frame(4, seed=1, replications=range(2, 5))
    assert list(frame) == ["replication", "step", "c", "a", "b"]
    assert frame.loc[5, "a"] == pytest.approx(model.sample(4, seed=1, replications=4)[3, 1, 1])
    np.testing.assert_allclose(model.log_prob(frame), NORMALS.log_prob(frame))


def test_given_a_continuous_value():
    x = NORMALS.sample(200_000, seed=1, given={"b": 1.5})
    assert np.all(x[:, 1] == 1.5)
    rest = x[:, [0, 2]] - [1.05, -0.15]
    assert_mean(rest, 0)
    assert_mean(rest[:, :, None] * rest[:, None], [[0.51, 0.57], [0.57, 0.99]])
    slope = jax.grad(lambda b: NORMALS.sample(9, seed=1, given={1: b})[:, 0].mean())(1.5)
    assert slope == pytest.approx(0.7, rel=1e-5)


@pytest.mark.parametrize("given", [{0: 1}, {0: 1, 1: 0}, {1: 1, 0: 1}])
@pytest.mark.slow
def test_given_discrete_values_against_rejection(given):
    marginals = [cv.Bernoulli(0.3), cv.Bernoulli(0.6), cv.Normal()]
    target = [
        [cv.implied_correlation(a, b, r) for b, r in zip(marginals, row, strict=True)]
        for a, row in zip(marginals, BASE, strict=True)
    ]
    x = cv.NORTA(marginals, target).sample(100_000, seed=1, given=given)
    z = np.random.default_rng(0).multivariate_normal(np.zeros(3), BASE, 6_000_000)
    z[:, :2] = z[:, :2] > special.ndtri([0.7, 0.4])
    kept = z[np.all(z[:, list(given)] == list(given.values()), axis=1)][:100_000]
    assert np.all(x[:, list(given)] == list(given.values()))
    assert_mean(x[:, 2] - kept[:, 2], 0)
    assert_mean(x[:, 2] ** 2 - kept[:, 2] ** 2, 0)


@pytest.mark.parametrize(
    ("correlation", "message"),
    [
        ([[1, -0.7], [-0.7, 1]], r"'gaps' with 'work'.*from -0\.645 to 1"),
        ([[1, 0.2], [0.3, 1]], r"symmetric: correlation\[0\]\[1\] is 0\.2.*\[1\]\[0\] is 0\.3"),
        ([[1, 0.2, 0], [0.2, 1, 0]], r"square matrix; found shape \(2, 3\)"),
        (np.eye(3), "must be 2 by 2"),
        ([[1, np.nan], [0.2, 1]], r"correlation\[0\]\[1\] is nan"),
        ([[1, 0.2], [0.2, 2]], r"diagonal, and correlation\[1\]\[1\] is 2"),
    ],
)
def test_bad_matrices(correlation, message):
    with pytest.raises(cv.CovaryError, match=message):
        cv.NORTA({"gaps": cv.Exponential(1), "work": cv.Exponential(2)}, correlation)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"given": {"z": 1}}, "no column 'z'"),
        ({"given": {"coin": 0.5}}, "holds 0.5"),
        ({"given": {"wait": -1}}, "holds -1"),
        ({"given": {"wait": [1, 2]}}, "one number"),
        ({"history": [1, 2]}, "takes no history"),
    ],
)
def test_bad_conditions(keywords, message):
    model = cv.NORTA({"coin": cv.Bernoulli(0.5), "wait": cv.Exponential(1)}, np.eye(2))
    with pytest.raises(cv.CovaryError, match=message):
        model.sample(3, seed=1, **keywords)
