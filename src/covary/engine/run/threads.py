"""Running compiled work on every core."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextvars import ContextVar, copy_context
from functools import cache
from typing import Any, TypeVar

import jax

from covary.engine.arrays import in_float64
from covary.numerics.platforms import default_device, forced, tuned_for

Task = TypeVar("Task")
Result = TypeVar("Result")


def core_count() -> int:
    """The cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Starting a thread takes as long as a small request. A forked process needs its own."""
    return ThreadPoolExecutor(os.cpu_count(), "covary")


class _Abandoned(BaseException):
    """Another thread of the same work has failed, or was interrupted."""


_FAILURES: ContextVar[tuple[threading.Event, ...]] = ContextVar("failures", default=())


def leave_if_abandoned() -> None:
    """For a long task to call now and then, so that an interrupt need not wait for its end."""
    if any(failed.is_set() for failed in _FAILURES.get()):
        raise _Abandoned


def map_on_cores(work: Callable[[Task], Result], tasks: Sequence[Task]) -> list[Result]:
    """`work` applied to each task in float64. An error or an interrupt cancels the rest."""
    results: list[Any] = [None] * len(tasks)
    numbers = iter(range(len(tasks)))
    lock, failed = threading.Lock(), threading.Event()
    device, choices = default_device(), forced()

    def drain() -> None:
        _FAILURES.set((*_FAILURES.get(), failed))
        try:
            with in_float64(), jax.default_device(device), tuned_for(choices):  # each per thread
                while True:
                    leave_if_abandoned()
                    with lock:
                        number = next(numbers, None)
                    if number is None:
                        return
                    results[number] = work(tasks[number])
        except _Abandoned:
            pass
        except BaseException:
            failed.set()
            raise

    def begun() -> list[Future[None]]:
        """A helper that has not begun may be queued behind this very call."""
        return [future for future in futures if not future.cancel()]

    helpers = range(min(core_count(), len(tasks)) - 1)
    futures = [_pool(os.getpid()).submit(copy_context().run, drain) for _ in helpers]
    try:
        copy_context().run(drain)
        wait(begun())
    except BaseException:
        failed.set()
        wait(begun())
        raise
    for future in begun():
        future.result()
    leave_if_abandoned()  # by work that this is part of
    return results
