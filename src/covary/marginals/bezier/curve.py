"""A Bernstein polynomial that rises from 0 to 1, in the logits of its argument and its value.

Its `steps` are the differences of its control values. They are not negative, and sum to 1.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import lax

from covary.numerics import Array
from covary.numerics.elementary import log, softplus
from covary.numerics.roots import solve_increasing


def log_basis(degree: int, s: Array) -> Array:
    """Each Bernstein polynomial, along a new first axis."""
    i = np.arange(degree + 1.0).reshape(-1, *[1] * s.ndim)
    ways = np.log([float(math.comb(degree, k)) for k in range(degree + 1)]).reshape(i.shape)
    return ways - i * softplus(-s)[None] - (degree - i) * softplus(s)[None]


def _log_sum(coefficients: Array, logs: Array) -> Array:
    coefficients = coefficients.reshape(*coefficients.shape, *[1] * (logs.ndim - coefficients.ndim))
    used = coefficients > 0
    top = lax.stop_gradient(jnp.max(logs, axis=0, where=used, initial=-jnp.inf))
    terms = coefficients * jnp.exp(jnp.minimum(logs - top[None], 0))
    return top + log(jnp.sum(terms, axis=0))


def logit_at(steps: Array, s: Array) -> Array:
    """The polynomial. `steps` may have the axes of `s` after its first."""
    logs = log_basis(len(steps), s)
    below, above = jnp.cumsum(steps, axis=0), jnp.cumsum(steps[::-1], axis=0)[::-1]
    return _log_sum(below, logs[1:]) - _log_sum(above, logs[:-1])


def inverse(steps: Array, y: Array) -> Array:
    """The logit at which the polynomial's is y."""
    reach = jnp.abs(y) + 800
    return solve_increasing(lambda s: logit_at(steps, s) - y, -reach, reach, lax.stop_gradient(y))


def log_slope(steps: Array, s: Array) -> Array:
    """That of the polynomial itself, and not of its logit."""
    return _log_sum(steps, log_basis(len(steps) - 1, s)) + math.log(len(steps))


def elevated(values: Array, degree: int) -> Array:
    """NumPy control values of the same polynomial at a higher degree."""
    while len(values) <= degree:
        share = np.arange(len(values) + 1) / len(values)
        values = share * np.append(0, values) + (1 - share) * np.append(values, 0)
    return np.maximum.accumulate(values)  # rounding only
