"""The arrivals within a duration, whose number is not known in advance."""

import dataclasses
import math
from bisect import bisect_left
from collections.abc import Iterator
from datetime import timedelta
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from covary.engine.arrays import as_number, brief, widened
from covary.engine.limits import MOST_ARRIVALS, MOST_VALUES, require_at_most
from covary.engine.noise.lanes import later
from covary.engine.noise.seeds import split_words
from covary.engine.run.job import Job
from covary.engine.run.memory import require_memory
from covary.engine.run.threads import core_count, map_on_cores
from covary.engine.run.tiles import Tiles
from covary.errors import CovaryError
from covary.numerics import Array
from covary.processes.arrivals.inversion import Cyclic
from covary.processes.arrivals.plain import Times

_PIECE = 1 << 22  # values that are held at once, where they need not all be
_TRACED_PIECE = 256  # arrivals of each replication


def as_duration(value: Any, name: str, *, dated: bool = True, positive: bool = False) -> float:
    """A number from 0 up; or if time is in seconds, a `timedelta` too."""
    if dated and isinstance(value, timedelta | np.timedelta64):
        value = np.timedelta64(value) / np.timedelta64(1, "s")
    if isinstance(value, str | timedelta | np.timedelta64):
        allowed = "a number of seconds, or a timedelta" if dated else "a number, in the rates' unit"
        raise CovaryError(f"{name} must be {allowed}; found {brief(value)}.")
    if (length := as_number(value, name)) < 0 or (positive and not length):
        raise CovaryError(f"{name} must be positive; found {brief(value)}.")
    return length


def require_few(count: float, duration: float) -> None:
    """Refuse a duration that holds so many arrivals."""
    if count > MOST_ARRIVALS:
        raise CovaryError(
            f"A duration of {duration:g} holds about {count:.2g} arrivals, and the limit is "
            f"{MOST_ARRIVALS:,} to a replication. Check that it is in the rates' unit of time."
        )


def pieces(job: Job, count: int, duration: float, expected: float, *, whole: bool) -> Iterator[Any]:
    """Arrays of shape (replications, arrivals, 1 + marks), until every time has passed `duration`.

    The times stand first, in place of the gaps. If they are wanted `whole`, one is mostly enough.
    """
    width, spread = math.prod(job.sampler._value_shape), math.sqrt(2 * math.log(count + 1)) + 2
    wanted = expected + spread * math.sqrt(expected) + 8
    most = wanted if whole else min(wanted, _PIECE / (count * width))
    require_memory(math.ceil(count * width * most), np.dtype(float))
    if isinstance(own := job.sampler, Cyclic) and not (own.marks or own.spacing):
        job = dataclasses.replace(job, sampler=Times.of(own))
    tiles = Tiles(job, count, math.ceil(most), np.dtype(float))
    now, unit = np.zeros(count), tiles.tile.steps
    while now.min() < duration:
        left = min(most, wanted * max(1.1 - now.min() / duration, 0.1) if tiles.done else most)
        values = tiles.take(math.ceil(left / unit) * unit, last=False).reshape(count, -1, width)
        if not isinstance(job.sampler, Times):
            values[:, 0, 0] += now
            np.cumsum(values[..., 0], axis=1, out=values[..., 0])
        now = values[:, -1, 0].copy()
        yield values
        if tiles.done > MOST_ARRIVALS // 100:  # the busyness may be far above its expected mean
            require_few(tiles.done * duration / max(now.min(), 1e-300) / 2, duration)


def until(job: Job, count: int, duration: float, expected: float) -> Array:
    """All the `pieces` together. A replication with fewer arrivals ends in times of infinity."""
    found = list(pieces(job, count, duration, expected, whole=True)) if count else []
    if not found:
        return np.zeros((count, 0, math.prod(job.sampler._value_shape)))
    values = np.concatenate(found, axis=1) if found[1:] else found[0]
    times = values[..., 0]
    least, most = (bisect_left(times.T, duration, key=own) for own in (np.max, np.min))
    ragged = times[:, least:most]
    ragged[ragged >= duration] = np.inf
    return values[:, :most]


def counted(job: Job, count: int, n: int, length: float, expected: float) -> Array:
    """How many arrivals of each replication fall in each of `n` intervals of this length."""
    require_at_most(int(count * expected), MOST_VALUES, "The number of arrivals in all")
    require_memory(count * (n + 1), np.dtype(np.int64))
    counts = np.zeros((count, n + 1), np.int64)

    def add(times: Array, rows: Array) -> None:
        bins = np.minimum(times[rows] / length, n).astype(np.int64)
        low, high = bins[:, 0].min(), bins[:, -1].max() + 1
        bins += (np.arange(len(rows)) * (high - low) - low)[:, None]
        found = np.bincount(bins.ravel(), minlength=len(rows) * (high - low))
        counts[rows, low:high] += found.reshape(len(rows), -1)

    shares = np.array_split(np.arange(count), max(min(4 * core_count(), count), 1))
    for values in pieces(job, count, n * length, expected, whole=False) if count else ():
        map_on_cores(partial(add, values[..., 0]), shares)
    return np.ascontiguousarray(counts[:, :n])


def counted_in_jax(job: Job, count: int, n: int, length: Array) -> Array:
    """The same for a traced call. A replication that has a NaN among its gaps counts −1."""
    return _counted(jax.lax.stop_gradient(widened(job)), lax.stop_gradient(length), count, n)


@partial(jax.jit, static_argnums=(2, 3))
def _counted(job: Job, length: Array, count: int, n: int) -> Array:
    def goes_on(carry: Any) -> Array:
        return jnp.any(carry[2] < n) & (carry[1][1] < MOST_ARRIVALS)

    def step(carry: Any) -> Any:
        begun, row, now, counts = carry
        begun, values = job._advance(begun, row, _TRACED_PIECE)
        gaps = values.reshape(count, _TRACED_PIECE, -1)[..., 0]
        times = now[:, None] + jnp.cumsum(gaps / length, axis=1)
        bins = jnp.where(times < n, times, n).astype(jnp.int32)
        counts = counts.at[jnp.arange(count)[:, None], bins].add(1, mode="drop")
        return begun, later(row, _TRACED_PIECE), times[:, -1], counts

    begun, row = job._begin(np.uint32(0), count), split_words(job.sampler._skipped_rows)
    carry = begun, row, jnp.zeros(count), jnp.zeros((count, n), int)
    _, _, now, counts = lax.while_loop(goes_on, step, carry)
    return jnp.where(now[:, None] >= n, counts, -1)
