"""The kernels of `KernelDensity`."""

import math
from typing import NamedTuple

import jax.numpy as jnp

from covary.numerics import Array, Function, log, normal


class _Kernel(NamedTuple):
    """A symmetric law of unit variance."""

    from_normal: Function
    log_density: Function


def _compact(reach: float, quantile: Function, density: Function) -> _Kernel:
    """From the size at each two-sided tail probability, and the density, on (−1, 1)."""

    def from_normal(z: Array) -> Array:
        return reach * jnp.sign(z) * quantile(2 * normal.cdf(-jnp.abs(z)))

    def log_density(x: Array) -> Array:
        inside = jnp.abs(x) < reach
        height = density(jnp.where(inside, jnp.abs(x), 0) / reach) / reach
        return jnp.where(inside, log(height), -jnp.inf)

    return _Kernel(from_normal, log_density)


KERNELS = {
    "gaussian": _Kernel(lambda z: z, normal.log_density),
    "epanechnikov": _compact(
        math.sqrt(5), lambda t: 2 * jnp.sin(jnp.arcsin(1 - t) / 3), lambda x: 0.75 * (1 - x * x)
    ),
    "triangular": _compact(math.sqrt(6), lambda t: 1 - jnp.sqrt(t), lambda x: 1 - x),
    "uniform": _compact(math.sqrt(3), lambda t: 1 - t, lambda x: jnp.full_like(x, 0.5)),
}
