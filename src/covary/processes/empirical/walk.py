"""Generating from a record's states, and the probability of a path through them."""

from functools import partial
from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax

from covary.copulas.cells.grid import Boxes
from covary.engine.hooks import UniformSampler, Wide
from covary.marginals.columns import Columns
from covary.numerics import Array, part, take, tight_scan
from covary.processes.empirical.trace import States


@final
class Walk(UniformSampler, Wide):
    """The state is a run of sorted places. A step picks one, and goes on as the record did there.

    The first run is the whole record, so the path is stationary from its start.
    """

    keys: Array  # as in `States`
    first: Array  # this and the rest describe the place that follows each
    count: Array
    boxes: Boxes
    columns: Columns
    single: bool = eqx.field(static=True)

    @classmethod
    def of(cls, states: States, following: Array, boxes: Boxes, columns: Columns) -> "Walk":
        after = following.astype(jnp.int32)[states.places]
        order = jnp.argsort(states.places)[after]
        own = part(boxes, after)
        single = own.width.shape[1] == 1
        return cls(states.keys, states.first[order], states.count[order], own, columns, single)

    _choices = 1

    @property
    def _value_shape(self) -> tuple[int, ...]:
        return () if self.single else self.boxes.width.shape[1:]

    def _start(self, noise: Array, *known: Array) -> Any:
        return known or (jnp.int32(0), jnp.int32(len(self.first)))

    def _from_uniforms(self, state: Any, below: Array, above: Array) -> tuple[Any, Array]:
        def step(state: tuple[Array, Array], u: Array) -> tuple[tuple[Array, Array], Array]:
            first, count = state
            place = first + jnp.minimum((u * count).astype(jnp.int32), count - 1)
            return (take(self.first, place), take(self.count, place)), place

        state, places = tight_scan(step, state, below[:, 0])
        x = self.columns.from_normal(self.boxes.scores(places, below[:, 1:], above[:, 1:]))
        return state, x[:, 0] if self.single else x


@jax.jit
def nearest_states(keys: Array, wanted: Array) -> tuple[Array, Array, Array]:
    """For each row of bins, the run of the states that begin most like it, and how far off."""
    keys = keys[:, : wanted.shape[1]]

    def one(row: Array) -> tuple[Array, Array, Array]:
        distances = jnp.abs(keys - row[None]).sum(axis=1)
        first = jnp.argmin(distances).astype(jnp.int32)
        return first, (keys == keys[first][None]).all(axis=1).sum(dtype=jnp.int32), distances[first]

    return lax.map(one, wanted)


def log_chance(boxes: Array, following: Array, window: int, path: Array) -> Array:
    """The log probability of a path of cells, from how long a match of it ends at each place."""
    before = jnp.argsort(following)

    def step(matched: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
        cell, memory = inputs
        longer = jnp.where((boxes == cell[None]).all(axis=1), matched[before] + 1, 0)
        count = partial(jnp.sum, dtype=float)
        return longer, jnp.log(count(longer > memory) / jnp.maximum(count(matched >= memory), 1))

    memory = jnp.minimum(jnp.arange(len(path)), window - 1)
    return lax.scan(step, jnp.zeros(len(boxes), jnp.int32), (path, memory))[1].sum()
