"""A grid whose bins are as wide as the probability in them, so that its marginals are uniform."""

from typing import final

import equinox as eqx
import jax
import jax.numpy as jnp

from covary.numerics import Array, count_below, normal, take


def edges_of(boxes: Array, weights: Array, bins: int) -> Array:
    """Each column's, from 0 to 1, for cells whose rows of `boxes` give their bins."""
    index, columns = boxes.astype(jnp.int32), jnp.arange(boxes.shape[1])
    shares = jnp.zeros((len(columns), bins + 1)).at[columns[None], index + 1].add(weights[:, None])
    totals = jnp.cumsum(shares, axis=1)
    return totals / totals[:, -1:]


def bins_at(edges: Array, u: Array) -> Array:
    """The bins of one point. A bin holds its upper edge, to within rounding."""
    limits = jnp.finfo(u.dtype)
    inside = jnp.clip(u * (1 - 64 * limits.eps), limits.tiny, 1)
    return jax.vmap(count_below)(edges[:, 1:], inside)


@final
class Boxes(eqx.Module):
    """For each cell and column: the length below its bin, of it, and above it."""

    below: Array
    width: Array
    above: Array

    @classmethod
    def of(cls, boxes: Array, edges: Array) -> "Boxes":
        index, columns = boxes.astype(jnp.int32), jnp.arange(boxes.shape[1])[None]
        low, high = edges[columns, index], edges[columns, index + 1]
        return cls(low, high - low, 1 - high)

    def point(self, cell: Array, below: Array) -> Array:
        """Uniforms in each of these cells."""
        return take(self.below, cell) + take(self.width, cell) * below

    def scores(self, cell: Array, below: Array, above: Array) -> Array:
        """Those of `point`."""
        rest = take(self.above, cell) + take(self.width, cell) * above
        return normal.quantile_of_sides(self.point(cell, below), rest)
