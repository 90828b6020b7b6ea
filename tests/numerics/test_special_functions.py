import jax
import mpmath
import numpy as np
import pytest

from covary.engine.arrays import compute
from covary.numerics import elementary, normal

mpmath.mp.dps = 50

WIDE = np.geomspace(1e-300, 1e300, 301)
MODERATE = np.concatenate([np.geomspace(1e-12, 30, 200), np.linspace(0.01, 3, 200)])
POWERS = np.append(MODERATE, np.linspace(30, 707.9, 200))
SCORES = np.linspace(-37, 37, 371)


def both_signs(x):
    return np.concatenate([x, -x])


def log_cdf(z):
    return mpmath.log(mpmath.ncdf(z)) if z < 0 else mpmath.log1p(-mpmath.ncdf(-z))


CASES = {
    "log": (elementary.log, mpmath.log, np.concatenate([WIDE, MODERATE]), 1e-15),
    "log1p": (elementary.log1p, mpmath.log1p, np.append(WIDE, -MODERATE[MODERATE < 1]), 1e-15),
    "exp": (elementary.exp, mpmath.exp, both_signs(POWERS), 1e-15),
    "expm1": (elementary.expm1, mpmath.expm1, both_signs(POWERS), 1e-15),
    "sigmoid": (elementary.sigmoid, mpmath.sigmoid, both_signs(POWERS), 1e-15),
    "sinh": (elementary.sinh, mpmath.sinh, both_signs(np.append(POWERS, 710.4)), 2e-15),
    "arcsinh": (elementary.arcsinh, mpmath.asinh, both_signs(np.append(WIDE, MODERATE)), 2e-15),
    # Rounding z² alone costs z²/2 units in the last place.
    "cdf": (normal.cdf, mpmath.ncdf, SCORES, 2e-13),
    "log_cdf": (normal.log_cdf, log_cdf, SCORES, 2e-13),
}


@pytest.mark.parametrize("name", CASES)
def test_values_against_mpmath(name):
    ours, exact, points, tolerance = CASES[name]
    expected = [float(exact(mpmath.mpf(x))) for x in points]
    np.testing.assert_allclose(compute(jax.jit(ours), points), expected, rtol=tolerance)


@pytest.mark.parametrize("name", CASES)
def test_derivatives_against_mpmath(name):
    ours, exact, *_ = CASES[name]
    points = np.array([0.01, 0.3, 1.0, 4.0])
    expected = [float(mpmath.diff(exact, x)) for x in points]
    np.testing.assert_allclose(compute(jax.vmap(jax.grad(ours)), points), expected, rtol=1e-13)


def test_quantiles_keep_both_tails():
    scores = SCORES[np.abs(SCORES) > 0.1]
    logs = np.array([float(log_cdf(z)) for z in scores])
    np.testing.assert_allclose(compute(normal.quantile_of_log, logs), scores, rtol=1e-14)
    lower = scores[scores < 0]
    tails = np.array([float(mpmath.ncdf(z)) for z in lower])
    np.testing.assert_allclose(compute(normal.quantile, tails), lower, rtol=1e-14)


def test_special_values():
    x = np.array([0, np.inf, -1, np.nan])
    np.testing.assert_array_equal(compute(elementary.log, x), [-np.inf, np.inf, np.nan, np.nan])
    np.testing.assert_array_equal(compute(normal.cdf, np.array([-np.inf, np.inf])), [0, 1])
    found = compute(normal.quantile, np.array([0, 0.5, 1]))
    np.testing.assert_array_equal(found, [-np.inf, 0, np.inf])


@pytest.mark.parametrize("name", ["exp", "expm1", "sinh", "log1p"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_ends_of_the_range_are_numpys(name, dtype):
    top = np.log(np.finfo(dtype).max)
    edges = [0, 1e-20, 0.3, 1, 5, top - 0.1, top + 0.1, top + 0.6, top + 0.8, 1e30, np.inf, np.nan]
    x = both_signs(np.array(edges, dtype))
    with jax.enable_x64(dtype is np.float64), np.errstate(all="ignore"):
        found, expected = getattr(elementary, name)(x), getattr(np, name)(x)
    info = np.finfo(dtype)
    np.testing.assert_allclose(found, expected, rtol=4 * info.eps, atol=2 * info.tiny)
