"""A Pearson curve's form, and its quantiles."""

from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from covary.numerics import Array, arcsinh, log, log1p, sinh, softplus, student
from covary.numerics.densities import integrated
from covary.numerics.splines import Spline

_KNOTS = 1024  # on each side of the mode


@final
class Curve(eqx.Module):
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
    def of(cls, model: Any) -> "Curve":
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
        log_odds = jnp.log(self.a / jnp.where(beta, self.b, 1))
        return jnp.where(beta, log_odds, jnp.arcsinh(self.b / self.a))

    def ends(self) -> tuple[Array, Array]:
        far = jnp.where(self.region == 0, self.loc + self.sign * self.scale, self.sign * jnp.inf)
        first = jnp.where(self.region < 2, self.loc, -self.sign * jnp.inf)
        return jnp.minimum(first, far), jnp.maximum(first, far)

    def value(self, y: Array) -> Array:
        standard = lax.switch(self.region, (jax.nn.sigmoid, jnp.exp, sinh), y)
        return self.loc + self.sign * self.scale * standard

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
def tabulated(model: Any) -> tuple[Curve, Spline, Array]:
    """The curve of a `Pearson`, y at each score, and what normalises its log density."""
    curve = Curve.of(model)
    fixed = lax.stop_gradient(curve)
    unit = jnp.minimum(jnp.sqrt(1 / fixed.a + jnp.where(fixed.region < 2, 1 / fixed.b, 0)), 1)
    # On each side the knots spread out to where the density has fallen below any float.
    sides, trials = np.array([[-1.0], [1]]), jnp.linspace(1, 40, 512)[None]
    spent = fixed.log_density(fixed.mode + sides * unit * jnp.sinh(trials)) < -850
    reach = jnp.min(jnp.where(spent, trials, 40), axis=1, keepdims=True)
    left, right = unit * jnp.sinh(reach * jnp.linspace(0, 1, _KNOTS + 1)[None])
    return curve, *integrated(curve.log_density, fixed.mode + jnp.append(-left[:0:-1], right))
