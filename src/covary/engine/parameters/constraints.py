"""The sets that parameters live in."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

import jax
import numpy as np

from covary.engine.arrays import brief
from covary.errors import CovaryError
from covary.numerics import Array, Function, sigmoid, xp
from covary.numerics.backend import primitive

_SHOWN = 6  # values of a list that `brief` shows
_softmax = primitive("softmax")(jax.nn.softmax)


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
        told = f"{name} must be {self.description}; found {brief(value)}"
        if np.size(value) <= _SHOWN or not (faulty := np.flatnonzero(~np.isfinite(value))).size:
            return told
        return f"{told}, with {len(faulty):,} missing or infinite, the first at place {faulty[0]}"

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


@dataclasses.dataclass(frozen=True)
class Set(Constraint):
    """One given by its three functions. Without the two maps, an optimiser leaves it as it is."""

    description: str
    test: Function
    out: Function = lambda value: np.zeros(0)
    back: Callable[[Array, Array], Array] = lambda free, anchor: anchor
    ndim: int = 0

    def holds(self, value: Array) -> Array:
        return self.test(value)

    def to_free(self, value: Array) -> Array:
        return self.out(value)

    def from_free(self, free: Array, anchor: Array) -> Array:
        return self.back(free, anchor)


def _is_finite(value: Array) -> Array:
    return abs(value) < np.inf


def _by_logarithm(description: str, test: Function, *reach: float) -> Set:
    def back(free: Array, anchor: Array) -> Array:
        # A plain exponential would overflow, or reach zero, for a wild optimiser step.
        return anchor * xp.exp(soft_limit(free - xp.log(xp.abs(anchor)), *reach))

    return Set(description, lambda x: test(x) & _is_finite(x), lambda x: np.log(np.abs(x)), back)


def _logit(p: Array) -> Array:
    return np.log(np.maximum(p, 1e-300)) - np.log(np.maximum(1 - p, 1e-300))


def _probability(free: Array, anchor: Array) -> Array:
    own = xp.minimum(xp.abs(xp.log(anchor) - xp.log1p(-anchor)), 700)
    return sigmoid(soft_limit(free, own + 10, own + 15))


def at_least(low: float) -> Set:
    """The finite numbers from `low` up."""

    def back(free: Array, anchor: Array) -> Array:
        top = xp.log(xp.maximum(anchor - low, 1))
        return low + xp.exp(xp.where(free > 0, soft_limit(free, top + 10, top + 12), free))

    maps = lambda x: np.log(np.maximum(x - low, 1e-14)), back
    return Set(f"finite and at least {low:g}", lambda x: (x >= low) & (x < np.inf), *maps)


@dataclasses.dataclass(frozen=True)
class UpTo(Constraint):
    """Another, as far as the size beyond which a family's formulas lose their digits."""

    inner: Constraint
    most: float

    @property
    def description(self) -> str:  # type: ignore[override]
        return f"{self.inner.description}, and at most {self.most:g}"

    def holds(self, value: Array) -> Array:
        return self.inner.holds(value) & (value <= self.most)

    def complaint(self, name: str, value: Array) -> str:
        if not self.inner.holds(value):
            return self.inner.complaint(name, value)
        return f"{name} must be at most {self.most:g}, to keep its digits; found {value:g}"

    def to_free(self, value: Array) -> Array:
        return self.inner.to_free(value)

    def from_free(self, free: Array, anchor: Array) -> Array:
        return xp.minimum(self.inner.from_free(free, anchor), xp.maximum(anchor, 0.99 * self.most))


def each(one: Constraint) -> Set:
    """A list of numbers, each under one constraint."""
    maps = one.to_free, one.from_free
    return Set(f"each {one.description}", lambda x: one.holds(x).all(), *maps, ndim=1)


REAL = Set("finite", _is_finite, lambda x: x, lambda free, _: free)
POSITIVE = _by_logarithm("positive and finite", lambda x: x > 0, 30.0, 40.0)
NON_ZERO = _by_logarithm("finite and not zero", lambda x: x != 0, 30.0, 40.0)
# Parameters of a special function, whose table holds over a narrower range.
SHAPE = _by_logarithm(POSITIVE.description, POSITIVE.holds, 10.0, 12.0)
SIGNED_SHAPE = _by_logarithm(NON_ZERO.description, NON_ZERO.holds, 10.0, 12.0)
PROBABILITY = Set("a probability, from 0 to 1", lambda p: (p >= 0) & (p <= 1), _logit, _probability)
SIGNED = Set(
    "from -1 to 1",
    lambda x: abs(x) <= 1,
    lambda x: _logit((1 + x) / 2),
    lambda free, anchor: 2 * _probability(free, (1 + anchor) / 2) - 1,
)
WEIGHTS = Set(  # they are used in proportion, so a gradient step need not keep their sum
    "finite and not negative, and not all zero",
    lambda x: ((x >= 0) & (x < np.inf)).all() & (x > 0).any(),
    lambda x: np.log(np.maximum(x, 1e-300)),
    lambda free, _: _softmax(free),
    ndim=1,
)
TABLE = Set("one or more finite numbers", lambda x: _is_finite(x).all() & (x.size > 0), ndim=1)
NUMBERS = dataclasses.replace(TABLE, out=REAL.out, back=REAL.back)
ROWS = dataclasses.replace(TABLE, ndim=2)
FIXED = Set(REAL.description, REAL.holds)
BOUND = Set("finite or infinite, not NaN", lambda x: abs(x) <= np.inf)
WHOLE = Set("a finite whole number above 0", lambda n: (n >= 1) & (n < np.inf) & (n.round() == n))
INDEXES = Set(
    "whole numbers from 0 up", lambda n: TABLE.holds(n) & (abs(n.round()) == n).all(), ndim=1
)
INDEX_ROWS = dataclasses.replace(INDEXES, ndim=2)


def require_unit_sum(weights: Array, name: str) -> None:
    """Refuse concrete weights whose sum is not 1, to the rounding of float32."""
    if isinstance(weights, np.ndarray) and abs(weights.sum() - 1) > 1e-6:
        raise CovaryError(f"{name} must sum to 1; found {weights.sum():.8g}.")
