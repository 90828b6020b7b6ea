"""Running compiled work on every core."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import jax

from covary.engine.arrays import in_float64

Task = TypeVar("Task")
Result = TypeVar("Result")


def core_count() -> int:
    """The cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def map_on_cores(work: Callable[[Task], Result], tasks: Sequence[Task]) -> list[Result]:
    """`work` applied to each task in float64. An error or an interrupt cancels those not begun."""
    results: list[Any] = [None] * len(tasks)
    numbers = iter(range(len(tasks)))
    lock, stop = threading.Lock(), threading.Event()
    device = getattr(jax.config, "jax_default_device", None)

    def drain() -> None:
        try:
            with in_float64(), jax.default_device(device):  # both settings are per thread
                while not stop.is_set():
                    with lock:
                        number = next(numbers, None)
                    if number is None:
                        return
                    results[number] = work(tasks[number])
        finally:
            stop.set()

    helpers = min(core_count(), len(tasks)) - 1
    with ThreadPoolExecutor(max(helpers, 1)) as pool:
        futures = [pool.submit(drain) for _ in range(helpers)]
        drain()
    for future in futures:
        future.result()
    return results
