"""A marginal with an extra atom at zero."""

from typing import Any, final

import jax.numpy as jnp

from covary.engine.parameters.constraints import PROBABILITY
from covary.engine.parameters.fields import parameter
from covary.marginals.atoms import WithAtoms
from covary.marginals.base import Marginal, ScoreMap, Support
from covary.marginals.foreign import as_marginal
from covary.marginals.moments import Moments, mixed_moments
from covary.numerics import Array, normal
from covary.numerics.intervals import blend


@final
class ZeroInflated(WithAtoms):
    """Zero with probability `p_zero`, and otherwise a draw from `marginal`.

    Pathwise gradients are right for a continuous `marginal`'s parameters, and for `p_zero` too if
    its support begins at zero.
    """

    marginal: Marginal
    p_zero: Array = parameter(PROBABILITY)

    def __init__(self, marginal: Any, p_zero: Array) -> None:
        self.marginal, self.p_zero = as_marginal(marginal), p_zero

    @property
    def _support(self) -> Support:
        return "discrete" if self.marginal._support == "discrete" else "mixed"

    @property
    def _weights(self) -> Array:
        return jnp.stack([self.p_zero, 1 - self.p_zero])

    def _around(self, inner: ScoreMap) -> ScoreMap:
        return _WithZeros(inner, *self._score_interval(jnp.zeros(())), 1 - self.p_zero)

    def _sampler(self) -> ScoreMap:
        return self._around(self.marginal._sampler())

    def _from_normal(self, z: Array) -> Array:
        return self._around(self.marginal)._from_normal(z)

    def _score_interval(self, x: Array) -> tuple[Array, Array]:
        zero = jnp.where(jnp.stack([x > 0, x >= 0]), jnp.inf, -jnp.inf)
        other = jnp.stack(self.marginal._score_interval(x))
        low, high = blend(self._weights, jnp.stack([zero, other]))
        return low, high

    def _log_prob(self, x: Array) -> Array:
        low, high = self.marginal._score_interval(jnp.zeros(()))
        at_zero = self.p_zero + (1 - self.p_zero) * (normal.cdf(high) - normal.cdf(low))
        other = jnp.log1p(-self.p_zero) + self.marginal._log_prob(jnp.where(x == 0, 0.5, x))
        return jnp.where(x == 0, jnp.log(at_zero), other)

    def _corners(self, window: int) -> Array:
        ends = self.marginal._from_normal(jnp.array([-jnp.inf, jnp.inf]))
        return jnp.hstack([0.0, ends, self.marginal._corners(window)])

    def _nearest_atom(self, x: Array) -> Array:
        return self.marginal._nearest_atom(x)

    def _window(self) -> Array:
        return self.marginal._window()

    def _moments(self) -> Moments:
        return mixed_moments(self._weights, [Moments(0.0, 0.0, 0.0, 0.0), self.marginal._moments()])


@final
class _WithZeros(ScoreMap):
    inner: ScoreMap
    low: Array  # the scores that give zero
    high: Array
    rest: Array  # the probability of a draw from the inner marginal

    def _from_normal(self, z: Array) -> Array:
        # The lowest score gives the lowest value, which is zero if nothing lies below it.
        zero = ((z > self.low) | (self.low == -jnp.inf)) & (z <= self.high)
        side = jnp.where(z > self.high, -1, 1)
        tail = jnp.where(zero, 0.5, normal.cdf(side * z) / jnp.where(zero, 1, self.rest))
        score = side * normal.quantile(jnp.minimum(tail, 1 - jnp.finfo(z.dtype).epsneg))
        return jnp.where(zero, 0, self.inner._from_normal(score))
