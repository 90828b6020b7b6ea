"""The increasing curve from a base correlation to the correlation of two marginals, in JAX."""

from abc import abstractmethod
from typing import final

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax

from covary.numerics import Array
from covary.numerics.roots import solve_increasing

#: How far past a computed bound a target may lie and still be that bound.
ROUNDING = 1e-9


class Curve(eqx.Module):
    """Output correlation as a function of base correlation, and back. Both are elementwise."""

    @abstractmethod
    def implied(self, base: Array) -> Array: ...

    @abstractmethod
    def matched(self, target: Array) -> Array:
        """The base for a target within the bounds."""

    def ends(self, side: Array) -> Array:
        """The furthest base, on the side −1 or 1, at which the curve can be trusted."""
        return side


@final
class Spearman(Curve):
    """For continuous marginals."""

    def implied(self, base: Array) -> Array:
        return 6 / jnp.pi * jnp.arcsin(base / 2)

    def matched(self, target: Array) -> Array:
        return 2 * jnp.sin(jnp.pi / 6 * target)


@final
class Kendall(Curve):
    """For continuous marginals."""

    def implied(self, base: Array) -> Array:
        return 2 / jnp.pi * jnp.arcsin(base)

    def matched(self, target: Array) -> Array:
        return jnp.sin(jnp.pi / 2 * target)


@final
class Series(Curve):
    """Σ cₖ ρᵏ from k = 1. Each column of `coefficients` is one curve."""

    coefficients: Array
    reach: Array  # up to which what the series leaves out is negligible

    def ends(self, side: Array) -> Array:
        return side * self.reach

    def matched(self, target: Array) -> Array:
        low, high, guess = -self.reach, self.reach, target * self.reach
        return solve_increasing(lambda base: self.implied(base) - target, low, high, guess)

    def implied(self, base: Array) -> Array:
        return base * jnp.polyval(self.coefficients[::-1], base, unroll=4)


def _rounded(value: Array, exact: Array) -> Array:
    """`exact`, which differs only by rounding, with the gradient of `value`."""
    return lax.stop_gradient(exact) + (value - lax.stop_gradient(value))


@jax.jit
def implied_by(curve: Curve, base: Array) -> Array:
    """The output correlations; NaN for a base beyond ±1."""
    value = curve.implied(base)
    whole = jnp.abs(value) > 1 - 4 * jnp.finfo(value.dtype).eps
    value = _rounded(value, jnp.where(whole, jnp.sign(value), value))
    return value * jnp.where(jnp.abs(base) <= 1, 1, jnp.nan)


@jax.jit
def matched_by(curve: Curve, target: Array) -> Array:
    """The bases; NaN, in the gradients too, for a target past the curve's `ends`."""
    noise = 64 * float(jnp.finfo(target.dtype).eps)
    side = jnp.where(target < 0, -1.0, 1.0)
    end = curve.ends(side)
    bound = lax.stop_gradient(curve).implied(end)
    inside = jnp.abs(target) < jnp.abs(bound) * (1 - noise)
    base = curve.matched(_rounded(target, jnp.where(inside, target, bound * (1 - noise))))
    at_bound = (end == side) & (jnp.abs(target) <= jnp.abs(bound) + max(ROUNDING, noise))
    return _rounded(base, jnp.where(inside, base, side)) * jnp.where(inside | at_bound, 1, jnp.nan)
