"""Student's t, by its angle w = asinh(T/√df), whose density is proportional to cosh^−df.

The angle stays in range where T overflows.
"""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import lax

from covary.numerics import incomplete_beta, normal
from covary.numerics.backend import Array, primitive, xp
from covary.numerics.elementary import arcsinh, log, log1p, sinh, softplus
from covary.numerics.quantile_tables import QuantileTable
from covary.numerics.roots import solve_increasing
from covary.numerics.tables import Table

_LOG_2 = math.log(2)
_PIECES = 1024


@primitive(lambda w: np.log1p(2 * np.sinh(w / 2) ** 2))
def log_cosh(w: Array) -> Array:
    """log cosh w."""
    small = jnp.abs(w) < 1
    near = log1p(2 * sinh(jnp.where(small, w, 0) / 2) ** 2)
    return jnp.where(small, near, softplus(2 * w) - w - _LOG_2)


def log_density(df: Array, w: Array) -> Array:
    """The log density of the angle."""
    return -df * log_cosh(w) - incomplete_beta.log_beta(df / 2, xp.full_like(df, 0.5))


def _scipy_score(df: Array, w: Array) -> Array:
    return -np.sign(w) * normal.quantile(scipy.special.stdtr(df, -np.sinh(abs(w)) * np.sqrt(df)))


@primitive(_scipy_score)
def score(df: Array, w: Array) -> Array:
    """An angle's score: df/(df + T²) is a beta variable, whose logit is −2 log|sinh w|."""
    central = jnp.abs(w) * jnp.sqrt(df + 1) < jnp.finfo(w.dtype).eps ** 0.4
    size = jnp.abs(jnp.where(central, 1, w))
    logit = -2 * (size + log(-jnp.expm1(-2 * size)) - _LOG_2)
    tail, outer = incomplete_beta.log_tail(df / 2, jnp.full_like(df, 0.5), logit)
    both_tails = jnp.where(outer, tail, log1p(-jnp.exp(jnp.where(outer, -1, tail))))
    tangent = w * jnp.exp(log_density(df, jnp.zeros(())) + normal.LOG_SQRT_2PI)
    return jnp.where(central, tangent, -jnp.sign(w) * normal.quantile_of_log(both_tails - _LOG_2))


def angle(df: Array, z: Array) -> Array:
    """The inverse of `score`."""
    # cosh w ≥ eʷ/2 bounds the tail.
    peak = log_density(df, jnp.zeros(()))
    most = _LOG_2 + (peak - jnp.log(df) - normal.log_cdf(-jnp.abs(z))) / df
    guess = jnp.clip(z / jnp.sqrt(df) * jnp.sqrt(1 + z * z / (4 * df)), -most, most)
    return solve_increasing(lambda w: score(df, w) - z, -most - 1, most + 1, guess)


@jax.jit
def angles(df: Array) -> QuantileTable:
    """`angle`, as a table."""
    return QuantileTable.of(lambda z: angle(df, z), lambda w: log_density(df, w))


class ScoreTable(eqx.Module):
    """`score`, in pieces that are even in the asinh of the angle."""

    table: Table
    unit: Array
    per_reach: Array

    @classmethod
    def of(cls, df: Array) -> "ScoreTable":
        fixed = lax.stop_gradient(df)
        depth = 750 / fixed  # the log cosh at which the tail underflows in float64
        unit = jnp.sqrt(fixed + 1)
        reach = jnp.arcsinh(unit * (depth + jnp.sqrt(2 * depth)))
        z = score(df, sinh(reach * jnp.asarray(Table.grid(1.0, _PIECES), float)) / unit)
        return cls(Table.from_values(z, reach=1.0, beyond=(z[2], z[-3])), unit, 1 / reach)

    def __call__(self, w: Array) -> Array:
        return self.table(arcsinh(w * self.unit) * self.per_reach)
