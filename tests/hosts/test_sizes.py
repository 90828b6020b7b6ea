"""Sizes past a limit are refused before any work, and those just inside it are right."""

import faulthandler
from functools import reduce

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import covary as cv
from covary.engine.run import memory

GAPS, CALLS = cv.ARTA(cv.Exponential(), [0.5]), cv.Arrivals([1, 2, 3], 10)
X = np.random.default_rng(0).gamma(3, size=200)


@pytest.fixture(autouse=True)
def time_out():
    """Without its limit, a case would run for days."""
    faulthandler.dump_traceback_later(180, exit=True)
    yield
    faulthandler.cancel_dump_traceback_later()


def nested(wrap, depth, innermost):
    return reduce(lambda inner, _: wrap(inner), range(depth), innermost)


def study(n, replications, **options):
    return cv.replicate(lambda x: x.mean(), GAPS, n, seed=1, replications=replications, **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: study(10**12, 4), "whole replication"),
        (lambda: study(10**30, 4), "input values"),
        (lambda: study(10**7, 10**8), "input values"),
        (lambda: study(10, 10**9, jit=False), "number of runs"),
        (lambda: jax.jit(lambda key: GAPS.sample(2**31, seed=key))(jax.random.key(0)), "path"),
        (lambda: GAPS.stream(seed=1).sample(10**12), "fewer at a time"),
        (lambda: GAPS.sample(10**400, seed=1), "GB"),
        (lambda: CALLS.counts(10, seed=1, interval=1e7, replications=10**6), "in all"),
        (lambda: cv.check(GAPS, X, replications=10**9), "limit is 1,000,000"),
        (lambda: cv.check(GAPS, X, level=1e-9), "limit is 1,000,000"),
        (lambda: cv.check(CALLS, X.cumsum(), replications=10**9), "limit is 1,000,000"),
        (lambda: cv.check(cv.Gamma(3), X, replications=10**9, censored=X > 5), "limit"),
        (lambda: cv.fit_gamma_ar(X).bootstrap(10**9, seed=1), "limit is 1,000,000"),
        (lambda: cv.fit_arrivals(X.cumsum()).bootstrap(10**9, seed=1), "limit is 1,000,000"),
        (lambda: cv.fit_marginal(X, censored=X > 5).bootstrap(10**9, seed=1), "limit"),
        (lambda: cv.Poisson(1e18), r"at most 1e\+15"),
        (lambda: cv.Binomial(10**15, 0.5), "variance"),
        (lambda: cv.Binomial(1e20, 1e-19), r"at most 1e\+15"),
        (lambda: cv.NegativeBinomial(2, 1e-18), "1 / p"),
        (lambda: cv.NegativeBinomial(1e14, 0.5), "n or the mean"),
        (lambda: cv.Gamma(1e20), r"at most 1e\+18"),
        (lambda: cv.InverseGamma(1e20), r"at most 1e\+18"),
        (lambda: cv.Beta(1e18, 2), r"at most 1e\+12"),
        (lambda: cv.Beta(1e11, 1e11), "a or b"),
        (lambda: cv.StudentT(1e300), "at most"),
        (lambda: cv.GammaAR(1e20, 1, 0.5), r"at most 1e\+10"),
        (lambda: cv.fit(np.round(1e17 * X), marginal="poisson"), "counts up to"),
        (lambda: cv.fit(1e12 + X, marginal="gamma"), "varies so little"),
        (lambda: cv.fit(0.5 + 1e-9 * X, marginal="beta"), "varies so little"),
        (lambda: cv.fit_gamma_ar(1e12 + X), "varies by only"),
        (lambda: cv.fit_marginal(1e200 * X, censored=X > 5), "Rescale"),
        (lambda: cv.KernelDensity(1e-200 * X.reshape(-1, 2)), "Rescale"),
        (lambda: cv.fit_arrivals(X.cumsum(), marks=pd.DataFrame({"w": 1e200 * X})), "Rescale"),
        (lambda: nested(lambda m: cv.Shifted(m, 1), 2000, cv.Normal()), "16 deep"),
        (lambda: nested(lambda m: cv.Mixture([m, m], [0.5, 0.5]), 16, cv.Normal()), "within one"),
        (lambda: nested(lambda m: cv.Inputs(**dict.fromkeys("abcdef", m)), 9, GAPS), "members"),
    ],
)
def test_refused(call, message):
    with pytest.raises(cv.CovaryError, match=message):
        call()


def test_a_cap_on_the_process_counts_and_so_does_a_frames_copy(monkeypatch):
    resource = pytest.importorskip("resource")
    monkeypatch.setattr(resource, "getrlimit", lambda _: (2 * 10**9, resource.RLIM_INFINITY))
    assert memory.available_bytes() <= 2e9
    with pytest.raises(cv.CovaryError, match="GB of memory"):
        GAPS.sample_frame(10**8, seed=1)


@pytest.mark.parametrize(
    ("marginal", "mean", "variance"),
    [
        (cv.Poisson(1e15), 1e15, 1e15),
        (cv.Binomial(4e12, 0.5), 2e12, 1e12),
        (cv.NegativeBinomial(1e12, 0.5), 1e12, 2e12),
        (cv.Gamma(1e18), 1e18, 1e18),
        (cv.Beta(1e10, 1e10), 0.5, 0.25 / (2e10 + 1)),
        (cv.StudentT(1e38), 0, 1),
    ],
    ids=lambda own: type(own).__name__,
)
def test_at_its_limit_a_law_is_normal(marginal, mean, variance):
    z = np.linspace(-4, 4, 17)
    np.testing.assert_allclose((marginal.from_normal(z) - mean) / variance**0.5, z, atol=0.002)


@pytest.mark.parametrize("scale", [1e200, 1e-200])
def test_a_fit_moves_with_the_scale(scale):
    found = cv.fit(scale * X, order=0).model.marginal.ppf([0.1, 0.5, 0.9]) / scale
    np.testing.assert_allclose(found, stats.gamma(3).ppf([0.1, 0.5, 0.9]), rtol=0.2)
    np.testing.assert_allclose(found, cv.fit(X, order=0).model.marginal.ppf([0.1, 0.5, 0.9]), 1e-4)
    rate = cv.fit_arrivals(scale * X.cumsum()).model.rates.mean()
    assert rate * scale == pytest.approx(1 / X.mean(), rel=0.01)


@pytest.mark.parametrize("shift", [None, 0.0])
def test_nested_truncations_are_one(shift):
    """The work must not double with each level."""
    model = cv.Normal()
    for i in range(7):
        model = cv.Truncated(model, -2 + i / 6, 3)
        model = cv.Truncated(model, high=2 + i) if shift is None else cv.Shifted(model, shift)
    law, x = stats.truncnorm(-1, 2 if shift is None else 3), np.linspace(-1.5, 2.5, 10)
    np.testing.assert_allclose(model.cdf(x), law.cdf(x), atol=1e-12)
    np.testing.assert_allclose(model.log_prob(x), law.logpdf(x), atol=1e-12)
    np.testing.assert_allclose(model.ppf([0.1, 0.7]), law.ppf([0.1, 0.7]), atol=1e-12)


def test_a_mixture_of_many_is_tabulated_in_pieces():
    means = np.linspace(0, 9, 40)
    model = cv.Mixture([cv.Normal(mean) for mean in means], np.full(40, 1 / 40))
    x, u = model.sample(50, seed=1), cv.Uniform().sample(50, seed=1)
    np.testing.assert_allclose(stats.norm.cdf(x[:, None] - means).mean(axis=1), u, atol=1e-8)
