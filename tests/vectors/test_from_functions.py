import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import covary as cv
from tests.references import assert_mean

SQUARE = [cv.Uniform(-1, 1)] * 2


def disc(x):
    return jnp.where(x @ x < 1, 0, -jnp.inf)


def given_the_other(other):
    return cv.Normal(0.9 * other, np.sqrt(0.19))


def test_rejection_gives_the_disc():
    model = cv.Rejection(disc, SQUARE, 4)
    x, y = model.sample(50_000, seed=1).T
    assert model.acceptance_rate == pytest.approx(np.pi / 4, abs=4 * 0.41 / 256)
    assert stats.kstest(x * x + y * y, "uniform").pvalue > 1e-3
    assert_mean(np.c_[x * y, (x * y) ** 2], [0, 1 / 24])  # if independent, the second were 1/16


@pytest.mark.slow
def test_a_low_bound_that_the_trial_misses_is_found_in_the_sample():
    def spike(x):
        return jnp.where(x < 1e-6, 1.0, 0.0)

    model = cv.Rejection(spike, cv.Uniform(), 1)
    with pytest.raises(cv.CovaryError, match="passed the bound"):
        model.sample(10_000_000, seed=1)


@pytest.mark.parametrize(
    "model",
    [
        cv.Sequential([cv.Normal(), given_the_other]),
        cv.Gibbs([given_the_other] * 2, [5, -5], burn_in=60),
    ],
    ids=["Sequential", "Gibbs"],
)
def test_a_bivariate_normal(model):
    x = model.sample(2, seed=1, replications=20_000)[:, 0]
    assert min(stats.kstest(column, "norm").pvalue for column in x.T) > 1e-3
    assert_mean(x[:, 0] * x[:, 1], 0.9)
    assert_mean(model.sample(2, seed=1, replications=20_000, given={0: 2})[:, 0, 1], 1.8)


def trials(p):
    return cv.Binomial(16, p)


@pytest.mark.parametrize(
    "model",
    [
        cv.Sequential({"p": cv.Beta(2, 3), "k": trials}),
        cv.Gibbs({"p": lambda k: cv.Beta(2 + k, 19 - k), "k": trials}, [0.5, 8], burn_in=30),
    ],
    ids=["Sequential", "Gibbs"],
)
@pytest.mark.slow
def test_a_beta_binomial_pair(model):
    p, k = model.sample(1, seed=1, replications=2000)[:, 0].T
    assert stats.kstest(p, stats.beta(2, 3).cdf).pvalue > 1e-3
    expected = 2000 * stats.betabinom(16, 2, 3).pmf(range(17))
    assert stats.chisquare(np.bincount(k.astype(int), minlength=17), expected).pvalue > 1e-3
    assert_mean(p * k, 16 * stats.beta(2, 3).moment(2))


def test_the_density_of_a_chain():
    x = np.array([[0.3, 1.0], [-1, 2]])
    expected = stats.multivariate_normal(cov=[[1, 0.9], [0.9, 1]]).logpdf(x)
    np.testing.assert_allclose(cv.Sequential([cv.Normal(), given_the_other]).log_prob(x), expected)


def test_thinning_and_history():
    model = cv.Gibbs([given_the_other] * 2, [0, 0], thin=3)
    x = model.sample(2, seed=1, replications=20_000, history=[[0, 10]])
    assert_mean(x[..., 1], 10 * 0.81 ** np.array([3, 6]))


def test_r_hat_flags_a_stuck_chain():
    assert (cv.Gibbs([given_the_other] * 2, cv.Normal(0, 5)).r_hat(seed=1) < 1.05).all()
    stuck = cv.Gibbs([lambda other: cv.Normal(9 * jnp.sign(other), 1)] * 2, cv.Normal())
    with pytest.warns(cv.FitWarning, match="have not mixed"):
        assert (stuck.r_hat(seed=1) > 2).all()
    # Halves [0, 2] and [4, 6]: a variance of 2 within, and of 8 between their means.
    assert cv.split_r_hat([[0, 2, 4, 6]]) == pytest.approx(np.sqrt(0.5 + 8 / 2))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cv.Rejection(disc, SQUARE, 3), "too low.*at least 1.38629"),
        (lambda: cv.Rejection(lambda x, y: x * y, SQUARE, 4), r"one draw.*\(2,\)"),
        (lambda: cv.Rejection(lambda x: x @ x < 1, SQUARE, 12), "one logarithm"),
        (lambda: cv.Rejection(disc, SQUARE, 1e6), "almost never accepts"),
        (
            lambda: cv.Rejection(lambda x: 0 if x > 0 else -9, cv.Normal(), 9),
            "must be a JAX function",
        ),
        (lambda: cv.Rejection(jnp.log, cv.Normal(), 9), "NaN at"),
        (lambda: cv.Rejection(disc, SQUARE, 4).sample(8, seed=1, design="sobol"), "no fixed size"),
        (lambda: cv.Rejection(disc, SQUARE, 4).transform(np.zeros(3)), "no fixed size"),
        (lambda: cv.Sequential({"a": lambda b: cv.Normal(b), "b": cv.Normal()}), "may take any of"),
        (
            lambda: cv.Sequential([cv.Normal(), lambda x: cv.Normal(0, x)]).sample(99, seed=1),
            "outside its range",
        ),
        (lambda: cv.Sequential([cv.Normal(), lambda x: x]).sample(1, seed=1), "must return one of"),
        (lambda: cv.Sequential([cv.Normal()] * 2).sample(1, seed=1, given={1: 0}), "first columns"),
        (
            lambda: cv.save(cv.Sequential([cv.Normal(), given_the_other]), "never.json"),
            "cannot be saved",
        ),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(cv.CovaryError, match=message):
        call()
