"""Whole processes: the command line's latency, and peak memory."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import covary as cv
from benchmarks.cases import process
from benchmarks.harness import Result, best_times, seconds

NILE = Path(__file__).parents[1] / "examples" / "data" / "nile.csv"

# A process's peak resident memory, in bytes, beyond what it held after the import.
PEAK = """
import re, sys, covary as cv, covary.cli
def kilobytes(name):
    return int(re.search(name + r":\\s*(\\d+)", open("/proc/self/status").read())[1])
before = kilobytes("VmRSS")
try:
    {}
finally:
    print(1024 * (kilobytes("VmHWM") - before))
"""


def run(*arguments, cache=""):
    environment = os.environ | {"COVARY_CACHE_DIR": str(cache)}
    # An installed package has its bytecode, as JAX does. A clone gets it in the warm-up run.
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, env=environment, check=True, capture_output=True).stdout


def latency():
    with tempfile.TemporaryDirectory() as folder:
        cache = Path(folder, "cache")

        def warm():
            run("-m", "covary", "fit", NILE, cache=cache)

        def cold():
            shutil.rmtree(cache, ignore_errors=True)
            warm()

        first, second, bare = best_times(cold, warm, lambda: run("-c", "import jax"))
    baseline = f"{seconds(bare)} import jax"
    yield Result(
        "L1", "covary fit nile.csv, empty cache", seconds(first), baseline, first / bare, 8, True
    )
    yield Result("L2", "the same, second run", seconds(second), baseline, second / bare, 3, True)


def memory():
    if not Path("/proc/self/status").exists():
        print("    Memory is measured on Linux only.")
        return
    with tempfile.TemporaryDirectory() as folder:
        path, output = str(Path(folder, "model.json")), str(Path(folder, "out.npy"))

        def result(workload, code, held):
            peak = int(run("-c", PEAK.format(code))) / 1e6
            baseline = f"{held:.0f} MB of output held"
            return Result("", workload, f"{peak:.0f} MB", baseline, peak - held, 300, True, " MB")

        for name, model in (("SU", process(2)), ("Gamma", process(2, cv.Gamma(2.5)))):
            cv.save(model, path)
            code = f"cv.load({path!r}).sample(20480, seed=1, replications=4096)"
            yield result(f"memory, {name}, 4096 × 20480", code, 4096 * 20480 * 8 / 1e6)
        cv.save(process(2), path)
        for steps in (2048, 20480):
            flags = ["covary", "sample", path, "-n", str(steps), "-r", "4096", "-o", output]
            code = f"sys.argv = {flags!r}; covary.cli.main()"
            yield result(f"memory, covary sample, 4096 × {steps}", code, 0)


def million():
    """A default fit of a million observations, as a whole process that has to compile."""
    marginals = {
        "SU": process(2).marginal,
        "Gamma": cv.Gamma(2.5),
        "Poisson": cv.Poisson(3),
        "dry days": cv.ZeroInflated(cv.Gamma(0.7, 8), 0.55),
        "two humps": cv.Mixture([cv.Normal(0, 1), cv.Normal(6, 1)], [0.6, 0.4]),
    }
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder, "data.npy"))
        for name, marginal in marginals.items():
            np.save(path, process(2, marginal).sample(10**6, seed=1))
            start = time.perf_counter()
            peak = int(
                run("-c", PEAK.format(f"import numpy; before = 0; cv.fit(numpy.load({path!r}))"))
            )
            taken, workload = time.perf_counter() - start, f"fit a million values, {name}"
            yield Result("", workload, seconds(taken), "", taken, 60, True, " s")
            yield Result(
                "", "its peak memory", f"{peak / 1e6:.0f} MB", "", peak / 1e9, 2, True, " GB"
            )


def memory_growth():
    """Peak memory beyond the output, or the data, at the usual size and at ten times it."""
    arta = "cv.ARTA(cv.JohnsonSU(-0.54, 1.54), [0.6, 0.2])"
    vector = "cv.NORTA([cv.Exponential()] * {0}, 0.6 * np.eye({0}) + 0.4).sample(200_000, seed=1)"
    fit = ".sample({}, seed=1); cv.fit(x, marginal=cv.JohnsonSU, order=2)"
    for name, code, usual in (
        ("steps", arta + ".sample({}, seed=1, replications=4096)", 2048),
        ("replications", arta + ".sample(2048, seed=1, replications={})", 4096),
        ("columns", vector, 10),
        ("observations", arta + fit, 100_000),
    ):
        whole = f"import numpy as np; x = {code}; before += x.nbytes // 1024"
        once, tenfold = (int(run("-c", PEAK.format(whole.format(n)))) for n in (usual, 10 * usual))
        workload, baseline = (
            f"memory, ten times the {name}",
            f"{once / 1e6:.0f} MB at the usual size",
        )
        yield Result("", workload, f"{tenfold / 1e6:.0f} MB", baseline, tenfold / once, 12, True)
