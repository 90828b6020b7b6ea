"""Thinning: a Beta(θk, (1 − θ)k) share of a Gamma(k) variable is a Gamma(θk) one."""

from typing import Any, final

import equinox as eqx
import jax.numpy as jnp
from jax import lax

from covary.engine.hooks import Sampler
from covary.marginals.base import ScoreMap
from covary.marginals.beta import logit_quantiles
from covary.marginals.gamma import Gamma
from covary.numerics import Array, part, sigmoid
from covary.numerics.quantile_tables import QuantileTable
from covary.processes.lewis.base import recurrence


@final
class Thinning(eqx.Module):
    """The share at a score. Its mean is `theta`, which may be 0 or 1."""

    logits: QuantileTable  # a share near 1 would round to it, and leave no rest
    theta: Array

    @classmethod
    def of(cls, shape: Array, theta: Array) -> "Thinning":
        inner = jnp.where(_is_whole(theta), 0.5, theta)
        return cls(logit_quantiles(inner * shape, (1 - inner) * shape), theta)

    def __call__(self, z: Array) -> Array:
        return jnp.where(_is_whole(self.theta), self.theta, sigmoid(self.logits(z)))

    def rest(self, z: Array) -> Array:
        """A share whose mean is 1 − `theta`. It too rises with the score."""
        return jnp.where(_is_whole(self.theta), 1 - self.theta, sigmoid(-self.logits(-z)))


def _is_whole(theta: Array) -> Array:
    return jnp.minimum(theta, 1 - theta) < 4 * jnp.finfo(jnp.result_type(float)).eps


def gammas(shapes: Array, scale: Array) -> list[ScoreMap]:
    """A map for each shape, from one piece of compiled code."""
    stacked = lax.map(lambda shape: Gamma._unchecked(shape, scale)._sampler(), shapes)
    return [part(stacked, i) for i in range(len(shapes))]


@final
class BetaGamma(Sampler):
    """Xₜ = Bₜ Xₜ₋₁ + Gₜ. A row of noise has the innovation's score, and then the share's."""

    marginal: ScoreMap
    innovation: ScoreMap
    kept: Thinning

    _row_shape = (2,)
    _start_rows = 1
    _broadcasts = True

    @classmethod
    def of(cls, shape: Array, scale: Array, rho: Array) -> "BetaGamma":
        marginal, innovation = gammas(jnp.stack([shape, (1 - rho) * shape]), scale)
        return cls(marginal, innovation, Thinning.of(shape, rho))

    def _start(self, noise: Array, *known: Array) -> Any:
        return self.marginal._from_normal(noise[0, 0])

    def _advance(self, state: Any, noise: Array) -> tuple[Any, Array]:
        return recurrence(state, self.kept(noise[:, 1]), self.innovation._from_normal(noise[:, 0]))
