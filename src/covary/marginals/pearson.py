"""The Pearson system: one curve for any four moments."""

from collections.abc import Iterator
from typing import Any, ClassVar, Self, final

import jax
import jax.numpy as jnp
import numpy as np

from covary.engine.arrays import as_number, is_traced
from covary.engine.parameters.constraints import POSITIVE, SHAPE, soft_limit
from covary.engine.parameters.fields import parameter, replace
from covary.marginals.base import Marginal, ScoreMap
from covary.marginals.moments import Moments, require_kurtosis
from covary.marginals.pearson_curve import Curve, tabulated
from covary.marginals.support import NO_DENSITY, SCORE_ENDS, within
from covary.numerics import Array, log, xp
from covary.numerics.quantile_tables import QuantileTable
from covary.types import ArrayLike

_ON_THE_LINE = 1e-9


def pearson_from_moments(
    mean: ArrayLike, sd: ArrayLike, skewness: ArrayLike, kurtosis: ArrayLike
) -> "Pearson":
    """The one Pearson curve that has these moments. Kurtosis is 3 for a normal.

    Args:
        mean: The mean.
        sd: The standard deviation, above zero.
        skewness: The third standardised moment.
        kurtosis: The fourth, and not its excess over 3.

    Returns:
        A marginal whose parameters are the moments, and whose `kind` is its Pearson type.

    Raises:
        InfeasibleError: Unless kurtosis > skewness² + 1.

    Examples:
        These are the moments of an exponential, which is a gamma, or type III.

        >>> cv.pearson_from_moments(1, 1, 2, 9).kind
        'III'
    """
    if not is_traced(skewness, kurtosis):
        require_kurtosis(as_number(skewness, "skewness"), as_number(kurtosis, "kurtosis"))
    return Pearson(mean, sd, skewness, kurtosis)


@final
class Pearson(Marginal):
    """What `pearson_from_moments` gives. Its parameters are the moments, in every type's region."""

    average: Array = parameter()
    sd: Array = parameter(POSITIVE)
    skew: Array = parameter()
    kurt: Array = parameter(POSITIVE)

    _closed_under = "affine"
    _labels: ClassVar[dict[str, str]] = {"average": "mean", "skew": "skewness", "kurt": "kurtosis"}
    _fitted_by = "pearson_from_moments"

    @property
    def kind(self) -> str:
        """The type: "I" (beta), "II", "III" (gamma), "IV", "V", "VI", "VII" (t) or "normal"."""
        excess = float(2 * self.kurt - 3 * self.skew**2 - 6)
        symmetric = abs(self.skew) < _ON_THE_LINE
        if abs(excess) < _ON_THE_LINE * self.kurt:
            return "normal" if symmetric else "III"
        if excess < 0 or symmetric:
            return "VII" if excess > 0 else "II" if symmetric else "I"
        r = 6 * (self.kurt - self.skew**2 - 1) / excess
        ratio = (r - 2) ** 2 * self.skew**2 / (16 * (r - 1))
        return "V" if abs(ratio - 1) < _ON_THE_LINE else "VI" if ratio > 1 else "IV"

    def _requirements(self) -> Iterator[tuple[Array, str]]:
        yield self.kurt > self.skew**2 + 1, "the kurtosis must exceed skewness² + 1"

    def _to_free(self) -> dict[str, Any]:
        return Marginal._to_free(self) | {"kurt": SHAPE.to_free(self.kurt - self.skew**2 - 1)}

    def _from_free(self, free: dict[str, Any]) -> Self:
        skew = self.skew + soft_limit(free["skew"] - self.skew, 3, 4)
        room = self.kurt - self.skew**2 - 1
        room *= jnp.exp(soft_limit(free["kurt"] - jnp.log(room), 4, 5))
        sd = POSITIVE.from_free(free["sd"], self.sd)
        return replace(self, average=free["average"], sd=sd, skew=skew, kurt=skew**2 + 1 + room)

    def _sampler(self) -> ScoreMap:
        curve, spline, shift = tabulated(self)
        return _Tabulated(curve, QuantileTable.of(spline, lambda y: curve.log_density(y) + shift))

    def _from_normal(self, z: Array) -> Array:
        curve, spline, _ = tabulated(self)
        ends = curve.ends()
        return within(z, -jnp.inf, jnp.inf, 0, lambda z: curve.value(spline(curve.sign * z)), ends)

    def _to_normal(self, x: Array) -> Array:
        curve, spline, _ = tabulated(self)

        def score(x: Array) -> Array:
            return curve.sign * spline.inverse(curve.level(x))

        low, high = curve.ends()
        return within(x, low, high, self.average, score, SCORE_ENDS)

    def _log_prob(self, x: Array) -> Array:
        curve, _, shift = tabulated(self)

        def inside(x: Array) -> Array:
            y, slope = jax.jvp(curve.level, (x,), (jnp.ones_like(x),))
            return curve.log_density(y) + shift + log(jnp.abs(slope))

        low, high = curve.ends()
        return within(x, low, high, self.average, inside, NO_DENSITY)

    def _knots(self) -> Array:  # a U-shaped curve crosses its range within a narrow band of scores
        curve, spline, _ = tabulated(self)
        return curve.sign * spline.inverse(jnp.array([-20.0, -10, -4, 0, 4, 10, 20]))

    def _moments(self) -> Moments:
        return Moments(self.average, self.sd**2, self.skew, self.kurt)

    def _moved(self, shift: Array, scale: Array) -> Self:
        changes = {"sd": xp.abs(scale) * self.sd, "skew": xp.sign(scale) * self.skew}
        return replace(self, average=shift + scale * self.average, **changes)

    def __repr__(self) -> str:
        if is_traced(self) or np.ndim(self.sd):
            return Marginal.__repr__(self)
        return f"pearson_from_moments({self.average:g}, {self.sd:g}, {self.skew:g}, {self.kurt:g})"


@final
class _Tabulated(ScoreMap):
    curve: Curve
    levels: QuantileTable

    def _from_normal(self, z: Array) -> Array:
        return self.curve.value(self.levels(self.curve.sign * z))
