"""The map from noise to values, in the form that the engine runs."""

import re
from abc import abstractmethod
from collections.abc import Callable
from types import MethodType
from typing import TYPE_CHECKING, Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax

from covary.engine.noise import normals, uniforms
from covary.engine.threefry import Words
from covary.errors import CovaryError
from covary.numerics import Array, normal


class Sampler(eqx.Module):
    """One replication's map from noise to values: a start, then steps.

    Noise has one row per step. Independent draws have no state, and need only `_advance`.
    """

    #: What a NaN among concrete values means, if a user's function can cause one.
    _failure: ClassVar[str | None] = None

    if not TYPE_CHECKING:

        def __getattribute__(self, name: str) -> Any:
            # Equinox wraps each bound method in a pytree, which takes longer than most hooks do.
            found = object.__getattribute__(self, name)
            public_method = type(found) is MethodType and name[0] != "_"
            return super().__getattribute__(name) if public_method else found

    @property
    def _row_shape(self) -> tuple[int, ...]:
        """The shape of one step's noise."""
        return ()

    @property
    def _value_shape(self) -> tuple[int, ...]:
        """The shape of one step's value."""
        return ()

    @property
    def _start_rows(self) -> int:
        """How many of the first rows of noise `_start` reads."""
        return 0

    @property
    def _skipped_rows(self) -> int:
        """How many rows come before the first step's: by default, those that `_start` read."""
        return self._start_rows

    @property
    def _broadcasts(self) -> bool:
        """Whether `_advance` works as it is on a state, noise and values with one more, last axis.

        Under `vmap` a lookup moves that axis first, and each move is a pass through memory.
        """
        return False

    @property
    def _state_axes(self) -> Any:
        """For each part of the state, the axis of its replications; None if all have the same."""
        return 0

    def _start(self, noise: Array, *known: Array) -> Any:
        """The state before the first step: stationary, unless a history makes some `known`."""
        return ()

    def _forgets(self, steps: int) -> bool:
        """Whether a state of zeros gives the same path after so many steps: cores can share it."""
        return False

    def _step(self, state: Any, noise: Array) -> tuple[Any, Array]:
        """The next state and one value, from one row of noise."""
        raise NotImplementedError(f"{type(self).__name__} must define _step or _advance.")

    def _advance(self, state: Any, noise: Array) -> tuple[Any, Array]:
        """Many steps at once. Override it to keep elementwise work out of the loop."""
        return lax.scan(self._step, state, noise)


class UniformSampler(Sampler):
    """A map whose steps want uniforms. The engine then skips the way to normals and back."""

    @abstractmethod
    def _from_uniforms(self, state: Any, below: Array, above: Array) -> tuple[Any, Array]:
        """`_advance`, from the noise's u and 1 − u. Each is accurate where it is small."""

    def _advance(self, state: Any, noise: Array) -> tuple[Any, Array]:
        return self._from_uniforms(state, normal.cdf(noise), normal.cdf(-noise))


class KeyedSampler(Sampler):
    """A map whose noise has no fixed size. Each step gets a key, from which `tails_at` draws.

    Its hooks take all replications at once, along the last axis of the keys.
    """

    _start_rows = 1

    def _start_from_keys(self, keys: Words, *known: Array) -> Any:
        return ()

    @abstractmethod
    def _from_keys(self, state: Any, keys: Words) -> tuple[Any, Array]:
        """`_advance`, from a row of keys for each step. The values have the replications first."""


def require_fixed_noise(sampler: Sampler, call: str) -> None:
    """Refuse `call` for a `KeyedSampler`."""
    if isinstance(sampler, KeyedSampler):
        raise CovaryError(
            f"{call} is undefined for Rejection and Gibbs, whose noise has no fixed size."
        )


def require_success(sampler: Sampler, values: Array) -> None:
    """Raise the sampler's `_failure`, if its concrete values show it."""
    if sampler._failure and (values != values).any():
        raise CovaryError(sampler._failure)


class MixedPrecisionError(CovaryError, TypeError):
    """A user's function holds arrays that were made in JAX's default precision."""


def user_function(function: Callable[..., Any], name: str, *arguments: Any) -> Any:
    """Its result for traced arguments."""
    try:
        return function(*arguments)
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        raise CovaryError(
            f"{name} must be a JAX function, with jax.numpy, lax.scan and jnp.where in place of "
            "NumPy, loops and if."
        ) from error
    except TypeError as error:
        if not re.search(r"(?s)(?=.*(float|int|f|i)32)(?=.*(float|int|f|i)64)", str(error)):
            raise
        raise MixedPrecisionError(
            f"{name} mixes arrays of 32 bits with its inputs, which have 64. Make those arrays "
            "inside it, or with NumPy, or cast them, as in start.astype(x.dtype)."
        ) from error


def run_path(sampler: Sampler, noise: Array) -> Array:
    """The values of one whole replication."""
    missing = max(sampler._start_rows - len(noise), 0)  # they cannot affect so short a path
    padding = [(0, missing)] + [(0, 0)] * (noise.ndim - 1)
    state = sampler._start(jnp.pad(noise[: sampler._start_rows], padding))
    return sampler._advance(state, noise[sampler._skipped_rows :])[1]


def start_lanes(sampler: Sampler, noise: Array, known: tuple[Array, ...]) -> Any:
    """`_start` for noise whose last axis counts replications, as the first does in `known`."""
    return jax.vmap(sampler._start, (-1, *[0] * len(known)), sampler._state_axes)(noise, *known)


def advance_lanes(sampler: Sampler, state: Any, tails: Array) -> tuple[Any, Array]:
    """`_advance` for `Noise.tails`, whose last axis counts replications, as the values' first."""
    axes = sampler._state_axes
    if isinstance(sampler, UniformSampler):
        return jax.vmap(sampler._from_uniforms, (axes, -1, -1), (axes, 0))(state, *uniforms(tails))
    if sampler._broadcasts:
        state, values = sampler._advance(state, normals(tails))
        return state, jnp.moveaxis(values, -1, 0)
    return jax.vmap(sampler._advance, (axes, -1), (axes, 0))(state, normals(tails))
