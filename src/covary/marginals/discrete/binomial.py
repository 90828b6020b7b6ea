"""The binomial and negative binomial distributions."""

import math
from collections.abc import Iterator
from typing import Any, Self, final

import jax

from covary.engine.limits import MOST_COUNT, MOST_COUNT_VARIANCE
from covary.engine.parameters.constraints import POSITIVE, PROBABILITY, WHOLE, UpTo
from covary.engine.parameters.fields import parameter, replace
from covary.errors import InfeasibleError
from covary.marginals.base import Span
from covary.marginals.discrete.counts import Count
from covary.marginals.moments import Moments
from covary.numerics import Array, incomplete_beta, log, log1p, sigmoid, xp
from covary.numerics.backend import primitive

_OTHERWISE = "or else use Rounded(Normal(mean, sd))"

_xlogy = primitive("xlogy")(jax.scipy.special.xlogy)
_xlog1py = primitive("xlog1py")(jax.scipy.special.xlog1py)


def _logit(p: Array) -> Array:
    return xp.log(p) - xp.log1p(-p)


@final
class Binomial(Count):
    """Successes in `n` trials, each of probability `p`."""

    n: Array = parameter(UpTo(WHOLE, MOST_COUNT))
    p: Array = parameter(PROBABILITY)

    def _requirements(self) -> Iterator[tuple[Array, str]]:
        is_narrow = self.n * self.p * (1 - self.p) <= MOST_COUNT_VARIANCE
        yield is_narrow, f"the variance must be at most {MOST_COUNT_VARIANCE:g}, {_OTHERWISE}"

    @property
    def _most(self) -> Array:
        return self.n

    def _score_below(self, a: Array) -> Array:
        return -incomplete_beta.score(a, self.n + 1 - a, _logit(self.p))

    def _log_mass(self, k: Array) -> Array:
        ways = -xp.log(self.n + 1) - incomplete_beta.log_beta(k + 1, self.n - k + 1)
        return ways + _xlogy(k, self.p) + _xlog1py(self.n - k, -self.p)

    def _masses(self, k: Array) -> tuple[Array, Array]:
        return self.n * log1p(-self.p), (self.n - k) * (self.p / (1 - self.p)) / (k + 1)

    def _moments(self) -> Moments:
        spread = self.p * (1 - self.p)
        var = self.n * spread
        skewness = (1 - 2 * self.p) / xp.sqrt(var)
        return Moments(self.n * self.p, var, skewness, 3 + (1 - 6 * spread) / var)

    @property
    def _limits(self) -> tuple[Array, Array]:
        return 0, self.n

    def _at(self, coordinates: Array, span: Span) -> Self:
        mean, excess = xp.exp(coordinates)  # of a real n, over the data
        return replace(self, n=(n := span.high + excess), p=xp.minimum(mean / n, 1))

    @classmethod
    def _with_moments(cls, mean: float, sd: float) -> Self:
        if not sd**2 < mean:
            raise InfeasibleError(
                f"A Binomial's variance is below its mean; found {sd**2:g} and {mean:g}. Use "
                "Poisson or NegativeBinomial."
            )
        if abs((n := mean**2 / (mean - sd**2)) - round(n)) > 1e-6 * n:
            sizes = {max(size, math.ceil(mean)) for size in (math.floor(n), math.ceil(n))}
            near = " or ".join(
                f"{math.sqrt(mean * (1 - mean / size)):.9g}" for size in sorted(sizes)
            )
            raise InfeasibleError(f"That needs n = {n:.6g}. With a whole n, sd can be {near}.")
        return cls(round(n), mean / round(n))


@final
class NegativeBinomial(Count):
    """Failures before success number `n`, in trials of probability `p`. `n` need not be whole."""

    n: Array = parameter(POSITIVE)
    p: Array = parameter(PROBABILITY)

    def _requirements(self) -> Iterator[tuple[Array, str]]:
        yield self.p > 0, "p must be above 0"
        failures = self.n * (1 - self.p)  # the mean, times p
        is_small = (failures <= MOST_COUNT * self.p) & (MOST_COUNT * self.p >= 1)
        yield is_small, f"the mean and 1 / p must be at most {MOST_COUNT:g}, or else use a Gamma"
        is_narrow = (self.n <= MOST_COUNT_VARIANCE) | (failures <= MOST_COUNT_VARIANCE * self.p)
        yield is_narrow, f"n or the mean must be at most {MOST_COUNT_VARIANCE:g}, {_OTHERWISE}"

    def _from_free(self, free: dict[str, Any]) -> Self:
        moved = Count._from_free(self, free)
        n = xp.minimum(moved.n, xp.maximum(self.n, 0.99 * MOST_COUNT_VARIANCE))
        return replace(moved, n=n, p=xp.maximum(moved.p, (n + 1) / (n + 0.99 * MOST_COUNT)))

    def _score_below(self, a: Array) -> Array:
        return incomplete_beta.score(self.n, a, _logit(self.p))

    def _log_mass(self, k: Array) -> Array:
        ways = -xp.log(self.n + k) - incomplete_beta.log_beta(self.n, k + 1)
        return ways + self.n * xp.log(self.p) + _xlog1py(k, -self.p)

    def _masses(self, k: Array) -> tuple[Array, Array]:
        return self.n * log(self.p), (self.n + k) * (1 - self.p) / (k + 1)

    def _moments(self) -> Moments:
        n, p, q = self.n, self.p, 1 - self.p
        return Moments(n * q / p, n * q / p**2, (1 + q) / xp.sqrt(n * q), 3 + (6 + p * p / q) / n)

    def _at(self, coordinates: Array, span: Span) -> Self:
        log_mean, log_n = coordinates
        return replace(self, n=xp.exp(log_n), p=sigmoid(log_n - log_mean))

    @classmethod
    def _with_moments(cls, mean: float, sd: float) -> Self:
        if not 0 < mean < sd**2:
            raise InfeasibleError(
                f"A NegativeBinomial's variance is above its positive mean; found {sd**2:g} and "
                f"{mean:g}. Use Poisson or Binomial."
            )
        return cls(mean**2 / (sd**2 - mean), mean / sd**2)
