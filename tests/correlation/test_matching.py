import jax
import numpy as np
import pytest

import covary as cv

R = np.linspace(-0.95, 0.95, 9)
EXPONENTIAL = cv.Exponential(3)


def lognormal_base(r, a, b):
    return np.log1p(r * np.sqrt(np.expm1(a**2) * np.expm1(b**2))) / (a * b)


@pytest.mark.parametrize(
    ("a", "b", "measure", "target", "base"),
    [
        (cv.Uniform(), cv.Uniform(2, 5), "pearson", R, 2 * np.sin(np.pi * R / 6)),
        (cv.Uniform(), cv.Normal(1e9, 1e-3), "pearson", R, np.sqrt(np.pi / 3) * R),
        (EXPONENTIAL, cv.Lognormal(), "spearman", R, 2 * np.sin(np.pi * R / 6)),
        (EXPONENTIAL, cv.Lognormal(), "kendall", R, np.sin(np.pi * R / 2)),
        (
            cv.Lognormal(0, 1),
            cv.Lognormal(3, 2),
            "pearson",
            np.linspace(-0.09, 0.66, 9),
            lognormal_base(np.linspace(-0.09, 0.66, 9), 1, 2),
        ),
    ],
)
def test_closed_forms(a, b, measure, target, base):
    found = cv.match_correlation(a, b, target, measure=measure)
    np.testing.assert_allclose(found, base, atol=1e-10, rtol=0)
    implied = cv.implied_correlation(a, b, base, measure=measure)
    np.testing.assert_allclose(implied, target, atol=1e-10, rtol=0)


@pytest.mark.parametrize("marginal", [EXPONENTIAL, cv.Gamma(1, 2), cv.Weibull(1, 2)], ids=repr)
def test_exponential_pairs(marginal):
    found = cv.match_correlation(marginal, marginal, [-0.5, 0.5, 0.9])
    np.testing.assert_allclose(found, [-0.72377, 0.54660, 0.91485], atol=5e-6, rtol=0)
    bounds = cv.correlation_bounds(marginal, marginal)
    np.testing.assert_allclose(bounds, [1 - np.pi**2 / 6, 1], atol=1e-9, rtol=0)


def test_lognormal_bounds_can_be_reached():
    a, b = cv.Lognormal(0, 1), cv.Lognormal(0, 2)
    bounds = np.expm1([-2, 2]) / np.sqrt(np.expm1(1) * np.expm1(4))
    np.testing.assert_allclose(cv.correlation_bounds(a, b), bounds, atol=1e-10, rtol=0)
    np.testing.assert_allclose(cv.match_correlation(a, b, bounds), [-1, 1], atol=1e-8, rtol=0)


def test_a_curve_that_is_nearly_a_coin_flip_matches_like_one():
    sharp, base = cv.JohnsonSB(0, 1e-6), np.array([0.3, 0.99, -0.999])
    found = cv.implied_correlation(sharp, sharp, base)
    np.testing.assert_allclose(found, 2 / np.pi * np.arcsin(base), atol=1e-5, rtol=0)


def test_gradients_in_the_target_and_the_marginal():
    def base(target, sigma):
        return cv.match_correlation(cv.Lognormal(0, sigma), cv.Lognormal(0, 0.5), target)

    h = 1e-6
    expected = [
        (lognormal_base(0.4 + h, 0.8, 0.5) - lognormal_base(0.4 - h, 0.8, 0.5)) / (2 * h),
        (lognormal_base(0.4, 0.8 + h, 0.5) - lognormal_base(0.4, 0.8 - h, 0.5)) / (2 * h),
    ]
    gradient = jax.jit(jax.grad(base, (0, 1)))
    np.testing.assert_allclose(gradient(0.4, 0.8), expected, rtol=1e-3)
    assert np.isnan(gradient(-0.99, 0.8)).all()


def test_targets_out_of_reach():
    message = r"target\[1\] is -0.7, which is below -0.645.*from -0.645 to 1"
    with pytest.raises(cv.InfeasibleError, match=message):
        cv.match_correlation(EXPONENTIAL, EXPONENTIAL, [0.2, -0.7])
    with pytest.raises(cv.InfeasibleError, match="from -1 to 1; found nan"):
        cv.match_correlation(EXPONENTIAL, EXPONENTIAL, np.nan)
    with pytest.raises(cv.CovaryError, match="measure must be"):
        cv.match_correlation(EXPONENTIAL, EXPONENTIAL, 0.2, measure="rank")
    with pytest.raises(cv.CovaryError, match="measure='spearman'"):
        cv.match_correlation(cv.Lognormal(0, 30), EXPONENTIAL, 0.0)
