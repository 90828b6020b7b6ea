"""Generating from copulas."""

import os

import numpy as np

import covary as cv
from benchmarks.harness import speed_up
from benchmarks.strelen import tree
from covary.engine.run.threads import core_count


def g7():
    import pyvinecopulib as pv

    if path := os.environ.get("COVARY_BENCHMARK_TABLE"):
        data = cv.read_table(path).to_numpy()
    else:
        data = cv.StudentCopula(0.6 * np.eye(7) + 0.4, 8).sample(655, seed=1)
    names = "indep", "gaussian", "student", "gumbel", "clayton", "frank"
    controls = pv.FitControlsVinecop([getattr(pv.BicopFamily, name) for name in names])
    theirs = pv.Vinecop.from_data(pv.to_pseudo_obs(data), controls=controls)
    ours = cv.Vine.from_pyvinecopulib(theirs)
    yield speed_up(
        "G7",
        f"Vine of {ours.dimension} columns, 100,000 draws",
        lambda: ours.sample(100_000, seed=1),
        "pyvinecopulib, all cores",
        lambda: theirs.sample(100_000, num_threads=core_count(), seeds=[1]),
        3,
    )


def g8():
    data = tree(np.random.default_rng(0), 1000, 100)
    model = cv.EmpiricalCopula(data, 100)
    cells = (data.argsort(axis=0).argsort(axis=0) // 10).astype(float)

    def baseline():
        rng = np.random.default_rng(1)
        u = rng.random((16_000, 100))
        u += cells[rng.integers(1000, size=16_000)]
        u *= 0.01
        return u

    workload = "Empirical copula, D = 100, 16,000 draws"
    yield speed_up("G8", workload, lambda: model.sample(16_000, seed=1), "NumPy", baseline, 1)
