"""Values one at a time, for event-driven simulators."""

import copy
import math
from collections.abc import Iterator
from itertools import chain, repeat
from typing import Any, Self, final

import jax
import numpy as np

from covary.engine.arrays import as_count
from covary.engine.hooks import Definition
from covary.engine.run.job import Job
from covary.engine.run.memory import require_memory
from covary.engine.run.tiles import Tiles
from covary.errors import CovaryError
from covary.numerics import Array

_BUFFER = 1 << 15  # values
_NUMBER_BYTES = 32  # of a Python float in a list
_FIRST_SLICE = 256  # steps that are made Python numbers at once, of those that are ready


class Buffers:
    """One replication, a block at a time. A copy carries on by itself."""

    def __init__(
        self,
        job: Job,
        names: tuple[str, ...],
        place: int = 0,
        ready: Array = (),
        like: tuple[int, int] | None = None,
    ) -> None:
        """`place` is the replication's in the request, and `ready` has any of its first steps.

        `like` is as for `Tiles`.
        """
        self.like = like
        self.job, self.names, self.place, self.ready = job, names, place, ready
        self.served, self.most = 0, [0]  # steps: of this one, and of any copy
        self.column: int | None = None  # the only one that is wanted
        self.waiting: list[Iterator[Any]] = [iter(()) for _ in names]
        self.tiles: Tiles | None = None
        self.saved: tuple[int, Any] = 0, {}  # where `tiles` is to resume

    @property
    def gives_tuples(self) -> bool:
        return bool(self.job.sampler._value_shape) and self.column is None

    def rest(self) -> Iterator[Any]:
        """What the block still holds."""
        return zip(*self.waiting, strict=True) if self.gives_tuples else self.waiting[0]

    def refilled(self) -> Iterator[Any]:
        rows = self.ready[self.served : self.served + max(self.served // 4, _FIRST_SLICE)]
        while not len(rows):
            rows = self._generated()
        self.served += len(rows)
        self.most[0] = max(self.most[0], self.served)
        columns = rows.reshape(len(rows), -1).T
        wanted = columns if self.column is None else columns[self.column, None]
        self.waiting = [iter(_numbers(column)) for column in wanted]
        return self.rest()

    def _generated(self) -> Array:
        """The next block, less any steps that were ready."""
        steps = max(_BUFFER // math.prod(self.job.sampler._value_shape), 1)
        if self.tiles is None:
            self.tiles = Tiles(self.job, 1, steps, np.dtype(np.float64), self.place, self.like)
            self.tiles.done, self.tiles.paused = self.saved[0], dict(self.saved[1])
        steps += -steps % self.tiles.tile.steps
        self._require_covariates(max(done := self.tiles.done, self.served))
        left = min(steps, self.job.drive.length - done) if self.job.drive else steps
        return self.tiles.take(steps, last=False)[0, max(self.served - done, 0) : int(left)]

    def _require_covariates(self, step: int) -> None:
        if self.job.drive:
            self.job.drive.require(step, 1)

    def __getstate__(self) -> dict[str, Any]:
        state = self.__dict__ | {"tiles": None, "waiting": list(map(copy.copy, self.waiting))}
        if self.tiles is not None:  # in NumPy, since JAX would read them back as float32
            state["saved"] = self.tiles.done, jax.tree.map(np.asarray, self.tiles.paused)
        return state


@final
class Stream(chain[Any]):
    """An endless source of Python numbers, or of tuples for a vector. See `Model.stream`.

    ``next(stream)``, ``stream()`` and ``stream.sample()`` each take the next value. A pickle or a
    copy carries on from the same place, by itself. Use a stream from one thread at a time.
    """

    _buffers: Buffers

    def __new__(cls, buffers: Buffers) -> Self:
        # As a chain, it gives a value without running any Python. An interrupt ends the chain whose
        # source it strikes, so each refill has a chain of its own.
        refills = map(chain.from_iterable, map(map, repeat(Buffers.refilled), repeat([buffers])))
        stream: Any = cls.from_iterable(chain([buffers.rest()], refills))
        stream._buffers = buffers
        return stream

    __call__ = chain.__next__

    @property
    def names(self) -> tuple[str, ...]:
        """Those of the columns."""
        return self._buffers.names

    def sample(self, size: int | None = None) -> Any:
        """The next value, or a list of the next `size`."""
        if size is None:
            return next(self)
        count = as_count(size, "size")
        require_memory(count * len(self.names), _NUMBER_BYTES, "Take fewer at a time.")
        return [next(self) for _ in range(count)]

    def split(self) -> tuple["Stream", ...]:
        """A stream for each column, from this one's place.

        Their ith values belong together, however far one runs ahead of another.
        """
        if not self._buffers.gives_tuples:
            raise CovaryError("This stream has one column, so there is nothing to split.")
        streams = []
        for i, name in enumerate(self.names):
            own = copy.copy(self._buffers)
            own.names, own.column, own.waiting = (name,), i, [own.waiting[i]]
            streams.append(Stream(own))
        return tuple(streams)

    def __reduce__(self) -> Any:
        return Stream, (copy.copy(self._buffers),)

    def __repr__(self) -> str:
        return f"<Stream of {', '.join(self.names)}>"


def _numbers(values: Array) -> list[Any]:
    """Integers if all are whole, as no block of a continuous column is."""
    whole = np.all((values == np.round(values)) & (np.abs(values) < 2**53))
    return (values.astype(np.int64) if whole else values).tolist()


def streams_of(model: Definition, job: Any) -> Any:
    """The model's stream, or a dict of its members'."""
    members = {name: streams_of(own, job[name]) for name, own in model._members.items()}
    return members or Stream(Buffers(job, model._column_names))
