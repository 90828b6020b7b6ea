"""What the gamma and exponential processes share."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, final

import jax
import jax.numpy as jnp
import numpy as np

from covary.engine.arrays import brief, is_traced
from covary.engine.constraints import Constraint, soft_limit
from covary.engine.model import Model
from covary.engine.sampler import Sampler
from covary.errors import CovaryError, DataError, InfeasibleError
from covary.numerics import Array
from covary.numerics.passes import tight_scan
from covary.processes.lags import as_lags
from covary.processes.sampled import sampled_correlation


class Linear(Model):
    """A positive process whose mean, given the past, is linear in it."""

    _labels: ClassVar[dict[str, str]] = {"average": "mean"}

    @abstractmethod
    def _pearson(self, lags: Array) -> Array:
        """The correlations at a vector of lags, which come as floats."""

    def correlation(self, lags: Any, *, measure: str = "pearson") -> Array:
        """What the process delivers at each of `lags`. A rank measure is an estimate."""
        lags = as_lags(lags)
        if not (isinstance(measure, str) and measure == "pearson"):
            return sampled_correlation(self, lags, measure)
        found = self._evaluate(_pearson, lags.ravel().astype(float))
        return found.reshape(lags.shape + self._value_shape * 2)[()]


@jax.jit
def _pearson(model: Linear, lags: Array) -> Array:
    return model._pearson(lags)


def power(base: Array, exponent: Array) -> Array:
    """With 0⁰ = 1, and a finite gradient there."""
    return jnp.where(exponent == 0, 1, base ** jnp.maximum(exponent, 1))


@dataclass(frozen=True)
class Within(Constraint):
    """From 0 to `high`, which is allowed if the range is `closed`."""

    high: float = 1.0
    closed: bool = False

    @property
    def description(self) -> str:  # type: ignore[override]
        return f"from 0 to {self.high:g}" if self.closed else f"at least 0 and below {self.high:g}"

    def holds(self, value: Array) -> Array:
        return (value >= 0) & (value <= self.high if self.closed else value < self.high)

    def to_free(self, value: Array) -> Array:
        return np.log(np.maximum(value, 1e-14)) - np.log(np.maximum(self.high - value, 1e-14))

    def from_free(self, free: Array, anchor: Array) -> Array:
        own = -jnp.log(jnp.maximum(self.high - anchor, 1e-14))
        held = jnp.where(free > 0, soft_limit(free, own + 1e-9 + 8 * (own < 20), own + 10), free)
        return self.high * jax.nn.sigmoid(held)


class Reachable(Within):
    """The correlations that a family can have."""

    error: ClassVar[type[CovaryError]] = InfeasibleError

    def complaint(self, name: str, value: Array) -> str:
        return (
            f"{name} must be {self.description}, which is all that this family reaches; found "
            f"{brief(value)}. For other correlations, use ARTA with the same marginal"
        )


def from_last(sampler: Sampler, history: Array) -> tuple[Sampler, tuple[Array, ...]]:
    """`_resumed` for a Markov process whose state is its last value."""
    if not history.shape[1]:
        return sampler, ()
    last = history[:, -1, 0]
    if not is_traced(last) and (bad := last[~((last >= 0) & (last < np.inf))]).size:
        raise DataError(f"history must end in a finite value of at least 0; found {bad[0]:g}.")
    return _Continued(sampler), (last,)


@final
class _Continued(Sampler):
    inner: Sampler

    @property
    def _row_shape(self) -> tuple[int, ...]:
        return self.inner._row_shape

    def _start(self, noise: Array, *known: Array) -> Any:
        return known[0]

    def _advance(self, state: Any, noise: Array) -> tuple[Any, Array]:
        return self.inner._advance(state, noise)


def recurrence(state: Array, slopes: Array, innovations: Array) -> tuple[Array, Array]:
    """Xₜ = slopeₜ · Xₜ₋₁ + innovationₜ: the last value, and all of them."""
    return tight_scan(lambda x, own: (own[0] * x + own[1],) * 2, state, (slopes, innovations))


def smaller_root(rho: Array) -> Array:
    """The θ ≤ ½ with θ(1 − θ) = `rho`."""
    return 2 * rho / (1 + jnp.sqrt(1 - 4 * rho))
