import jax
import numpy as np
import pytest
from scipy import special

import covary as cv

Z = np.linspace(-8, 8, 4001)


def exact_quantile(shape, z):
    tail = special.ndtr(-np.abs(z))
    return np.where(z < 0, special.gammaincinv(shape, tail), special.gammainccinv(shape, tail))


@pytest.mark.parametrize("shape", np.geomspace(0.05, 1000, 25))
def test_the_table_is_good_to_nine_digits(shape):
    expected = exact_quantile(shape, Z)
    normal = expected > np.finfo(float).tiny
    found = cv.Gamma(shape).from_normal(Z)
    np.testing.assert_allclose(found[normal], expected[normal], rtol=1e-9)


@pytest.mark.parametrize("shape", [0.05, 0.7, 2.5, 1000.0])
def test_the_table_passes_on_the_gradient_in_the_shape(shape):
    z, step = np.array([-4, -0.51, 0.3, 2.2, 7]), 1e-5 * shape
    expected = np.log(exact_quantile(shape + step, z) / exact_quantile(shape - step, z)) / (
        2 * step
    )
    with jax.enable_x64(True):
        found = np.asarray(slopes(shape, z))
    np.testing.assert_allclose(found / exact_quantile(shape, z), expected, rtol=1e-6)


slopes = jax.jit(jax.jacfwd(lambda shape, z: cv.Gamma(shape).from_normal(z)))
