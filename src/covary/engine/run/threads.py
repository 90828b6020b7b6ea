"""Running compiled work on every core."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextvars import copy_context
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


def map_on_cores(work: Callable[[Task], Result], tasks: Sequence[Task]) -> list[Result]:
    """`work` applied to each task in float64. An error or an interrupt cancels those not begun."""
    results: list[Any] = [None] * len(tasks)
    numbers = iter(range(len(tasks)))
    lock, stop = threading.Lock(), threading.Event()
    device, choices = default_device(), forced()

    def drain() -> None:
        try:
            with in_float64(), jax.default_device(device), tuned_for(choices):  # each per thread
                while not stop.is_set():
                    with lock:
                        number = next(numbers, None)
                    if number is None:
                        return
                    results[number] = work(tasks[number])
        finally:
            stop.set()

    helpers = range(min(core_count(), len(tasks)) - 1)
    futures = [_pool(os.getpid()).submit(copy_context().run, drain) for _ in helpers]
    try:
        drain()
    finally:  # a helper that has not begun may be queued behind this very call
        wait(begun := [future for future in futures if not future.cancel()])
    for future in begun:
        future.result()
    return results
