"""A checked request for values, and the choice between host tiles and traced code."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from covary.engine import noise
from covary.engine.arrays import as_count, brief, is_traced, widened
from covary.engine.sampler import Sampler, advance_lanes, start_lanes
from covary.engine.seeds import Seed, split_words
from covary.engine.tiling import tiled_chunks
from covary.errors import CovaryError
from covary.numerics import Array


@dataclass(frozen=True)
class Request:
    """Which values are wanted, and in what kind of array."""

    n: int
    size: int  # steps in one chunk
    numbers: range
    batched: bool  # whether the result has an axis of replications
    traced: bool
    as_jax: bool
    dtype: np.dtype[Any]
    history: Any
    given: Any

    @classmethod
    def of(
        cls,
        model: Any,
        n: int,
        size: int | None,
        seed: Seed,
        replications: Any,
        dtype: Any,
        history: Any,
        given: Any,
    ) -> "Request":
        n = as_count(n, "n")
        size = max(n, 1) if size is None else as_count(size, "size", 1)
        traced = is_traced(
            model, seed, history, list(given.values()) if isinstance(given, dict) else ()
        )
        as_jax = traced or isinstance(seed, jax.Array)
        numbers, batched = replication_numbers(replications), replications is not None
        return cls(
            n, size, numbers, batched, traced, as_jax, _output_type(dtype, as_jax), history, given
        )


def replication_numbers(replications: int | range | None) -> range:
    """The numbers of the replications asked for."""
    if not isinstance(replications, range):
        count = 1 if replications is None else replications
        replications = range(as_count(count, "replications, unless it is a range,"))
    ends = (replications[0], replications[-1]) if replications else ()
    if not all(0 <= end < noise.MOST_REPLICATIONS for end in ends):
        raise CovaryError(
            f"replications are numbered from 0 to {noise.MOST_REPLICATIONS - 1:,}; found "
            f"{replications}. For more, use a second source."
        )
    return replications


def as_history(history: Array, value_shape: tuple[int, ...], request: Request) -> Array:
    """A history as (1 or replications, steps, columns)."""
    shared = np.ndim(history) <= 1 + len(value_shape)
    if history.shape in (value_shape, (0,)):  # one step, or none
        history = history.reshape(-1, *value_shape)
    values = history[None] if shared else history
    if (
        values.shape[2:] != value_shape
        or values.ndim < 2
        or len(values) not in (1, len(request.numbers))
    ):
        axes = ", ".join(["steps", *map(str, value_shape)])
        raise CovaryError(
            f"history must have shape ({axes}), or ({len(request.numbers)}, {axes}) for one to "
            f"each replication; found {history.shape}."
        )
    return values.reshape(*values.shape[:2], math.prod(value_shape))


def _output_type(dtype: Any, as_jax: bool) -> np.dtype[Any]:
    if dtype is None:
        return np.dtype(jnp.result_type(float) if as_jax else np.float64)
    try:
        chosen = np.dtype(dtype)
    except TypeError:
        chosen = np.dtype(object)
    if not jnp.issubdtype(chosen, jnp.floating):
        raise CovaryError(f"dtype must be a floating type, such as float32; found {brief(dtype)}.")
    if as_jax and jax.dtypes.canonicalize_dtype(chosen) != chosen:
        raise CovaryError(
            f"dtype={chosen} needs JAX's 64-bit mode for a JAX result. Turn on jax_enable_x64, or "
            "use an integer seed outside jit to get a NumPy array."
        )
    return chosen


@partial(jax.jit, static_argnames="count")
def _traced_block(sampler: Sampler, keys: Any, state: Any, row: Array, count: int) -> Any:
    return advance_lanes(sampler, state, noise.normals(noise.signed_tails(keys, row, count)))


def _traced_chunks(sampler: Sampler, known: Any, key: Array, request: Request) -> Iterator[Array]:
    numbers = request.numbers
    keys = noise.lane_keys(key, noise.progression(numbers), len(numbers), sampler._row_shape)
    sampler, known = jax.tree.map(jnp.asarray, widened((sampler, known)))
    known = tuple(jnp.broadcast_to(part, (len(numbers), *part.shape[1:])) for part in known)
    state = start_lanes(sampler, noise.start_noise(keys, sampler._start_rows), known)
    for first in range(0, max(request.n, 1), request.size):
        row, count = first + sampler._skipped_rows, min(request.size, request.n - first)
        state, values = _traced_block(sampler, keys, state, split_words(row), count)
        yield values


def generate(
    sampler: Sampler, known: Any, key: Array, request: Request, validity: Array
) -> Iterator[Array]:
    """The chunks of a request: at least one. Traced values are multiplied by `validity`.

    Each array in `known` has a row for each replication's start, or one row for all.
    """
    chunks: Iterator[Array]
    if request.traced:
        chunks = (
            (c * validity).astype(request.dtype)
            for c in _traced_chunks(sampler, known, key, request)
        )
    else:
        chunks = tiled_chunks(
            sampler, known, key, request.numbers, request.n, request.size, request.dtype
        )
    for chunk in chunks:
        values = chunk if request.batched else chunk[0]
        yield jax.device_put(values) if request.as_jax and not request.traced else values
