"""The ranges of the gamma and exponential processes' parameters."""

from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from covary.engine.arrays import brief
from covary.engine.limits import MOST_SMALLER_SHAPE
from covary.engine.parameters.constraints import SHAPE, Constraint, UpTo, soft_limit
from covary.errors import CovaryError, InfeasibleError
from covary.numerics import Array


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


#: The shape of a gamma variable, of which beta variables take shares.
THINNED = UpTo(SHAPE, MOST_SMALLER_SHAPE)
