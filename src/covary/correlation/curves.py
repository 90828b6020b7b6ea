"""The increasing curve from a base correlation to the correlation of two marginals."""

from abc import abstractmethod
from typing import final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from covary.correlation.hermite import TERMS, expand, power_series
from covary.correlation.integrals import integrated_correlation
from covary.engine.arrays import brief, compute, is_traced
from covary.errors import CovaryError
from covary.marginals.base import Marginal
from covary.numerics import Array
from covary.numerics.roots import solve_increasing

MEASURES = ("pearson", "spearman", "kendall")

_NEGLIGIBLE = 1e-10


class Curve(eqx.Module):
    """Output correlation as a function of base correlation, and back. Both are elementwise."""

    @abstractmethod
    def implied(self, base: Array) -> Array: ...

    def matched(self, target: Array) -> Array:
        """The base for a target strictly within the bounds."""
        return solve_increasing(lambda base: self.implied(base) - target, -1.0, 1.0, target)


@final
class _Spearman(Curve):
    def implied(self, base: Array) -> Array:
        return jnp.where(jnp.abs(base) == 1, base, 6 / jnp.pi * jnp.arcsin(base / 2))

    def matched(self, target: Array) -> Array:
        return 2 * jnp.sin(jnp.pi / 6 * target)


@final
class _Kendall(Curve):
    def implied(self, base: Array) -> Array:
        return 2 / jnp.pi * jnp.arcsin(base)

    def matched(self, target: Array) -> Array:
        return jnp.sin(jnp.pi / 2 * target)


@final
class _Series(Curve):
    coefficients: Array

    def implied(self, base: Array) -> Array:
        return power_series(self.coefficients, base)


@final
class _SeriesOrIntegral(Curve):
    """The series wherever its error, at most `left_out`·|ρ|^TERMS, is negligible."""

    series: _Series
    left_out: Array
    a: Marginal
    b: Marginal

    def implied(self, base: Array) -> Array:
        def one(rho: Array) -> Array:
            error = self.left_out * jnp.abs(rho) ** TERMS
            floor = max(_NEGLIGIBLE, 100 * float(jnp.finfo(rho.dtype).eps))
            return lax.cond(
                error > floor,
                lambda: integrated_correlation(self.a, self.b, rho),
                lambda: self.series.implied(rho),
            )

        return lax.map(one, base.ravel()).reshape(base.shape)


def check_measure(measure: str) -> None:
    """Refuse a measure that is not one of the three."""
    if not isinstance(measure, str) or measure not in MEASURES:
        raise CovaryError(
            f"measure must be 'pearson', 'spearman' or 'kendall'; found {brief(measure)}."
        )


def curve_for(a: Marginal, b: Marginal, measure: str) -> Curve:
    """The curve of a pair of marginals under a measure."""
    check_measure(measure)
    if measure != "pearson":  # ranks of continuous marginals are those of the base
        return _Spearman() if measure == "spearman" else _Kendall()
    first = compute(expand, a)
    second = first if b is a else compute(expand, b)
    for marginal, expansion in ((a, first), (b, second)):
        if not is_traced(expansion) and not expansion.at_edge < _NEGLIGIBLE:
            raise CovaryError(
                f"The variance of {marginal!r} is infinite or out of numerical reach, so Pearson "
                "correlation is of no use for it. Use measure='spearman' or 'kendall'."
            )
    coefficients = first.coefficients * second.coefficients
    if not is_traced(first, second):
        left_out = np.sqrt(first.left_out * second.left_out)
        series = _Series(coefficients)
        return series if left_out < _NEGLIGIBLE else _SeriesOrIntegral(series, left_out, a, b)
    usable = jnp.where(jnp.maximum(first.at_edge, second.at_edge) < 1e-6, 1, jnp.nan)
    left_out = jax.lax.stop_gradient(jnp.sqrt(first.left_out * second.left_out))
    return _SeriesOrIntegral(_Series(coefficients * usable), left_out, a, b)
