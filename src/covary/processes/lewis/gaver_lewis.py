"""The gamma autoregression of Gaver and Lewis (1980)."""

from functools import partial
from typing import Any, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import logsumexp

from covary.engine.hooks import Sampler
from covary.engine.parameters.constraints import POSITIVE
from covary.engine.parameters.fields import parameter
from covary.marginals.base import ScoreMap
from covary.marginals.gamma import Gamma
from covary.numerics import Array
from covary.numerics.densities import integrated
from covary.numerics.incomplete_beta import log_beta
from covary.numerics.incomplete_gamma import log_density_of_log
from covary.numerics.splines import Spline
from covary.processes.lewis.base import WithGamma, from_last, power, recurrence
from covary.processes.lewis.constraints import THINNED, Reachable

_TERMS = 80
_DEPTH = 60.0  # the table covers all but about exp(−60) of each tail


@final
class GaverLewisAR(WithGamma):
    """Xₜ = ρXₜ₋₁ + εₜ, with a gamma marginal and an autocorrelation of ρʰ at lag h.

    At unit scale ε is ρ · Gamma(N), where N is negative binomial (shape, ρ). It is 0 with
    probability ρ^shape, so paths fall in geometric runs. Pathwise gradients are right.

    Args:
        shape, mean: Those of the gamma marginal.
        rho: The autocorrelation at lag 1, from 0 to below 1.
    """

    shape: Array = parameter(THINNED)
    average: Array = parameter(POSITIVE)
    rho: Array = parameter(Reachable())

    def __init__(self, shape: Any, mean: Any, rho: Any) -> None:
        self.shape, self.average, self.rho = shape, mean, rho

    def _pearson(self, lags: Array) -> Array:
        return power(self.rho, jnp.abs(lags))

    def _sampler(self) -> Sampler:
        scale, least = self.average / self.shape, jnp.finfo(jnp.result_type(float)).eps ** 0.6
        innovation = _quantiles(self.shape, jnp.maximum(self.rho, least))
        marginal = Gamma._unchecked(self.shape, scale)._sampler()
        return _Shrinking(marginal, innovation, scale, self.rho, self.rho < least)

    def _resumed(self, sampler: Any, history: Array) -> tuple[Sampler, tuple[Array, ...]]:
        return from_last(sampler, history)


@final
class _Shrinking(Sampler):
    marginal: ScoreMap
    innovation: Spline
    scale: Array
    rho: Array
    independent: Array

    _start_rows = 1
    _broadcasts = True

    def _start(self, noise: Array, *known: Array) -> Any:
        return self.marginal._from_normal(noise[0])

    def _advance(self, state: Any, noise: Array) -> tuple[Any, Array]:
        branches = self.marginal._from_normal, lambda z: self.scale * self.innovation(z)
        fresh = lax.cond(self.independent, *branches, noise)
        return recurrence(state, jnp.broadcast_to(self.rho, fresh.shape), fresh)


def _log_density(shape: Array, rho: Array, x: Array) -> Array:
    """The innovation's, above 0: a sum over N, in strides that are short beside its spread."""
    y = x * (1 - rho) / rho
    peak = lax.stop_gradient((y + jnp.sqrt(y) * jnp.sqrt(y + 4 * shape)) / 2)
    stride = jnp.maximum(jnp.floor(jnp.sqrt(peak) / 2), 1)
    first = jnp.maximum(jnp.floor(peak) - stride * (_TERMS // 2), 1)
    n = first[None] + np.arange(_TERMS).reshape(-1, *[1] * stride.ndim) * stride[None]
    log_powers = shape * jnp.log(rho) + n * jnp.log1p(-rho)
    counts = log_powers - jnp.log(n) - log_beta(n, jnp.full_like(n, shape))
    terms = counts + log_density_of_log(n, jnp.log(x / rho)[None])
    return logsumexp(terms, axis=0) + jnp.log(stride / x)


@jax.jit
def _quantiles(shape: Array, rho: Array) -> Spline:
    """The innovation at each score, by integrating its density between knots."""
    k, r = lax.stop_gradient((shape, rho))
    mean, sd = k * (1 - r), jnp.sqrt(k * (1 - r) * (1 + r))
    top, least = mean + 11 * sd + _DEPTH, r / (1 + k) * 1e-9
    bulk = jnp.linspace(jnp.maximum(mean - 11 * sd, top / 500), top, 384, endpoint=False)
    x = jnp.sort(jnp.hstack([0, jnp.exp(jnp.linspace(jnp.log(least), jnp.log(top), 639)), bulk]))
    return integrated(partial(_log_density, shape, rho), x, shape * jnp.log(rho))[0]
