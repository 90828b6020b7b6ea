"""Timing a workload beside its baseline."""

import platform
import re
import time
from contextlib import suppress
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

import jax

from covary.engine.run.threads import core_count

REPEATS = 5


@dataclass(frozen=True)
class Result:
    """One line of the table. `value` meets its target if it is at least, or `at_most`, that."""

    label: str
    workload: str
    ours: str
    baseline: str
    value: float
    target: float
    at_most: bool = False
    unit: str = "×"
    note: str = ""

    def __str__(self):
        met = self.value <= self.target if self.at_most else self.value >= self.target
        target = f"{'≤' if self.at_most else '≥'} {self.target:g}{self.unit}"
        line = (
            f"{self.label:<4}{self.workload:<42}{self.ours:>9}  {self.baseline:<34}"
            f"{self.value:>6.{2 if self.value < 10 else 0}f}{self.unit:<4}{target:<10}"
            f"{'met' if met else 'MISSED'}"
        )
        return line + (f"\n      {self.note}" if self.note else "")


HEADER = f"{'':<4}{'Workload':<42}{'covary':>9}  {'Baseline':<34}{'Result':>7}   Target"


def best_times(*functions):
    """The best of five timings of each function, interleaved, after one warm-up call."""
    times = [[] for _ in functions]
    for _ in range(1 + REPEATS):
        for function, record in zip(functions, times, strict=True):
            start = time.perf_counter()
            function()
            record.append(time.perf_counter() - start)
    return [min(record[1:]) for record in times]


def seconds(value):
    return f"{value:.2f} s" if value >= 1 else f"{1e3 * value:.1f} ms"


def speed_up(label, workload, ours, name, baseline, target, note=""):
    """The baseline's time over covary's."""
    mine, theirs = best_times(ours, baseline)
    return Result(
        label,
        workload,
        seconds(mine),
        f"{seconds(theirs)} {name}",
        theirs / mine,
        target,
        note=note,
    )


def hardware():
    processor = platform.processor() or platform.machine()
    with suppress(OSError, TypeError):
        info = Path("/proc/cpuinfo").read_text()
        processor = re.search(r"model name\s*: (.*)", info)[1]
        processor += " (AVX-512)" if "avx512f" in info else ""
    libraries = ", ".join(f"{name} {version(name)}" for name in ("jax", "numpy", "scipy", "numba"))
    return (
        f"{processor}, {core_count()} cores, {platform.system()}; JAX on "
        f"{jax.devices()[0].device_kind}\nPython {platform.python_version()}, {libraries}"
    )
