"""Generating on the host: fixed-shape tiles, spread over threads, copied into one array.

A tile's passes stay in cache, and a few fixed shapes serve every request without a recompile.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import lax

from covary.engine.arrays import in_float64
from covary.engine.compiling import kernel, padded_length
from covary.engine.noise.seeds import split_words
from covary.engine.progress import progress
from covary.engine.run.job import Begun, Job, require_success
from covary.engine.run.memory import allocate
from covary.engine.run.threads import core_count, leave_if_abandoned, map_on_cores
from covary.numerics import Array, part
from covary.numerics.platforms import default_device, platform

_WORTH_PLACING = 1 << 22  # values, beyond which it pays to hand JAX the arrays once for all calls
_LANE_CHOICES = (256, 64, 1, 16, 1024, 4096, 16384, 32768)  # in order of preference

# Costs, in units of one value's work.
_CALL_COST = 20_000
_TURN_COST = 5  # of a compiled loop across lanes; a single lane compiles to a tight loop
_ROW_COST = 2  # of starting a row, in a transpose
_WIDE_COST = 1.1  # of a value beyond 256 lanes, where the rows of a transpose evict one another
_PACED_COSTS = (10, 40)  # of a value: alone, and in lanes that each draw a pace when any needs to


class Tile(NamedTuple):
    lanes: int  # replications
    steps: int
    per_call: int  # the most tiles, along time, that one call makes


def choose_tile(replications: int, steps: int, width: int, shared: float, paced: bool) -> Tile:
    """The shape that covers a request at least cost, for `width` numbers to a step.

    `shared` is the sampler's `_shared_work`, and `paced` whether it is a `PacedSampler`.
    """
    rows, most = max(platform().tile >> (width - 1).bit_length(), 1), platform().tiles_to_a_call
    if not platform().is_cpu:
        return _large_tile(replications, steps, rows, most)

    def cost(tile: Tile) -> float:
        turn = shared + (0.5 if tile.lanes == 1 else _TURN_COST)
        value = _WIDE_COST if tile.lanes > 256 else 1
        value *= _PACED_COSTS[tile.lanes > 1] if paced else 1
        each = tile.steps * (tile.lanes * width * value + turn) + tile.lanes * _ROW_COST
        count = math.ceil(steps / tile.steps)
        calls = 1 + math.ceil(count / tile.per_call)
        return math.ceil(replications / tile.lanes) * (count * each + calls * _CALL_COST)

    shapes = [(lanes, rows // lanes) for lanes in _LANE_CHOICES if lanes <= rows]
    shapes.append((1, max(rows // 16, 1)))  # for a loop of small requests
    # Many lanes take half as many tiles, since a short path would leave most of a buffer unused.
    return min((Tile(n, t, 1 if steps <= t else most >> (n > 1)) for n, t in shapes), key=cost)


def _large_tile(replications: int, steps: int, rows: int, most: int) -> Tile:
    """Lanes cost next to nothing, and steps are taken in turn: so no more than are asked for."""
    lanes = min(padded_length(replications, least=1), rows)
    own = min(padded_length(steps, least=16), 1 << (rows // lanes).bit_length() - 1)
    return Tile(lanes, own, 1 if steps <= own else most)


@kernel("lanes", brief=True)
def _start(job: Job, first: Array, known: Any, lanes: int) -> Begun:
    return job._begin(first, lanes, known)


@kernel("tile", donated="out", hinted=True)
def _advance(
    job: Job, begun: Begun, rows: Array, driven: Any, count: Array, out: Array, tile: Tile
) -> tuple[Any, Array]:
    """`count` tiles, written over `out`. Each has its row of the noise, and of what is `driven`."""
    lanes, state = begun

    def one(i: Array, carry: tuple[Any, Array]) -> tuple[Any, Array]:
        state, out = carry
        (_, state), values = job._advance((lanes, state), rows[i], tile.steps, part(driven, i))
        return state, lax.dynamic_update_slice_in_dim(out, values.astype(float), i * tile.steps, 1)

    return lax.fori_loop(0, count, one, (state, out))


@lru_cache(maxsize=1)
def _spares(shape: tuple[int, ...], device: Any) -> list[Array]:
    """The latest request's buffers, a few for each core. Clearing new ones slows a short one."""
    return []


class Tiles:
    """Replications of one sampler, generated on from where they last stopped."""

    def __init__(
        self,
        job: Job,
        count: int,
        steps: int,
        dtype: np.dtype[Any],
        first: int = 0,
        like: tuple[int, int] | None = None,
    ) -> None:
        """`steps` is how many will be taken at a time, which decides the shape of a tile.

        The replications are those from place `first` in the request. `like` is a count and steps
        to decide the shape instead, so that values are the same to the last digit, however taken.
        """
        far = np.full(job.sampler._value_shape, np.inf)  # so that a kernel serves with ends or none
        low, high = map(np.asarray, job.ends or (-far, far))
        self.job = Job(job.sampler, job.noise, (), None, pace=job.pace, ends=(low, high))
        self.sampler, self.known, self.count, self.dtype = job.sampler, job.known, count, dtype
        self.drive, self.first, self.is_exact = job.drive, first, like is not None
        width = max(math.prod(job.sampler._row_shape), math.prod(job.sampler._value_shape))
        self.tile = choose_tile(
            *(like or (count, steps)), width, job.sampler._shared_work, bool(job.pace)
        )
        if not platform().is_cpu or count * steps * width > _WORTH_PLACING:
            with in_float64():
                self.job = jax.device_put(self.job)
        self.paused: dict[int, Begun] = {}
        span = self.tile.per_call * self.tile.steps
        self.shape = self.tile.lanes, span, *job.sampler._value_shape  # of one call's values
        self.spares = _spares(self.shape, default_device()) if platform().is_cpu else []
        self.done = 0

    def take(self, steps: int, *, last: bool) -> Array:
        """The next `steps` of every replication: whole tiles, unless these are the `last`."""
        out = allocate((self.count, steps, *self.sampler._value_shape), self.dtype)
        groups = range(0, self.count, self.tile.lanes)
        begun = dict(self.paused)
        span, lead = max(steps, 1), 0
        if 0 < len(groups) < core_count() and steps > self.tile.steps and not self.is_exact:
            with in_float64():
                begun = {group: begun.get(group) or self._begin(group) for group in groups}
            span, lead = self._shares(steps, begun[0][1])

        def work(task: tuple[int, int]) -> None:
            group, first = task
            lanes, state = begun.get(group) or self._begin(group)
            block = out[group : group + self.tile.lanes, first : first + span]
            if first and lead:
                unwanted = np.empty((0, lead, *self.shape[2:]))
                state = jax.tree.map(np.zeros_like, state)  # a history may be of any size
                state = self._fill(unwanted, group, (lanes, state), self.done + first - lead)
            state = self._fill(block, group, (lanes, state), self.done + first)
            if not last and first + span >= steps:
                self.paused[group] = lanes, state
            advance(block.size)

        with progress("Sampling", out.size, wanted=out.size > _WORTH_PLACING) as advance:
            map_on_cores(work, [(g, first) for g in groups for first in range(0, steps, span)])
        require_success(self.sampler, out)
        self.done += steps
        return out

    def _begin(self, group: int) -> Begun:
        places = self.first + group + np.arange(self.tile.lanes)
        known = tuple(np.take(own, places, axis=0, mode="clip") for own in self.known)
        return _start(self.job, np.uint32(places[0]), known, lanes=self.tile.lanes)

    def _shares(self, steps: int, state: Any) -> tuple[int, int]:
        """The steps that each core takes of one replication, and how many it first runs through.

        Without a state there are none. A state that is soon forgotten needs one tile.
        """
        tile, lead = self.tile, self.tile.steps if jax.tree.leaves(state) else 0
        if lead and not (steps > 4 * lead * core_count() and self.sampler._forgets(lead)):
            return steps, 0
        most = steps if lead else tile.steps * tile.per_call
        shares = math.ceil(steps / (most * core_count())) * core_count()
        return math.ceil(steps / (shares * tile.steps)) * tile.steps, lead

    def _fill(self, block: Array, group: int, begun: Begun, step: int) -> Any:
        tile, span = self.tile, self.tile.steps * self.tile.per_call
        row = step + self.sampler._skipped_rows
        (lanes, state), pending = begun, None
        for first in range(0, block.shape[1], span):
            leave_if_abandoned()
            target = block[:, first : first + span]
            rows = np.array([split_words(row + first + t) for t in range(0, span, tile.steps)])
            count = math.ceil(target.shape[1] / tile.steps)
            own = rows, self._driven(group, step + first, count), count, self._spare()
            state, values = _advance(self.job, (lanes, state), *own, tile=tile)
            if pending:  # copied while the call just made runs
                self._copy(*pending)
            pending = target, values
        if pending:
            self._copy(*pending)
        return state

    def _driven(self, group: int, step: int, count: int) -> tuple[Array, ...]:
        """The drive's rows for `count` tiles, with a first axis for all that a call may make."""
        if self.drive is None:
            return ()
        tile, found = self.tile, []
        for own in self.drive.rows(
            step, count * tile.steps, self.first + group + np.arange(tile.lanes)
        ):
            found.append(np.zeros((tile.per_call, tile.steps, *own.shape[1:])))
            found[-1][:count] = own.reshape(count, tile.steps, *own.shape[1:])
        return tuple(found)

    def _spare(self) -> Array:
        """A buffer for one call. A new one costs as much to clear as a pass does to fill."""
        with suppress(IndexError):
            if not (found := self.spares.pop()).is_deleted():  # as by a user who frees them all
                return found
        return jax.device_put(np.zeros(self.shape), may_alias=False)

    def _copy(self, target: Array, values: Array) -> None:
        target[...] = np.asarray(values)[: len(target), : target.shape[1]]
        self.spares.append(values)


def tiled_chunks(job: Job, count: int, n: int, size: int, dtype: np.dtype[Any]) -> Iterator[Array]:
    """Arrays of shape (`count`, `size`, …) that make up `n` steps; the last may be shorter."""
    tiles = Tiles(job, count, min(size, n), dtype)
    spare = np.empty((count, 0, *job.sampler._value_shape), dtype)
    for first in range(0, max(n, 1), size):
        wanted = min(size, n - first)
        if spare.shape[1] < wanted:
            whole = math.ceil((wanted - spare.shape[1]) / tiles.tile.steps) * tiles.tile.steps
            fresh = tiles.take(min(whole, n - tiles.done), last=tiles.done + whole >= n)
            spare = np.concatenate([spare, fresh], axis=1) if spare.shape[1] else fresh
        yield np.ascontiguousarray(spare[:, :wanted])
        spare = spare[:, wanted:]
