"""What is sent to a worker: a Python simulation, and the inputs of a few replications."""

import os
import pickle
import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np

from covary.engine.run.job import Job
from covary.engine.run.stream import Buffers, Stream
from covary.numerics import Array
from covary.numerics.forks import is_stranded

#: The replications and steps that choose the tile for every stream. Another would round otherwise.
STREAM_TILE = 16, 4096


class Feed(NamedTuple):
    """One model, or one member of `Inputs`."""

    job: Job
    names: tuple[str, ...]


class _RanDry(BaseException):
    """A forked process cannot use its parent's JAX, so the replication must start again."""


class _Supplied(Buffers):
    """That of a worker which was forked."""

    def _generated(self) -> Array:
        self._require_covariates(self.served)
        self.most[0] = 4 * self.served
        raise _RanDry


def inputs_of(
    layout: Any, feeds: list[Feed] | None, place: int, values: list[Array], *, forked: bool = False
) -> tuple[Any, list[Buffers]]:
    """One replication's arrays; or with `feeds` its streams, and their buffers."""
    kind = _Supplied if forked else Buffers
    buffers = [kind(*own, place, values[i], STREAM_TILE) for i, own in enumerate(feeds or ())]

    def filled(part: Any) -> Any:
        if isinstance(part, dict):
            return {name: filled(own) for name, own in part.items()}
        return Stream(buffers[part]) if buffers else np.array(values[part])

    return filled(layout), buffers


class _WorkerTracebackError(Exception):
    """Where an error was raised, since a pickle loses that."""


class Outcome(NamedTuple):
    """The results up to any that failed, or whose stream ran dry."""

    results: list[Any]
    seconds: float
    used: list[int]  # the most steps that each stream gave
    error: BaseException | None
    story: str

    def raised(self) -> BaseException | None:
        """The error, with its traceback."""
        if self.error is not None and self.error.__traceback__ is None:
            self.error.__cause__ = _WorkerTracebackError(f"\n{self.story}")
        return self.error


@dataclass(frozen=True, eq=False)
class Task:
    simulate: Callable[[Any], Any]
    layout: Any
    feeds: list[Feed] | None
    places: list[int]
    values: list[list[Array]]
    sender: int  # its process

    @classmethod
    def of(cls, simulate: Any, layout: Any, feeds: Any, items: list[tuple[int, Any]]) -> "Task":
        places, values = map(list, zip(*items, strict=True))
        return cls(simulate, layout, feeds, places, values, os.getpid())

    @property
    def size(self) -> int:
        return sum(own.size for values in self.values for own in values)

    def __call__(self) -> Outcome:
        results, used, began = [], [0] * len(self.feeds or ()), time.perf_counter()
        error: BaseException | None = None
        story, forked = "", is_stranded()
        for place, values in zip(self.places, self.values, strict=True):
            inputs, buffers = inputs_of(self.layout, self.feeds, place, values, forked=forked)
            try:
                results.append(jax.tree.map(_own_copy, self.simulate(inputs)))
            except _RanDry:
                break
            except (Exception, KeyboardInterrupt) as raised:
                error, story = (
                    raised if os.getpid() == self.sender else _portable(raised),
                    traceback.format_exc(),
                )
                break
            finally:
                used = [max(most, own.most[0]) for most, own in zip(used, buffers, strict=True)]
        return Outcome(results, time.perf_counter() - began, used, error, story)


def _own_copy(leaf: Any) -> Any:
    """A simulation may fill the same array again. A pandas series keeps its names."""
    if hasattr(leaf, "iloc") and leaf.ndim == 1 and leaf.index.inferred_type == "string":
        return leaf.to_dict()
    return leaf.copy() if isinstance(leaf, np.ndarray) else leaf


def _portable(error: BaseException) -> BaseException:
    """It, or its words if it would not survive a pickle."""
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(repr(error))
    return error
