"""A marginal rounded to a grid."""

from collections.abc import Iterator
from typing import Any, final

import equinox as eqx
import jax.numpy as jnp
from jax import lax

from covary.engine.constraints import FIXED
from covary.engine.parameters import parameter
from covary.marginals.atoms import WithAtoms, with_nan
from covary.marginals.base import Marginal, ScoreMap, Support
from covary.marginals.discrete.counts import LIKELY, listed, window_for
from covary.marginals.foreign import as_marginal
from covary.marginals.moments import Moments
from covary.numerics import Array
from covary.numerics.intervals import log_mass


@final
class Rounded(WithAtoms):
    """The multiple of `step` that is nearest to a draw from `marginal`.

    Args:
        marginal: The distribution before rounding.
        step: The spacing of the values.
        fine: Whether the step is negligible beside the spread. Only draws and quantiles are then
            rounded: probabilities, scores, moments and gradients are those of `marginal`. Otherwise
            this is a discrete distribution, and its pathwise gradients are zero.
    """

    marginal: Marginal
    step: Array = parameter(FIXED)
    fine: bool = eqx.field(static=True, kw_only=True)

    def __init__(self, marginal: Any, step: Array = 1.0, *, fine: bool = False) -> None:
        self.marginal, self.step, self.fine = as_marginal(marginal), step, fine

    def _requirements(self) -> Iterator[tuple[Array, str]]:
        yield self.step > 0, "step must be positive"
        yield isinstance(self.fine, bool), "fine must be true or false"

    @property
    def _support(self) -> Support:
        return self.marginal._support if self.fine else "discrete"

    def _sampler(self) -> ScoreMap:
        return _OnGrid(self.marginal._sampler(), self.step, self.fine)

    def _from_normal(self, z: Array) -> Array:
        return _OnGrid(self.marginal, self.step, self.fine)._from_normal(z)

    def _score_interval(self, x: Array) -> tuple[Array, Array]:
        if self.fine:
            return self.marginal._score_interval(x)
        place = x / self.step
        nearest = jnp.round(place)
        rounding = 8 * jnp.finfo(x.dtype).eps * jnp.abs(place)
        place = jnp.where(jnp.abs(place - nearest) <= rounding, nearest, place)
        edges = jnp.stack([jnp.ceil(place) - 0.5, jnp.floor(place) + 0.5]) * self.step
        low, high = self.marginal._score_interval(edges)[1]
        return low, high

    def _log_prob(self, x: Array) -> Array:
        if self.fine:
            return self.marginal._log_prob(x)
        return with_nan(log_mass(*self._score_interval(x)), x)

    def _likely_range(self) -> Array:
        return _multiple(self.marginal._from_normal(jnp.array([-LIKELY, LIKELY])), self.step)

    def _nearest_atom(self, x: Array) -> Array:
        return _value(_multiple(x, self.step), self.step)

    def _window(self) -> Array:
        return self.marginal._window() if self.fine else window_for(self._likely_range())

    def _corners(self, window: int) -> Array:
        if self.fine:
            return self.marginal._corners(window)
        # A long tail can make the range far wider than the list, so it spreads from the middle.
        first, last = self._likely_range()
        middle = _multiple(self.marginal._from_normal(jnp.zeros(())), self.step)
        below = middle - listed(middle - first, window)
        return _value(jnp.append(below, middle + listed(last - middle, window)), self.step)

    def _knots(self) -> Array:
        return self.marginal._knots() if self.fine else WithAtoms._knots(self)

    def _deviations(self, z: Array) -> Array:
        return self.marginal._deviations(z) if self.fine else WithAtoms._deviations(self, z)

    def _moments(self) -> Moments:
        return self.marginal._moments() if self.fine else WithAtoms._moments(self)


def _multiple(x: Array, step: Array) -> Array:
    return jnp.ceil(x / step - 0.5) + 0.0  # adding zero removes a negative zero


def _value(multiple: Array, step: Array) -> Array:
    """A multiple of a decimal step as it would be typed: 3 × 0.1 is not 0.3, but 3 / 10 is."""
    per_unit = jnp.round(1 / step)
    decimal = jnp.abs(per_unit * step - 1) < 4 * jnp.finfo(multiple.dtype).eps
    # A divisor that varies keeps XLA from multiplying by the reciprocal instead.
    divisor = jnp.where(decimal & (multiple != 0), per_unit, 1)
    return jnp.where(multiple == 0, 0, jnp.where(decimal, multiple / divisor, multiple * step))


@final
class _OnGrid(ScoreMap):
    inner: ScoreMap
    step: Array
    fine: bool = eqx.field(static=True)

    def _from_normal(self, z: Array) -> Array:
        x = self.inner._from_normal(z)
        fixed, step = lax.stop_gradient((x, self.step))
        rounded = _value(_multiple(fixed, step), step)
        return rounded + jnp.where(jnp.isinf(x), 0, x - fixed) if self.fine else rounded
