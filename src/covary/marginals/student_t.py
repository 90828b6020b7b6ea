"""Student's t distribution."""

import math
from typing import Self, final

import jax
import jax.numpy as jnp
import numpy as np

from covary.engine.parameters import POSITIVE, SHAPE, parameter, replace
from covary.marginals.base import NO_DENSITY, SCORE_ENDS, Marginal, Moments, ScoreMap, within
from covary.numerics import Array, incomplete_beta, normal
from covary.numerics.elementary import arcsinh, log, log1p, sinh, softplus
from covary.numerics.quantile_tables import QuantileTable
from covary.numerics.roots import solve_increasing

_LOG_2 = math.log(2)


@final
class StudentT(Marginal):
    """`loc` + `scale`·T, where T has `df` degrees of freedom, and moments of lower order only."""

    df: Array = parameter(SHAPE)
    loc: Array = parameter(default=0.0)
    scale: Array = parameter(POSITIVE, default=1.0)

    _closed_under = "affine"

    def _sampler(self) -> ScoreMap:
        return _TabulatedT(_angles(self.df), self.loc, self.scale * jnp.sqrt(self.df))

    def _from_normal(self, z: Array) -> Array:
        return self._sampler()._from_normal(z)

    def _deviations(self, z: Array) -> Array:
        return replace(self, loc=0.0)._from_normal(z)

    def _angle(self, x: Array) -> Array:
        """asinh(T/√df), whose density is proportional to cosh^−df."""
        return arcsinh((x - self.loc) / (self.scale * jnp.sqrt(self.df)))

    def _to_normal(self, x: Array) -> Array:
        def score(x: Array) -> Array:
            return _score(self.df, self._angle(x))

        return within(x, -jnp.inf, jnp.inf, self.loc, score, SCORE_ENDS)

    def _log_prob(self, x: Array) -> Array:
        def inside(x: Array) -> Array:
            w = self._angle(x)
            return _log_density(self.df, w) - _log_cosh(w) - jnp.log(self.scale * jnp.sqrt(self.df))

        return within(x, -jnp.inf, jnp.inf, self.loc, inside, NO_DENSITY)

    def _moments(self) -> Moments:
        df = self.df
        return Moments(
            jnp.where(df > 1, self.loc, jnp.nan),
            jnp.where(df > 2, self.scale**2 * df / (df - 2), jnp.inf),
            jnp.where(df > 3, 0.0, jnp.nan),
            jnp.where(df > 4, 3 + 6 / (df - 4), jnp.where(df > 2, jnp.inf, jnp.nan)),
        )

    def _moved(self, shift: Array, scale: Array) -> Self:
        return replace(self, loc=shift + scale * self.loc, scale=jnp.abs(scale) * self.scale)

    @classmethod
    def _guess(cls, ordered: Array) -> Self:
        return cls._unchecked(5.0, np.median(ordered), min(ordered.std(), 0.7))


@final
class _TabulatedT(ScoreMap):
    angles: QuantileTable
    loc: Array
    reach: Array

    def _from_normal(self, z: Array) -> Array:
        return self.loc + self.reach * sinh(self.angles(z))


def _log_cosh(w: Array) -> Array:
    small = jnp.abs(w) < 1
    near = log1p(2 * sinh(jnp.where(small, w, 0) / 2) ** 2)
    return jnp.where(small, near, softplus(2 * w) - w - _LOG_2)


def _log_density(df: Array, w: Array) -> Array:
    return -df * _log_cosh(w) - incomplete_beta.log_beta(df / 2, jnp.full_like(df, 0.5))


def _score(df: Array, w: Array) -> Array:
    """An angle's score: df/(df + T²) is a beta variable, whose logit is −2 log|sinh w|."""
    central = jnp.abs(w) * jnp.sqrt(df + 1) < jnp.finfo(w.dtype).eps ** 0.4
    size = jnp.abs(jnp.where(central, 1, w))
    logit = -2 * (size + log(-jnp.expm1(-2 * size)) - _LOG_2)
    tail, outer = incomplete_beta.log_tail(df / 2, jnp.full_like(df, 0.5), logit)
    both_tails = jnp.where(outer, tail, log1p(-jnp.exp(jnp.where(outer, -1, tail))))
    tangent = w * jnp.exp(_log_density(df, jnp.zeros(())) + normal.LOG_SQRT_2PI)
    return jnp.where(central, tangent, -jnp.sign(w) * normal.quantile_of_log(both_tails - _LOG_2))


@jax.jit
def _angles(df: Array) -> QuantileTable:
    def quantile(z: Array) -> Array:
        # cosh w ≥ eʷ/2 bounds the tail.
        peak = _log_density(df, jnp.zeros(()))
        most = _LOG_2 + (peak - jnp.log(df) - normal.log_cdf(-jnp.abs(z))) / df
        guess = jnp.clip(z / jnp.sqrt(df) * jnp.sqrt(1 + z * z / (4 * df)), -most, most)
        return solve_increasing(lambda w: _score(df, w) - z, -most - 1, most + 1, guess)

    return QuantileTable.of(quantile, lambda w: _log_density(df, w))
