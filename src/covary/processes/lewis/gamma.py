"""The beta–gamma processes of Lewis (1981).

Write θ∘X for a Beta(θk, (1 − θ)k) share of X, drawn afresh each time, and Gₜ for independent
Gamma(k) variables with the process's mean.
"""

from typing import Any, final

import equinox as eqx
import jax.numpy as jnp
from jax import lax

from covary.engine.columns import Labelled
from covary.engine.dates.calendar import Calendar
from covary.engine.hooks import Sampler
from covary.engine.parameters.constraints import POSITIVE
from covary.engine.parameters.fields import parameter
from covary.marginals.base import ScoreMap
from covary.marginals.gamma import Gamma
from covary.numerics import Array, part
from covary.processes.lewis.base import WithGamma, from_last, power, recurrence, smaller_root
from covary.processes.lewis.constraints import THINNED, Reachable, Within
from covary.processes.lewis.thinning import BetaGamma, Thinning


@final
class GammaAR(WithGamma, Labelled):
    """Xₜ = ρ∘Xₜ₋₁ + (1 − ρ)∘Gₜ, whose autocorrelation at lag h is ρʰ.

    Pathwise gradients are right for every parameter.

    Args:
        shape, mean: Those of the gamma marginal.
        rho: The autocorrelation at lag 1, from 0 to below 1.
    """

    shape: Array = parameter(THINNED)
    average: Array = parameter(POSITIVE)
    rho: Array = parameter(Reachable())
    calendar: Calendar | None = eqx.field(static=True, default=None)

    def __init__(self, shape: Any, mean: Any, rho: Any) -> None:
        self.shape, self.average, self.rho = shape, mean, rho

    def _pearson(self, lags: Array) -> Array:
        return power(self.rho, jnp.abs(lags))

    def _sampler(self) -> Sampler:
        return BetaGamma.of(self.shape, self.average / self.shape, self.rho)

    def _resumed(self, sampler: Any, history: Array) -> tuple[Sampler, tuple[Array, ...]]:
        return from_last(sampler, history)


@final
class GammaMA(WithGamma):
    """Xₜ = θ∘Gₜ₋₁ + (1 − θ)∘Gₜ, whose autocorrelation is θ(1 − θ) at lag 1 and then 0.

    Pathwise gradients are right for every parameter, except for `rho` at exactly ¼.

    Args:
        shape, mean: Those of the gamma marginal.
        rho: The autocorrelation at lag 1, from 0 to ¼. θ is the root that is at most ½.
    """

    shape: Array = parameter(THINNED)
    average: Array = parameter(POSITIVE)
    rho: Array = parameter(Reachable(0.25, closed=True))

    def __init__(self, shape: Any, mean: Any, rho: Any) -> None:
        self.shape, self.average, self.rho = shape, mean, rho

    def _pearson(self, lags: Array) -> Array:
        return _autocorrelation(self.rho, 0.0, lags)

    def _sampler(self) -> Sampler:
        return _Mixed.of(self, jnp.stack([smaller_root(self.rho)]))


@final
class GammaARMA(WithGamma):
    """Xₜ = θ∘Aₜ₋₁ + (1 − θ)∘Gₜ, where Aₜ = φ∘Aₜ₋₁ + (1 − φ)∘Gₜ has the same Gₜ.

    Its autocorrelation is θ(θφ + (1 − θ)(1 − φ)) at lag 1, and falls by φ at each lag after that.
    Pathwise gradients are right for every parameter.

    Args:
        shape, mean: Those of the gamma marginal.
        phi: From 0, which gives the moving average, to below 1.
        theta: From 0 to 1, which gives the autoregression.
    """

    shape: Array = parameter(THINNED)
    average: Array = parameter(POSITIVE)
    phi: Array = parameter(Reachable())
    theta: Array = parameter(Within(closed=True))

    def __init__(self, shape: Any, mean: Any, phi: Any, theta: Any) -> None:
        self.shape, self.average, self.phi, self.theta = shape, mean, phi, theta

    def _pearson(self, lags: Array) -> Array:
        phi, theta = self.phi, self.theta
        return _autocorrelation(theta * (theta * phi + (1 - theta) * (1 - phi)), phi, lags)

    def _sampler(self) -> Sampler:
        return _Mixed.of(self, jnp.stack([self.theta, self.phi]))


def _autocorrelation(first: Array, decay: Array, lags: Array) -> Array:
    return jnp.where(lags == 0, 1, first * power(decay, jnp.maximum(jnp.abs(lags) - 1, 0)))


@final
class _Mixed(Sampler):
    """A row of noise has the score of G, of θ's two shares, and of φ's two if there is a φ."""

    gamma: ScoreMap
    shares: tuple[Thinning, ...]

    _start_rows = 1
    _broadcasts = True

    @classmethod
    def of(cls, model: WithGamma, thetas: Array) -> "_Mixed":
        stacked = lax.map(lambda theta: Thinning.of(model.shape, theta), thetas)
        shares = (part(stacked, i) for i in range(len(thetas)))
        gamma = Gamma._unchecked(model.shape, model.average / model.shape)
        return cls(gamma._sampler(), tuple(shares))

    @property
    def _row_shape(self) -> tuple[int, ...]:
        return (1 + 2 * len(self.shares),)

    def _start(self, noise: Array, *known: Array) -> Any:
        return self.gamma._from_normal(noise[0, 0])

    def _advance(self, state: Any, noise: Array) -> tuple[Any, Array]:
        inner = fresh = self.gamma._from_normal(noise[:, 0])
        theta, *autoregressive = self.shares
        for phi in autoregressive:
            inner = recurrence(state, phi(noise[:, 3]), phi.rest(noise[:, 4]) * fresh)[1]
        earlier = jnp.concatenate([state[None], inner])
        return earlier[-1], theta(noise[:, 1]) * earlier[:-1] + theta.rest(noise[:, 2]) * fresh
