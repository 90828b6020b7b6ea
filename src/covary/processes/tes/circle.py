"""Walking round the circle, and the density of what is seen of it."""

from typing import Any, final

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax

from covary.engine.hooks import UniformSampler
from covary.marginals.base import ScoreMap
from covary.numerics import Array, count_below, normal, take, tight_scan
from covary.numerics.intervals import into_interval


@final
class Circle(UniformSampler):
    """The state is the point, and whether the last step saw it reflected."""

    marginal: ScoreMap
    edges: Array
    totals: Array  # the innovation's cdf at them
    stitching: Array
    alternates: bool = eqx.field(static=True)

    _start_rows = 3  # for the stitched point, its side of the fold, and the parity

    def _start(self, noise: Array, *known: Array) -> Any:
        height = normal.cdf(into_interval(noise[0], *known[0]) if known else noise[0])
        # Without a history the height is uniform, and so then is the point.
        rising, falling = self._points(height)
        unfolded = jnp.where(normal.cdf(noise[1]) < self.stitching, rising, falling)
        seen = unfolded if known else height
        reflected = (noise[2] > 0) & self.alternates
        return jnp.where(reflected, 1 - seen, seen), reflected

    def _points(self, height: Array) -> tuple[Array, Array]:
        """The two that the stitching takes to this height."""
        return self.stitching * height, 1 - (1 - self.stitching) * height

    def _from_uniforms(self, state: Any, below: Array, above: Array) -> tuple[Any, Array]:
        piece = count_below(self.totals[1:-1], below)
        masses = jnp.diff(self.totals)
        slopes = jnp.diff(self.edges) / jnp.where(masses > 0, masses, 1)
        moves = take(self.edges, piece) + take(slopes, piece) * (below - take(self.totals, piece))

        def step(point: Array, move: Array) -> tuple[Array, Array]:
            return (point + move - jnp.floor(point + move),) * 2

        point, u = tight_scan(step, state[0], moves)
        if self.alternates:
            u = jnp.where((np.arange(len(u)) % 2 == 0) ^ state[1], 1 - u, u)
        end, rising = jnp.minimum(u, 1 - jnp.finfo(u.dtype).epsneg), u < self.stitching
        eps = jnp.finfo(u.dtype).eps
        width = jnp.maximum(jnp.where(rising, self.stitching, 1 - self.stitching), eps)
        sides = jnp.where(rising, u, 1 - u), jnp.abs(end - self.stitching)
        # A point that rounding puts on the fold stays a step from it, where the value is finite.
        z = normal.quantile_of_sides(*(jnp.maximum(s, eps / 4) / width for s in sides))
        mirrored = state[1] ^ (self.alternates & (len(u) % 2 == 1))
        return (point, mirrored), self.marginal._from_normal(z)


def log_density(circle: Circle, heights: Array) -> Array:
    """That of a path of stitched points, summed over their hidden sides and the parity."""
    seen = jnp.stack(circle._points(heights), axis=1)
    sides = jnp.stack([circle.stitching, 1 - circle.stitching])
    densities = jnp.append(jnp.diff(circle.totals) / jnp.diff(circle.edges), 0)

    def step(chances: Array, points: Array) -> tuple[Array, Array]:
        moves = circle.edges[0] + (points[1][None] - points[0][:, None] - circle.edges[0]) % 1
        of_moves = take(densities, count_below(circle.edges[1:], moves))
        chances = (chances[:, None] * of_moves).sum(0) * sides
        return chances / jnp.where(chances.sum() > 0, chances.sum(), 1), jnp.log(chances.sum())

    def path(points: Array) -> Array:
        return lax.scan(step, sides, jnp.stack([points[:-1], points[1:]], axis=1))[1].sum()

    if not circle.alternates:
        return path(seen)
    odd = np.arange(len(seen))[:, None] % 2 == 1
    return jnp.logaddexp(*(path(jnp.where(own, 1 - seen, seen)) for own in (odd, ~odd))) - np.log(2)
