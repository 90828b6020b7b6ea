"""Gumbel's copula."""

from typing import ClassVar, final

import equinox as eqx
import jax.numpy as jnp

from covary.copulas.archimedean.base import Archimedean
from covary.copulas.archimedean.generator import Generator, triangle
from covary.engine.parameters.constraints import at_least
from covary.engine.parameters.fields import parameter
from covary.numerics import Array, exp, log, normal


@final
class GumbelCopula(Archimedean):
    """ψ(t) = exp(−t^(1/θ)), for θ ≥ 1: high values come together (Gumbel 1960).

    Pathwise gradients are right for every parameter.

    Args:
        theta: The strength. Kendall's τ is 1 − 1/θ.
        dimension: The number of columns.
        rotation: 180 reflects every column. For a pair, 90 reflects the first and 270 the second.
        names: The columns' names.
    """

    rotation: int = eqx.field(static=True)
    names: tuple[str, ...] = eqx.field(static=True)
    theta: Array = parameter(at_least(1))

    __init__ = Archimedean.__init__

    def _generator(self) -> Generator:
        return _Gumbel(self.theta)

    def _upright_kendall(self) -> Array:
        return 1 - 1 / self.theta

    @staticmethod
    def _theta_for(tau: Array) -> Array:
        return 1 / (1 - tau)

    def _upright_tails(self) -> tuple[Array, Array]:
        return 0.0, 2 - 2 ** (1 / self.theta)


@final
class _Gumbel(Generator):
    """The level is log t, and the lift log φ."""

    decays: ClassVar[bool] = True

    def first(self, z: Array) -> Array:
        return self.theta * log(-normal.log_cdf(z))

    def lift(self, z: Array) -> Array:
        return self.first(z)

    def score(self, lift: Array) -> Array:
        return normal.quantile_of_log(-exp(lift / self.theta))

    def terms(self, count: int) -> tuple[Array, Array]:
        power, j = 1 / self.theta, jnp.arange(1.0, count + 1)
        logs = triangle(power, count, lambda k, j: (k - power * j, power))
        return logs, jnp.maximum(j[:, None] - power * j[None], 0)  # absent terms have no rate

    def log_slope(self, z: Array) -> Array:
        depth = -normal.log_cdf(z)
        return jnp.log(self.theta) + (self.theta - 1) * log(depth) + depth

    def cdf(self, level: Array) -> Array:
        return jnp.exp(-jnp.exp(level / self.theta))
