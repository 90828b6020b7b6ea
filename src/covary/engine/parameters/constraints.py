"""The sets that parameters live in."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from covary.engine.arrays import brief
from covary.errors import CovaryError
from covary.numerics import Array
from covary.numerics.backend import xp


class Constraint(ABC):
    """A set of allowed values, and a smooth map onto it from the real numbers."""

    #: Completes "the parameter must be …".
    description: str
    #: The number of axes of an allowed value.
    ndim: int = 0
    #: What a value that does not hold raises.
    error: ClassVar[type[CovaryError]] = CovaryError

    @abstractmethod
    def holds(self, value: Array) -> Array:
        """One boolean. It must take a NumPy value without calling JAX, and a traced one."""

    def complaint(self, name: str, value: Array) -> str:
        """What is wrong with a concrete value that does not hold."""
        return f"{name} must be {self.description}; found {brief(value)}"

    @abstractmethod
    def to_free(self, value: Array) -> Array:
        """The real numbers that stand for a concrete value."""

    @abstractmethod
    def from_free(self, free: Array, anchor: Array) -> Array:
        """The inverse of `to_free`, in JAX. `anchor` is an allowed value to stay in range of."""


def soft_limit(x: Array, exact: Array, most: Array) -> Array:
    """x itself up to ±`exact`, then bending smoothly so as never to pass ±`most`."""
    excess = xp.maximum(xp.abs(x) - exact, 0)
    bent = xp.sign(x) * (exact + (most - exact) * xp.tanh(excess / (most - exact)))
    return xp.where(excess > 0, bent, x)


class _Real(Constraint):
    description = "finite"

    def holds(self, value: Array) -> Array:
        return abs(value) < np.inf

    def to_free(self, value: Array) -> Array:
        return value

    def from_free(self, free: Array, anchor: Array) -> Array:
        return free


class _NonZero(Constraint):
    description = "finite and not zero"
    reach = (30.0, 40.0)

    def holds(self, value: Array) -> Array:
        return (value != 0) & (abs(value) < np.inf)

    def to_free(self, value: Array) -> Array:
        return np.log(np.abs(value))

    def from_free(self, free: Array, anchor: Array) -> Array:
        # A plain exponential would overflow, or reach zero, for a wild optimiser step.
        return anchor * xp.exp(soft_limit(free - xp.log(xp.abs(anchor)), *self.reach))


class _Positive(_NonZero):
    description = "positive and finite"

    def holds(self, value: Array) -> Array:
        return (value > 0) & (value < np.inf)


class _Shape(_Positive):
    """A positive parameter of a special function, whose table holds over a narrower range."""

    reach = (10.0, 12.0)


class _SignedShape(_NonZero):
    reach = _Shape.reach


@dataclasses.dataclass(frozen=True)
class AtLeast(Constraint):
    """The finite numbers from `low` up."""

    low: float

    @property
    def description(self) -> str:  # type: ignore[override]
        return f"finite and at least {self.low:g}"

    def holds(self, value: Array) -> Array:
        return (value >= self.low) & (value < np.inf)

    def to_free(self, value: Array) -> Array:
        return np.log(np.maximum(value - self.low, 1e-14))

    def from_free(self, free: Array, anchor: Array) -> Array:
        top = jnp.log(jnp.maximum(anchor - self.low, 1))
        return self.low + jnp.exp(jnp.where(free > 0, soft_limit(free, top + 10, top + 12), free))


class _Signed(Constraint):
    description = "from -1 to 1"

    def holds(self, value: Array) -> Array:
        return abs(value) <= 1

    def to_free(self, value: Array) -> Array:
        return PROBABILITY.to_free((1 + value) / 2)

    def from_free(self, free: Array, anchor: Array) -> Array:
        return 2 * PROBABILITY.from_free(free, (1 + anchor) / 2) - 1


class _Probability(Constraint):
    description = "a probability, from 0 to 1"

    def holds(self, value: Array) -> Array:
        return (value >= 0) & (value <= 1)

    def to_free(self, value: Array) -> Array:
        return np.log(np.maximum(value, 1e-300)) - np.log(np.maximum(1 - value, 1e-300))

    def from_free(self, free: Array, anchor: Array) -> Array:
        own = jnp.minimum(jnp.abs(jnp.log(anchor) - jnp.log1p(-anchor)), 700)
        return jax.nn.sigmoid(soft_limit(free, own + 10, own + 15))


class _Numbers(_Real):
    description = "one or more finite numbers"
    ndim = 1

    def holds(self, value: Array) -> Array:
        return (abs(value) < np.inf).all() & (value.size > 0)


class _Weights(Constraint):
    """They are used in proportion, so a gradient step need not keep their sum."""

    description = "finite and not negative, and not all zero"
    ndim = 1

    def holds(self, value: Array) -> Array:
        return ((value >= 0) & (value < np.inf)).all() & (value > 0).any()

    def to_free(self, value: Array) -> Array:
        return np.log(np.maximum(value, 1e-300))

    def from_free(self, free: Array, anchor: Array) -> Array:
        return jax.nn.softmax(free)


class Each(Constraint):
    """A list of numbers, each under one constraint."""

    ndim = 1

    def __init__(self, one: Constraint) -> None:
        self.one, self.description = one, f"each {one.description}"

    def holds(self, value: Array) -> Array:
        return self.one.holds(value).all()

    def to_free(self, value: Array) -> Array:
        return self.one.to_free(value)

    def from_free(self, free: Array, anchor: Array) -> Array:
        return self.one.from_free(free, anchor)


@dataclasses.dataclass(frozen=True)
class _Fixed(Constraint):
    """A parameter that `unconstrained` leaves as it is."""

    description: str
    test: Callable[[Array], Array]
    ndim: int = 0

    def holds(self, value: Array) -> Array:
        return self.test(value)

    def to_free(self, value: Array) -> Array:
        return np.zeros(0)

    def from_free(self, free: Array, anchor: Array) -> Array:
        return anchor


REAL: Constraint = _Real()
POSITIVE: Constraint = _Positive()
SHAPE: Constraint = _Shape()
SIGNED_SHAPE: Constraint = _SignedShape()
NON_ZERO: Constraint = _NonZero()
PROBABILITY: Constraint = _Probability()
SIGNED: Constraint = _Signed()
NUMBERS: Constraint = _Numbers()
WEIGHTS: Constraint = _Weights()
WHOLE: Constraint = _Fixed(
    "a finite whole number above 0", lambda n: (n >= 1) & (n < np.inf) & (n.round() == n)
)
BOUND: Constraint = _Fixed("finite or infinite, not NaN", lambda x: abs(x) <= np.inf)
FIXED: Constraint = _Fixed(REAL.description, REAL.holds)
TABLE: Constraint = _Fixed(NUMBERS.description, NUMBERS.holds, ndim=1)
ROWS: Constraint = _Fixed(NUMBERS.description, NUMBERS.holds, ndim=2)
INDEXES: Constraint = _Fixed(
    "whole numbers from 0 up", lambda n: NUMBERS.holds(n) & (abs(n.round()) == n).all(), ndim=1
)
INDEX_ROWS: Constraint = _Fixed(INDEXES.description, INDEXES.holds, ndim=2)


def require_unit_sum(weights: Array, name: str) -> None:
    """Refuse concrete weights whose sum is not 1, to the rounding of float32."""
    if isinstance(weights, np.ndarray) and abs(weights.sum() - 1) > 1e-6:
        raise CovaryError(f"{name} must sum to 1; found {weights.sum():.8g}.")
