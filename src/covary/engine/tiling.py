"""Generating on the host: fixed-shape tiles, spread over threads, copied into one array.

A tile's passes stay in cache, and a few fixed shapes serve every request without a recompile.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from covary.engine import noise
from covary.engine.arrays import in_float64
from covary.engine.compiling import kernel, on_cpu
from covary.engine.memory import allocate
from covary.engine.sampler import Sampler, advance_lanes, start_lanes
from covary.engine.seeds import split_words
from covary.engine.threads import map_on_cores
from covary.numerics import Array

_CPU_TILE = 1 << 16  # values: half a megabyte, within a core's cache
_ACCELERATOR_TILE = 1 << 24
_LANE_CHOICES = (256, 64, 1, 16, 2048, 16384)  # in order of preference
_STEP_COST = 25  # of one turn of a compiled loop over lanes, in values

# Three kernels rather than one: fused, the generator and the quantile make a chain too long for a
# CPU to overlap. The first two also serve every model.
_tails = kernel("count")(noise.signed_tails)
_normals = kernel()(noise.normals)
_advance = kernel()(advance_lanes)


@kernel()
def _start(sampler: Sampler, keys: Any) -> Any:
    return start_lanes(sampler, noise.start_noise(keys, sampler._start_rows))


class Tile(NamedTuple):
    lanes: int
    steps: int


def choose_tile(replications: int, steps: int, width: int) -> Tile:
    """The shape that covers a request at least cost, for `width` numbers to a step."""
    rows = max((_CPU_TILE if on_cpu() else _ACCELERATOR_TILE) >> (width - 1).bit_length(), 1)

    def cost(tile: Tile) -> float:
        count = math.ceil(replications / tile.lanes) * math.ceil(steps / tile.steps)
        turn = 1 if tile.lanes == 1 else _STEP_COST  # a single lane compiles to a tight loop
        # A row of values shorter than a few cache lines is slow to copy.
        return count * (tile.steps * (tile.lanes * width + turn) + tile.lanes * _STEP_COST)

    return min((Tile(n, rows // n) for n in _LANE_CHOICES if n <= rows), key=cost)


class Tiles:
    """Replications of one sampler, generated on from where they last stopped."""

    def __init__(
        self, sampler: Sampler, key: Array, numbers: range, steps: int, dtype: np.dtype[Any]
    ) -> None:
        """`steps` is how many will be taken at a time, which decides the shape of a tile."""
        with in_float64():
            self.sampler = jax.device_put(sampler)
        self.key, self.numbers, self.dtype = key, numbers, dtype
        width = max(math.prod(sampler._row_shape), math.prod(sampler._value_shape))
        self.tile = choose_tile(len(numbers), steps, width)
        self.states: dict[int, Any] = {}
        self.done = 0

    def take(self, steps: int, *, last: bool) -> Array:
        """The next `steps` of every replication: whole tiles, unless these are the `last`."""
        out = allocate((len(self.numbers), steps, *self.sampler._value_shape), self.dtype)
        # Without a state to hand on, the steps of one replication can be shared out too.
        stateless = self.sampler._start_rows == 0 and not self._has_state()
        span = 8 * self.tile.steps if stateless else max(steps, 1)
        groups = range(0, len(self.numbers), self.tile.lanes)
        tasks = [(group, first) for group in groups for first in range(0, steps, span)]

        def work(task: tuple[int, int]) -> None:
            group, first = task
            block = out[group : group + self.tile.lanes, first : first + span]
            state = self._fill(block, group, self.done + first)
            if not last:
                self.states[group] = state

        map_on_cores(work, tasks)
        self.done += steps
        return out

    def _has_state(self) -> bool:
        with in_float64():
            return bool(jax.tree.leaves(_start(self.sampler, self._keys(0))))

    def _keys(self, group: int) -> Any:
        numbers = self.numbers[group:]
        return noise.keys_for(self.key, numbers, self.tile.lanes, self.sampler._row_shape)

    def _fill(self, block: Array, group: int, step: int) -> Any:
        keys = self._keys(group)
        state = self.states[group] if group in self.states else _start(self.sampler, keys)
        row = step + self.sampler._skipped_rows
        for first in range(0, block.shape[1], self.tile.steps):
            tails = _tails(keys, split_words(row + first), count=self.tile.steps)
            state, values = _advance(self.sampler, state, _normals(tails))
            target = block[:, first : first + self.tile.steps]
            target[...] = np.asarray(values)[: len(target), : target.shape[1]]
        return state


def tiled_chunks(
    sampler: Sampler, key: Array, numbers: range, n: int, size: int, dtype: np.dtype[Any]
) -> Iterator[Array]:
    """Arrays of shape (replications, `size`, …) that make up `n` steps; the last may be shorter."""
    tiles = Tiles(sampler, key, numbers, min(size, n), dtype)
    spare = np.empty((len(numbers), 0, *sampler._value_shape), dtype)
    for first in range(0, max(n, 1), size):
        wanted = min(size, n - first)
        if spare.shape[1] < wanted:
            whole = math.ceil((wanted - spare.shape[1]) / tiles.tile.steps) * tiles.tile.steps
            fresh = tiles.take(min(whole, n - tiles.done), last=tiles.done + whole >= n)
            spare = np.concatenate([spare, fresh], axis=1) if spare.shape[1] else fresh
        yield np.ascontiguousarray(spare[:, :wanted])
        spare = spare[:, wanted:]
