"""Finding and taking entries of arrays, and of stacked pytrees."""

from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from covary.numerics.backend import Array


def take(array: Array, index: Array) -> Array:
    """`array[index]`, without the checks that slow a lookup."""
    return jnp.asarray(array).at[index].get(mode="clip", wrap_negative_indices=False)


def count_below(ordered: Array, x: Array) -> Array:
    """How many of `ordered` are below x: `searchsorted`, as a search that vectorises."""
    count = jnp.zeros(jnp.shape(x), jnp.int32)
    for bit in reversed(range(len(ordered).bit_length())):
        count = jnp.where(take(ordered, count + ((1 << bit) - 1)) < x, count + (1 << bit), count)
    return jnp.minimum(count, len(ordered))


def part(stack: Any, index: Any) -> Any:
    """One member, or a slice, of a pytree whose leaves share a leading axis."""
    return jax.tree.map(lambda leaf: leaf[index], stack)


def stacked(members: Iterable[Any]) -> Any:
    """Concrete pytrees of one structure as one, with a leading axis."""
    return jax.tree.map(lambda *leaves: np.array(leaves), *members)
