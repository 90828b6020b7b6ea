"""The Pearson system: one curve for any four moments."""

from collections.abc import Iterator
from typing import Any, Self, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from covary.engine.arrays import as_number, is_traced
from covary.engine.parameters import POSITIVE, SHAPE, parameter, replace, soft_limit
from covary.marginals.base import (
    NO_DENSITY,
    SCORE_ENDS,
    Marginal,
    Moments,
    ScoreMap,
    require_kurtosis,
    within,
)
from covary.numerics import Array, student
from covary.numerics.densities import integrated
from covary.numerics.elementary import arcsinh, log, log1p, sinh, softplus
from covary.numerics.quantile_tables import QuantileTable
from covary.numerics.splines import Spline

_KNOTS = 1024  # on each side of the mode
_ON_THE_LINE = 1e-9


def pearson_from_moments(mean: Any, sd: Any, skewness: Any, kurtosis: Any) -> "Pearson":
    """The one Pearson curve that has these moments. Kurtosis is 3 for a normal.

    Raises:
        InfeasibleError: Unless kurtosis > skewness² + 1.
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
    _fitted_by = "pearson_from_moments"

    @property
    def kind(self) -> str:
        """The type: "I" (beta), "II", "III" (gamma), "IV", "V", "VI", "VII" (t) or "normal"."""
        excess, symmetric = (
            float(2 * self.kurt - 3 * self.skew**2 - 6),
            abs(self.skew) < _ON_THE_LINE,
        )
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
        curve, spline, shift = _tabulated(self)
        return _Tabulated(curve, QuantileTable.of(spline, lambda y: curve.log_density(y) + shift))

    def _from_normal(self, z: Array) -> Array:
        curve, spline, _ = _tabulated(self)
        ends = curve.ends()
        return within(z, -jnp.inf, jnp.inf, 0, lambda z: curve.value(spline(curve.sign * z)), ends)

    def _to_normal(self, x: Array) -> Array:
        curve, spline, _ = _tabulated(self)

        def score(x: Array) -> Array:
            return curve.sign * spline.inverse(curve.level(x))

        low, high = curve.ends()
        return within(x, low, high, self.average, score, SCORE_ENDS)

    def _log_prob(self, x: Array) -> Array:
        curve, _, shift = _tabulated(self)

        def inside(x: Array) -> Array:
            y, slope = jax.jvp(curve.level, (x,), (jnp.ones_like(x),))
            return curve.log_density(y) + shift + log(jnp.abs(slope))

        low, high = curve.ends()
        return within(x, low, high, self.average, inside, NO_DENSITY)

    def _knots(self) -> Array:  # a U-shaped curve crosses its range within a narrow band of scores
        curve, spline, _ = _tabulated(self)
        return curve.sign * spline.inverse(jnp.array([-20.0, -10, -4, 0, 4, 10, 20]))

    def _moments(self) -> Moments:
        return Moments(self.average, self.sd**2, self.skew, self.kurt)

    def _moved(self, shift: Array, scale: Array) -> Self:
        changes = {"sd": jnp.abs(scale) * self.sd, "skew": jnp.sign(scale) * self.skew}
        return replace(self, average=shift + scale * self.average, **changes)

    def __repr__(self) -> str:
        if is_traced(self) or np.ndim(self.sd):
            return Marginal.__repr__(self)
        return f"pearson_from_moments({self.average:g}, {self.sd:g}, {self.skew:g}, {self.kurt:g})"


@final
class _Curve(eqx.Module):
    """loc + sign · scale · g(y), where y has a smooth density with one mode on the whole line.

    In type I, g is the logistic function and y the logit of a Beta(a, b). In type VI, g is exp, for
    the same y. In type IV, g is sinh and the density is cosh^−a · exp(b · atan sinh y). The other
    types are limits of these, and are taken just to one side of their lines.
    """

    region: Array  # 0, 1 or 2, in that order
    a: Array
    b: Array
    loc: Array
    scale: Array
    sign: Array

    @classmethod
    def of(cls, model: Pearson) -> "_Curve":
        near = jnp.finfo(jnp.result_type(float)).eps ** 0.6

        def off_line(x: Array, unit: Array) -> Array:
            return x + lax.stop_gradient(jnp.where(jnp.abs(x) < near * unit, -near * unit - x, 0))

        sign = jnp.where(model.skew < 0, -1.0, 1.0)
        s = sign * model.skew
        r = -6 * (model.kurt - s * s - 1) / off_line(2 * model.kurt - 3 * s * s - 6, model.kurt)
        q = off_line((r + 2) ** 2 * s * s + 16 * (r + 1), 16 * jnp.abs(r + 1))
        root, lean, size = jnp.sqrt(jnp.abs(q)), jnp.abs(r + 2) * s, jnp.abs(r)
        a = 8 * size / root * jnp.abs(r + 1) / (root + lean)
        real = a, jnp.where(r > 0, r - a, 1 - r), root / 2 * a / size, root / 2
        imaginary = 1 - r, size * lean / root, lean / 4, root / 4
        a, b, offset, scale = jnp.where(q > 0, jnp.stack(real), jnp.stack(imaginary))
        region = jnp.where(q > 0, r < 0, 2).astype(jnp.int32)
        return cls(region, a, b, model.average - sign * model.sd * offset, model.sd * scale, sign)

    @property
    def mode(self) -> Array:
        beta = self.region < 2
        return jnp.where(
            beta, jnp.log(self.a / jnp.where(beta, self.b, 1)), jnp.arcsinh(self.b / self.a)
        )

    def ends(self) -> tuple[Array, Array]:
        far = jnp.where(self.region == 0, self.loc + self.sign * self.scale, self.sign * jnp.inf)
        first = jnp.where(self.region < 2, self.loc, -self.sign * jnp.inf)
        return jnp.minimum(first, far), jnp.maximum(first, far)

    def value(self, y: Array) -> Array:
        return self.loc + self.sign * self.scale * lax.switch(
            self.region, (jax.nn.sigmoid, jnp.exp, sinh), y
        )

    def level(self, x: Array) -> Array:
        inverses = (lambda t: log(t) - log1p(-t), log, arcsinh)
        return lax.switch(self.region, inverses, self.sign * (x - self.loc) / self.scale)

    def log_density(self, y: Array) -> Array:
        """Less that at the mode, without the cancellation that huge shapes would bring."""
        a, b, mode = self.a, self.b, self.mode

        def beta(y: Array) -> Array:
            least, offset = jnp.minimum(a, b), jnp.where(a < b, y - mode, mode - y)
            share, near = least / (a + b), offset < 30
            close = log1p(share * jnp.expm1(jnp.where(near, offset, 0)))
            far = softplus(offset + jnp.log(share) - jnp.log1p(-share)) + jnp.log1p(-share)
            return least * offset - (a + b) * jnp.where(near, close, far)

        def turned(y: Array) -> Array:
            y, top = jnp.clip(y, -80, 80), y
            turn = 2 * jnp.arctan(sinh((y - mode) / 2) / jnp.cosh((y + mode) / 2))
            return b * turn - a * (student.log_cosh(top) - student.log_cosh(mode))

        return lax.cond(self.region < 2, beta, turned, y)


@jax.jit
def _tabulated(model: Pearson) -> tuple[_Curve, Spline, Array]:
    curve = _Curve.of(model)
    fixed = lax.stop_gradient(curve)
    unit = jnp.minimum(jnp.sqrt(1 / fixed.a + jnp.where(fixed.region < 2, 1 / fixed.b, 0)), 1)
    # On each side the knots spread out to where the density has fallen below any float.
    sides, trials = np.array([[-1.0], [1]]), jnp.linspace(1, 40, 512)[None]
    spent = fixed.log_density(fixed.mode + sides * unit * jnp.sinh(trials)) < -850
    reach = jnp.min(jnp.where(spent, trials, 40), axis=1, keepdims=True)
    left, right = unit * jnp.sinh(reach * jnp.linspace(0, 1, _KNOTS + 1)[None])
    return curve, *integrated(curve.log_density, fixed.mode + jnp.append(-left[:0:-1], right))


@final
class _Tabulated(ScoreMap):
    curve: _Curve
    levels: QuantileTable

    def _from_normal(self, z: Array) -> Array:
        return self.curve.value(self.levels(self.curve.sign * z))
