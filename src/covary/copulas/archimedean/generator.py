"""Drawing from an Archimedean copula, and its density, all in logarithms.

Given k columns whose φ sum to t, the next has the cdf ψ⁽ᵏ⁾(t + φ(u)) / ψ⁽ᵏ⁾(t). Each family has a
*level* λ that rises with t, in which |ψ⁽ᵏ⁾| = exp(−decay(λ)) Σⱼ Aₖⱼ exp(−cₖⱼ λ). A column raises
the level by softplus(lift(u) − anchor(λ)). Nothing overflows, however strong the dependence.
"""

from abc import abstractmethod
from collections.abc import Callable
from typing import ClassVar, final

import equinox as eqx
import jax.numpy as jnp
from jax import lax

from covary.copulas.base import representable
from covary.copulas.chained import Chain
from covary.numerics import Array, exp, expm1, log, log1p, normal, softplus
from covary.numerics.elementary import log_expm1
from covary.numerics.roots import solve_increasing

_ABSENT = -1e30  # the logarithm of a term that is zero, with a finite gradient


class Generator(eqx.Module):
    """One family's formulas, elementwise in a score z or a level."""

    theta: Array

    #: Whether the decay is exp(λ/θ), and not zero.
    decays: ClassVar[bool] = False

    @abstractmethod
    def first(self, z: Array) -> Array:
        """The level of one column alone."""

    @abstractmethod
    def lift(self, z: Array) -> Array:
        """It falls as z rises."""

    @abstractmethod
    def score(self, lift: Array) -> Array:
        """The inverse of `lift`."""

    def anchor(self, level: Array) -> Array:
        return level

    @abstractmethod
    def terms(self, count: int) -> tuple[Array, Array]:
        """log A and c, with a row for each k from 1 to `count`."""

    @abstractmethod
    def log_slope(self, z: Array) -> Array:
        """log |φ′(u)|."""

    @abstractmethod
    def cdf(self, level: Array) -> Array:
        """ψ(t)."""

    def rise(self, level: Array, z: Array) -> Array:
        return softplus(self.lift(z) - self.anchor(level))

    def level(self, scores: Array) -> Array:
        """That of all rows together."""

        def add(level: Array, z: Array) -> tuple[Array, None]:
            return level + self.rise(level, z), None

        return lax.scan(add, self.first(scores[0]), scores[1:])[0]


def triangle(first: Array, count: int, factors: Callable[..., tuple[Array, Array]]) -> Array:
    """log A, where A₁₁ is `first`, Aₖ₊₁,ⱼ = a Aₖⱼ + b Aₖ,ⱼ₋₁ and (a, b) = `factors`(k, j)."""
    j = jnp.arange(1.0, count + 1)

    def safe_log(x: Array) -> Array:
        return jnp.where(x > 0, jnp.log(jnp.where(x > 0, x, 1)), _ABSENT)

    def step(row: Array, k: Array) -> tuple[Array, Array]:
        same, before = map(safe_log, factors(k, j))
        following = jnp.logaddexp(same + row, before + jnp.append(_ABSENT, row[:-1]))
        return jnp.maximum(following, _ABSENT), row

    return lax.scan(step, jnp.where(j == 1, jnp.log(first), _ABSENT), j)[1]


@final
class ArchimedeanChain(Chain):
    generator: Generator
    signs: Array  # of each row's score
    logs: Array
    rates: Array

    def _weights(self, level: Array, logs: Array, rates: Array) -> tuple[Array, Array]:
        """Each term's log share of one derivative, and the logarithm of their sum."""
        terms = logs[:, None] - rates[:, None] * level[None]
        total = _log_sum(terms)
        return terms - total[None], total

    def _fall(self, level: Array, logs: Array, rates: Array) -> tuple[Callable[..., Array], Array]:
        """−log of the conditional cdf as a function of the rise, and its slope at 0."""
        power, shares = 1 / self.generator.theta, self._weights(level, logs, rates)[0]
        decay = exp(power * level) if self.generator.decays else jnp.zeros_like(level)

        def fall(rise: Array) -> Array:
            drops = -rates[:, None] * rise[None]
            total = -drops[0]
            if len(rates) > 1:
                change = jnp.sum(exp(shares) * expm1(drops), axis=0)
                near = change > -0.5
                close = log1p(jnp.where(near, change, 0))
                total = -jnp.where(near, close, _log_sum(shares + drops))
            return total + decay * expm1(power * rise) if self.generator.decays else total

        return fall, power * decay + jnp.sum(exp(shares) * rates[:, None], axis=0)

    def _walk(self, step: Callable[..., tuple[Array, Array]], rows: Array) -> Array:
        """The first row, and `step` of each other as the level rises."""
        signed, count = self.signs[:, None] * rows, len(rows) - 1
        inputs = signed[1:], self.logs[:count, :count], self.rates[:count, :count]
        start = self.generator.first(signed[0])
        later = lax.scan(lambda level, own: step(level, *own), start, inputs)
        return jnp.concatenate([rows[:1], self.signs[1:, None] * later[1]])

    def colour(self, noise: Array) -> Array:
        def step(level: Array, own: Array, logs: Array, rates: Array) -> tuple[Array, Array]:
            (fall, slope), depth = self._fall(level, logs, rates), -normal.log_cdf(own)
            rise, theta = depth / slope, self.generator.theta
            if self.generator.decays:
                rise = jnp.minimum(rise, theta * softplus(log(depth) - level / theta))
            if self.generator.decays or len(rates) > 1:
                guess = log(rise)
                bracket = guess - 1, guess + 40
                rise = exp(solve_increasing(lambda s: log(fall(exp(s)) / depth), *bracket, guess))
            lift = self.generator.anchor(level) + log_expm1(rise)
            return level + rise, self.generator.score(lift)

        return self._walk(step, noise)

    def whiten(self, scores: Array) -> Array:
        def step(level: Array, z: Array, logs: Array, rates: Array) -> tuple[Array, Array]:
            rise = self.generator.rise(level, z)
            fall = jnp.maximum(self._fall(level, logs, rates)[0](rise), jnp.finfo(z.dtype).tiny)
            return level + rise, representable(normal.quantile_of_log(-fall))

        return self._walk(step, scores)

    def log_density(self, scores: Array) -> Array:
        signed = self.signs[:, None] * scores
        level = self.generator.level(signed)
        total = self._weights(level, self.logs[-1], self.rates[-1])[1]
        if self.generator.decays:
            total -= exp(level / self.generator.theta)
        return total + jnp.sum(self.generator.log_slope(signed), axis=0)


def _log_sum(terms: Array) -> Array:
    """log Σ exp, over the first axis."""
    if len(terms) == 1:
        return terms[0]
    top = lax.stop_gradient(terms.max(axis=0))
    return top + log(jnp.sum(exp(terms - top[None]), axis=0))
