"""The unit gamma distribution in logarithms: y = log x, and log probabilities.

JAX's incomplete gamma function underflows for small shapes and has one derivative in the shape.
Here a fixed series or a fixed quadrature rule does the work, so autodiff applies to any order.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import lax

from covary.numerics import backend, normal
from covary.numerics.backend import Array, primitive, xp
from covary.numerics.elementary import log, log_gamma, polynomial
from covary.numerics.quadrature import legendre
from covary.numerics.roots import solve_increasing

_SERIES_BELOW = 2.0
_NODES = 40
_DECAY = 38.0  # an integrand is followed until it has fallen by exp(−38)
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360)


@backend.jit
def log_density_of_log(shape: Array, y: Array) -> Array:
    """The log density of log X at y: a·y − eʸ − log Γ(a), without cancellation for large a."""
    large = xp.maximum(shape, 15.0)
    stirling = 0.5 * xp.log(large) - normal.LOG_SQRT_2PI - polynomial(_STIRLING, large**-2) / large
    peak = xp.where(shape > 15, stirling, shape * xp.log(shape) - shape - log_gamma(shape))
    offset = y - xp.log(shape)
    # Far above the peak, the gradient of a·expm1(offset) in a would cancel two terms of size x / a.
    far = offset > 1
    near = shape * (offset - xp.expm1(xp.where(far, 0, offset)))
    return peak + xp.where(far, shape * (offset + 1) - xp.exp(y), near)


@jax.jit
def log_tail(shape: Array, y: Array) -> tuple[Array, Array]:
    """The log probability of one side of y, and whether that side is the lower.

    It is the side that can be computed without cancellation.
    """
    x = jnp.exp(y)
    small = x < _SERIES_BELOW
    lower = small | (x < shape)

    # The tail over the density at y is ∫ exp(a·s − x(eˢ − 1)) ds, from 0 outward. The lengths come
    # from bounds on that exponent.
    far = jnp.where(small, _SERIES_BELOW, x)
    gap = jnp.abs(far - shape)
    upward = jnp.minimum(2 * _DECAY / (gap + jnp.sqrt(gap * gap + 2 * _DECAY * far)), 4.0)
    slack = _DECAY / far
    downward = jnp.minimum(0.5 * (slack + jnp.sqrt(slack * (slack + 8))), _DECAY / gap)
    length = lax.stop_gradient(jnp.where(lower, -downward, upward))
    nodes, weights = legendre(_NODES)
    s = jnp.tensordot(nodes, length, 0)
    exponents = jnp.broadcast_to(shape, s.shape) * s - far[None] * jnp.expm1(s)

    # For a small x it is Σ xᵏ / a(a + 1)…(a + k), whose terms take the nodes' places.
    k = jnp.arange(_NODES, dtype=float).reshape(-1, *[1] * x.ndim)
    rising = jnp.cumsum(jnp.log(lax.broadcast_to_rank(shape, k.ndim) + k), axis=0)
    powers = k * jnp.where(small, jnp.maximum(y, -1e3), 0)[None] - rising
    terms = jnp.exp(jnp.where(small[None], powers, exponents))
    ratio = jnp.where(small, terms.sum(axis=0), jnp.abs(length) * jnp.tensordot(weights, terms, 1))
    return log_density_of_log(shape, y) + log(ratio), lower


def _scipy_score(shape: Array, y: Array) -> Array:
    x, special = np.exp(y), scipy.special
    return normal.quantile_of_sides(special.gammainc(shape, x), special.gammaincc(shape, x))


@primitive(_scipy_score)
def score(shape: Array, y: Array) -> Array:
    """The z with Φ(z) = P(log X ≤ y)."""
    tail, lower = log_tail(shape, y)
    z = normal.quantile_of_log(tail)
    return jnp.where(lower, z, -z)


def log_quantile(shape: Array, z: Array) -> Array:
    """The y with P(log X ≤ y) = Φ(z)."""
    below, above = normal.log_cdf(z), normal.log_cdf(-z)

    def excess(y: Array) -> Array:
        # The smaller tail's logarithm is concave in y, which suits Newton's method.
        tail, lower = log_tail(shape, y)
        same = lower == (z < 0)
        other = log(-jnp.expm1(jnp.where(same, -math.log(2), tail)))
        wanted = jnp.where(same, tail, other)
        return jnp.where(z < 0, wanted - below, above - wanted)

    # P(X ≤ x) ≤ xᵃ/Γ(a + 1), and Chernoff's bounds on each tail.
    power = (below + lax.lgamma(shape + 1)) / shape
    low = jnp.maximum(power, log(jnp.maximum(shape - jnp.sqrt(-2 * shape * below), 0)))
    high = log(shape + jnp.sqrt(-2 * shape * above) - above)
    cube_root = 1 - 1 / (9 * shape) + z / (3 * jnp.sqrt(shape))  # Wilson and Hilferty (1931)
    guess = jnp.clip(log(shape * jnp.maximum(cube_root, 0) ** 3), low, high)
    return solve_increasing(excess, low - 1, high + 1, guess)
