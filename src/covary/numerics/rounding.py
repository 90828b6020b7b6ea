"""Rounding to an even grid, in JAX."""

from typing import final

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax

from covary.numerics.backend import Array


@final
class Rounding(eqx.Module):
    """To the values `offset` + k·`step`, for whole k."""

    step: Array
    offset: Array | None

    def at(self, place: Array) -> Array:
        return place * self.step if self.offset is None else self.offset + place * self.step

    def place(self, x: Array) -> Array:
        """The inverse of `at`, which is whole for a value of the grid, in either precision."""
        place = (x if self.offset is None else x - self.offset) / self.step
        nearest = jnp.round(place)
        near = jnp.abs(place - nearest) <= 1e-11 + 8 * jnp.finfo(x.dtype).eps * jnp.abs(place)
        single = lax.reduce_precision(self.at(nearest), exponent_bits=8, mantissa_bits=23) == x
        return jnp.where(near | single, nearest, place)

    def multiple(self, x: Array) -> Array:
        if self.offset is None:
            return jnp.ceil(x / self.step - 0.5) + 0.0  # adding zero removes a negative zero
        # A tie goes up, so that values from 0 on give 0.5 and never −0.5.
        return jnp.floor((x - self.offset) / self.step + (0.5 + 4 * jnp.finfo(x.dtype).eps))

    def value(self, multiple: Array) -> Array:
        """A value as it would be typed: 3 × 0.1 is not 0.3, but 3 / 10 is."""
        parts = jnp.stack([self.step, 0 * self.step if self.offset is None else self.offset])
        units = jnp.append(jnp.maximum(jnp.round(1 / self.step), 1), 10.0 ** np.arange(1, 7))
        scaled = units[:, None] * parts[None]
        whole = jnp.abs(scaled - jnp.round(scaled)) <= 4 * jnp.finfo(parts.dtype).eps * abs(scaled)
        first, found = jnp.argmax(whole.all(axis=1)), whole.all(axis=1).any()
        step, offset = jnp.where(found, jnp.round(scaled[first]), parts)
        numerator = multiple * step + offset
        # A divisor that varies keeps XLA from multiplying by the reciprocal instead.
        return numerator / jnp.where(found & (numerator != 0), units[first], 1)

    def nearest(self, x: Array, *, smooth: bool) -> Array:
        """If `smooth`, its derivative is that of x."""
        fixed, own = lax.stop_gradient((x, self))
        rounded = own.value(own.multiple(fixed))
        return rounded + jnp.where(jnp.isinf(x), 0, x - fixed) if smooth else rounded
