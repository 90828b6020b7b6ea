"""A checked request for values."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from jax.sharding import Mesh

from covary.engine import noise
from covary.engine.arrays import as_count, in_memory, is_traced
from covary.engine.designs import Design
from covary.engine.devices import as_mesh
from covary.engine.libraries import Output
from covary.engine.seeds import Seed
from covary.errors import CovaryError
from covary.numerics import Array


@dataclass(frozen=True)
class Request:
    """Which values are wanted, where they are worked out, and in what kind of array."""

    n: int
    size: int  # steps in one chunk
    numbers: range
    batched: bool  # whether the result has an axis of replications
    traced: bool
    design: Design
    output: Output
    mesh: Mesh | None
    history: Any
    given: Any

    @classmethod
    def of(
        cls,
        model: Any,
        n: int,
        seed: Seed,
        replications: Any,
        *,
        size: int | None = None,
        design: str = "random",
        dtype: Any = None,
        like: Any = None,
        mesh: Any = None,
        history: Any = None,
        given: Any = None,
    ) -> "Request":
        n, values = as_count(n, "n"), list(given.values()) if isinstance(given, dict) else ()
        traced = is_traced(model, seed, history, values, like)
        numbers, batched = replication_numbers(replications), replications is not None
        return cls(
            n,
            size or max(n, 1),
            numbers,
            batched,
            traced,
            Design.of(design, n, numbers if batched else None),
            Output.of(seed, traced, dtype, like),
            as_mesh(mesh),
            in_memory(history),
            given,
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
