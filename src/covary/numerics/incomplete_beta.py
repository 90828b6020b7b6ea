"""The beta distribution in logits: y = log(x / (1 − x)), and log probabilities.

JAX's incomplete beta function underflows in the tails and has no derivative in its shapes.
"""

from typing import Any

import jax
import jax.numpy as jnp
import scipy
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jax.scipy.special import betaln

from covary.numerics import normal
from covary.numerics.backend import Array, primitive
from covary.numerics.elementary import log, sigmoid, softplus


@primitive("betaln")
@jax.jit
def log_beta(a: Array, b: Array) -> Array:
    """log B(a, b)."""
    large = jnp.maximum(a, b) > 1e4  # JAX's version avoids cancellation, but has only nine digits
    return jnp.where(large, betaln(a, b), lax.lgamma(a) + lax.lgamma(b) - lax.lgamma(a + b))


def log_density_of_logit(a: Array, b: Array, y: Array) -> Array:
    """The log density of logit X at y."""
    return -a * softplus(-y) - b * softplus(y) - log_beta(a, b)


def _continued_fraction(a: Array, b: Array, x: Array) -> Array:
    """The denominator of DLMF 8.17.22, for x below (a + 1) / (a + b + 2)."""
    # A count that is fixed beforehand also suits the derivatives, where a whole b ends the value's
    # fraction early.
    smaller = jnp.nan_to_num(jnp.minimum(a, b), posinf=0)
    count = (64 + 7 * jnp.cbrt(jnp.max(smaller, initial=0))).astype(jnp.int32)

    def step(i: Array, rest: Array) -> Array:
        m = (count - i).astype(x.dtype)
        even = 1 + m * (b - m) * x / ((a + 2 * m - 1) * (a + 2 * m) * rest)
        return 1 - (a + m - 1) * (a + b + m - 1) * x / ((a + 2 * m - 2) * (a + 2 * m - 1) * even)

    rest = lax.fori_loop(0, count - 1, step, jnp.ones_like(x))
    even = 1 + (b - 1) * x / ((a + 1) * (a + 2) * rest)
    return 1 - (a + b) * x / ((a + 1) * even)  # apart, since a tiny a would be lost in a + m − 1


_fraction = jax.custom_jvp(_continued_fraction)


def _fraction_jvp(primals: tuple[Array, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    # Elementwise slopes by forward mode: reverse mode cannot pass a loop of unknown length.
    value = _continued_fraction(*primals)
    total = jnp.zeros_like(value)
    for i, tangent in enumerate(tangents):
        if not isinstance(tangent, SymbolicZero):
            unit = tuple(jnp.full_like(value, float(j == i)) for j in range(3))
            total = total + tangent * jax.jvp(_continued_fraction, primals, unit)[1]
    return value, total


_fraction.defjvp(_fraction_jvp, symbolic_zeros=True)


@jax.jit
def log_tail(a: Array, b: Array, y: Array) -> tuple[Array, Array]:
    """The log probability of the side of y without cancellation, and whether it is the lower."""
    lower = y < jnp.log((a + 1) / (b + 1))
    near, far = jnp.where(lower, a, b), jnp.where(lower, b, a)
    x = jax.nn.sigmoid(jnp.where(lower, y, -y))
    tail = log_density_of_logit(a, b, y) - log(near * _fraction(near, far, x))
    return jnp.minimum(tail, 0), lower


def _scipy_score(a: Array, b: Array, y: Array) -> Array:
    tail = scipy.special.betainc
    return normal.quantile_of_sides(tail(a, b, sigmoid(y)), tail(b, a, sigmoid(-y)))


@primitive(_scipy_score)
def score(a: Array, b: Array, y: Array) -> Array:
    """The z with Φ(z) = P(logit X ≤ y)."""
    tail, lower = log_tail(a, b, y)
    z = normal.quantile_of_log(tail)
    return jnp.where(lower, z, -z)
