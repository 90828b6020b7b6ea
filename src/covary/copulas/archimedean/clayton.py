"""Clayton's copula."""

from typing import final

import equinox as eqx
import jax.numpy as jnp

from covary.copulas.archimedean.base import Archimedean
from covary.copulas.archimedean.generator import Generator
from covary.engine.parameters.constraints import SHAPE
from covary.engine.parameters.fields import parameter
from covary.numerics import Array, normal, softplus
from covary.numerics.elementary import log_expm1


@final
class ClaytonCopula(Archimedean):
    """ψ(t) = (1 + t)^(−1/θ), for θ > 0: low values come together (Clayton 1978).

    Pathwise gradients are right for every parameter.

    Args:
        theta: The strength. Kendall's τ is θ/(θ + 2).
        dimension: The number of columns.
        rotation: 180 reflects every column. For a pair, 90 reflects the first and 270 the second.
        names: The columns' names.
    """

    rotation: int = eqx.field(static=True)
    names: tuple[str, ...] = eqx.field(static=True)
    theta: Array = parameter(SHAPE)

    __init__ = Archimedean.__init__

    def _generator(self) -> Generator:
        return _Clayton(self.theta)

    def _upright_kendall(self) -> Array:
        return self.theta / (self.theta + 2)

    @staticmethod
    def _theta_for(tau: Array) -> Array:
        return 2 * tau / (1 - tau)

    def _upright_tails(self) -> tuple[Array, Array]:
        return 2 ** (-1 / self.theta), 0.0


@final
class _Clayton(Generator):
    """The level is log(1 + t), and the lift log φ."""

    def first(self, z: Array) -> Array:
        return -self.theta * normal.log_cdf(z)

    def lift(self, z: Array) -> Array:
        return log_expm1(self.first(z))

    def score(self, lift: Array) -> Array:
        return normal.quantile_of_log(-softplus(lift) / self.theta)

    def terms(self, count: int) -> tuple[Array, Array]:
        factors = 1 / self.theta + jnp.arange(count)
        return jnp.cumsum(jnp.log(factors))[:, None], 1 + factors[:, None]

    def log_slope(self, z: Array) -> Array:
        return jnp.log(self.theta) - (self.theta + 1) * normal.log_cdf(z)

    def cdf(self, level: Array) -> Array:
        return jnp.exp(-level / self.theta)
