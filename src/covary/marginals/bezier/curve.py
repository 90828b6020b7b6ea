"""A Bernstein polynomial that rises from 0 to 1, in the logits of its argument and its value.

Its `steps` are the differences of its control values. They are not negative, and sum to 1.
"""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax

from covary.numerics import Array, Function, log, softplus
from covary.numerics.roots import solve_increasing

_UNROLLED = 20


def log_basis(degree: int, s: Array) -> Array:
    """Each Bernstein polynomial, along a new first axis."""
    i = np.arange(degree + 1.0).reshape(-1, *[1] * s.ndim)
    ways = np.log([float(math.comb(degree, k)) for k in range(degree + 1)]).reshape(i.shape)
    return ways - i * softplus(-s)[None] - (degree - i) * softplus(s)[None]


def _log_sum(coefficients: Array, logs: Array) -> Array:
    coefficients = coefficients.reshape(*coefficients.shape, *[1] * (logs.ndim - coefficients.ndim))
    used = coefficients > 0
    top = lax.stop_gradient(jnp.max(logs, axis=0, where=used, initial=-jnp.inf))
    terms = coefficients * jnp.exp(jnp.where(logs > top[None], 0, logs - top[None]))
    return top + log(jnp.sum(terms, axis=0))


def _polynomial(steps: Array) -> Function:
    """The odds are eˢ times a ratio of polynomials in e^−|s|, whose terms are all positive."""
    ways = np.array([float(math.comb(len(steps), k)) for k in range(len(steps) + 1)])
    ways = ways.reshape(-1, *[1] * (steps.ndim - 1))
    below, above = jnp.cumsum(steps, axis=0), jnp.cumsum(steps[::-1], axis=0)[::-1]
    terms = below * ways[1:], above * ways[:-1]

    def logit(s: Array) -> Array:
        ratio = jnp.exp(jnp.where(s < 0, s, -s))

        def horner(totals: Any, own: Any) -> tuple[Any, None]:
            each = zip(totals, *own, strict=True)
            return [t * ratio + jnp.where(s < 0, a, b) for t, a, b in each], None

        start, inputs = [jnp.zeros_like(s)] * 2, ([own[::-1] for own in terms], terms)
        sums = lax.scan(horner, start, inputs, unroll=min(len(steps), _UNROLLED))[0]
        top, bottom = (log(jnp.maximum(own, jnp.finfo(s.dtype).tiny)) for own in sums)
        return s + top - bottom

    return logit


def logit_at(steps: Array, s: Array) -> Array:
    """The polynomial. `steps` may have the axes of `s` after its first."""
    return _polynomial(steps)(s)


def inverse(steps: Array, y: Array) -> Array:
    """The logit at which the polynomial's is y."""
    logit, reach = _polynomial(steps), jnp.abs(y) + 800
    return solve_increasing(lambda s: logit(s) - y, -reach, reach, lax.stop_gradient(y))


def log_slope(steps: Array, s: Array) -> Array:
    """That of the polynomial itself, and not of its logit."""
    return _log_sum(steps, log_basis(len(steps) - 1, s)) + math.log(len(steps))


def elevated(values: Array, degree: int) -> Array:
    """NumPy control values of the same polynomial at a higher degree."""
    while len(values) <= degree:
        share = np.arange(len(values) + 1) / len(values)
        values = share * np.append(0, values) + (1 - share) * np.append(values, 0)
    return np.maximum.accumulate(values)  # rounding only
