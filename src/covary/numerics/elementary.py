"""Elementary functions that vectorise on a CPU.

XLA calls the scalar C library for a float64 ``log``, ``log1p``, ``sinh`` and ``arcsinh``, which
also stops everything fused with them from using vector instructions. These versions are good to a
few units in the last place.
"""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import lax

from covary.numerics import Array
from covary.numerics.coefficients import LOG

_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_MANTISSA_BITS = 52
_SINH_SERIES = tuple(1 / math.factorial(2 * k + 1) for k in range(6))


def polynomial(coefficients: Sequence[Array], x: Array) -> Array:
    """Σ cₖ xᵏ. Even and odd powers form two Horner chains, which a CPU runs side by side."""
    square = x * x

    def horner(terms: Sequence[Array]) -> Array:
        total = terms[-1]
        for term in terms[-2::-1]:
            total = total * square + term
        return total

    return horner(coefficients[::2]) + x * horner(coefficients[1::2])


def _log_from_bits(x: Array) -> Array:
    bits = lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - _SQRT_HALF_BITS) >> _MANTISSA_BITS
    fraction = lax.bitcast_convert_type(bits - (exponent << _MANTISSA_BITS), jnp.float64) - 1
    whole = exponent.astype(jnp.int32).astype(jnp.float64)  # AVX2 cannot convert an int64
    return whole * math.log(2) + fraction * polynomial(LOG, fraction)


@jax.jit
def log_of_positive(x: Array) -> Array:
    """The logarithm of a positive, finite number: no special cases, and no gradient."""
    if x.dtype != jnp.float64:
        return jnp.log(x)
    return lax.platform_dependent(x, cpu=_log_from_bits, default=jnp.log)


@jax.custom_jvp
@jax.jit
def log(x: Array) -> Array:
    """The natural logarithm."""
    special = jnp.where(x == 0, -jnp.inf, jnp.where(x > 0, jnp.inf, jnp.nan))
    return jnp.where((x > 0) & (x < jnp.inf), log_of_positive(x), special)


log.defjvps(lambda tangent, _, x: tangent / x)


@jax.custom_jvp
@jax.jit
def log1p(x: Array) -> Array:
    """log(1 + x), accurate for small x."""
    near = jnp.abs(x) < 0.29  # within the polynomial's range
    return jnp.where(near, x * polynomial(LOG, x), log(1 + x))


log1p.defjvps(lambda tangent, _, x: tangent / (1 + x))


@jax.custom_jvp
@jax.jit
def sinh(x: Array) -> Array:
    """The hyperbolic sine."""
    growth = jnp.exp(x)
    small = x * polynomial(_SINH_SERIES, x * x)  # where the difference would cancel
    return jnp.where(jnp.abs(x) < 0.25, small, 0.5 * growth - 0.5 / growth)


sinh.defjvps(lambda tangent, value, _: tangent * hypotenuse(value))


def hypotenuse(x: Array) -> Array:
    """√(1 + x²), without overflow."""
    huge = jnp.abs(x) > 1e9
    safe = jnp.where(huge, 0, x)
    return jnp.where(huge, jnp.abs(x), jnp.sqrt(1 + safe * safe))


@jax.custom_jvp
@jax.jit
def arcsinh(x: Array) -> Array:
    """The inverse hyperbolic sine."""
    size = jnp.abs(x)
    excess = size * jnp.where(size > 1e17, 2, 1 + size / (1 + hypotenuse(x)))
    return jnp.copysign(log1p(excess), x)


arcsinh.defjvps(lambda tangent, _, x: tangent / hypotenuse(x))


@jax.custom_jvp
@jax.jit
def softplus(x: Array) -> Array:
    """log(1 + eˣ)."""
    return jnp.maximum(x, 0) + log1p(jnp.exp(-jnp.abs(x)))


softplus.defjvps(lambda tangent, _, x: tangent * jax.nn.sigmoid(x))


@jax.custom_jvp
@jax.jit
def log_expm1(x: Array) -> Array:
    """log(eˣ − 1), the inverse of `softplus`."""
    return x + log(-jnp.expm1(-x))


log_expm1.defjvps(lambda tangent, _, x: tangent / -jnp.expm1(-x))
