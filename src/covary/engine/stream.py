"""Values one at a time, for event-driven simulators."""

import copy
from collections.abc import Iterator
from typing import Any, Self, final

import jax
import numpy as np

from covary.engine.arrays import as_count
from covary.engine.job import Job
from covary.engine.tiling import Tiles
from covary.errors import CovaryError
from covary.numerics import Array

_BUFFER = 1 << 14  # values


@final
class Stream:
    """An endless source of Python numbers, or of tuples for a vector. See `Model.stream`.

    ``next(stream)``, ``stream()`` and ``stream.sample()`` each take the next value. A pickle or a
    copy carries on from the same place, by itself. Use a stream from one thread at a time.

    Attributes:
        names: Those of the columns.
    """

    def __init__(self, job: Job, replication: int, names: tuple[str, ...]) -> None:
        self.names, self._job, self._replication = names, job, replication
        self._column: int | None = None
        self._tiles: Tiles | None = None
        self._saved: tuple[int, Any] = 0, {}  # where `_tiles` is to resume
        self._buffer: Iterator[Any] = iter(())

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Any:
        try:
            return next(self._buffer)
        except StopIteration:
            self._buffer = iter(self._more())
            return next(self._buffer)

    __call__ = __next__

    def sample(self, size: int | None = None) -> Any:
        """The next value, or a list of the next `size`."""
        if size is None:
            return next(self)
        return [next(self) for _ in range(as_count(size, "size"))]

    def split(self) -> tuple["Stream", ...]:
        """A stream for each column, from this one's place.

        Their ith values belong together, however far one runs ahead of another.
        """
        if self._column is not None or not self._job.sampler._value_shape:
            raise CovaryError("This stream has one column, so there is nothing to split.")
        rows, streams = list(copy.copy(self._buffer)), []
        for i, name in enumerate(self.names):
            streams.append(own := copy.copy(self))
            own.names, own._column, own._buffer = (name,), i, iter([row[i] for row in rows])
        return tuple(streams)

    def _more(self) -> list[Any]:
        steps = max(_BUFFER // max(np.prod(self._job.sampler._value_shape, dtype=int), 1), 1)
        if self._tiles is None:
            self._tiles = Tiles(self._job, 1, steps, np.dtype(np.float64))
            self._tiles.done, self._tiles.paused = self._saved[0], dict(self._saved[1])
        whole = -(-steps // self._tiles.tile.steps) * self._tiles.tile.steps
        [values] = self._tiles.take(whole, last=False)
        if values.ndim == 1 or self._column is not None:
            return _numbers(values if self._column is None else values[:, self._column])
        return list(zip(*map(_numbers, values.T), strict=True))

    def __getstate__(self) -> dict[str, Any]:
        state = self.__dict__ | {"_tiles": None, "_buffer": iter(list(copy.copy(self._buffer)))}
        if self._tiles is not None:  # in NumPy, since JAX would read them back as float32
            state["_saved"] = self._tiles.done, jax.tree.map(np.asarray, self._tiles.paused)
        return state

    def __repr__(self) -> str:
        return f"<Stream of {', '.join(self.names)}, replication {self._replication}>"


def _numbers(values: Array) -> list[Any]:
    """Integers if all are whole, as no buffer of a continuous column is."""
    whole = np.all((values == np.round(values)) & (np.abs(values) < 2**53))
    return (values.astype(np.int64) if whole else values).tolist()
