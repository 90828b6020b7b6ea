"""Several columns: generating, matching and repairing."""

import itertools
import os

import numpy as np
from scipy import stats

import covary as cv
from benchmarks.cases import MARGINAL
from benchmarks.generation import numpy_johnson
from benchmarks.harness import Result, best_times, seconds, speed_up
from benchmarks.processes import PEAK, run

REPLICATIONS, VALUES = 1024, 8_000_000


def equal_correlations(size, value):
    return (1 - value) * np.eye(size) + value


def g3():
    for size, target in ((3, 1.5), (12, 1.2)):
        coupling = np.random.default_rng(0).uniform(-0.3, 0.3, (2, size, size)) / size
        coefficients = coupling + np.multiply.outer([0.5, 0.2], np.eye(size))
        model = cv.VARTA.from_coefficients(
            [MARGINAL] * size, coefficients, equal_correlations(size, 0.3)
        )
        yield _g3(model, VALUES // (REPLICATIONS * size), target)


def _g3(model, steps, target):
    size, lower = len(model.marginals), np.linalg.cholesky(model.noise_covariance)
    first, second = (np.ascontiguousarray(matrix.T) for matrix in model.coefficients)

    def baseline():
        z = np.random.default_rng(1).standard_normal((steps, REPLICATIONS, size)) @ lower.T
        for t in range(2, steps):
            z[t] += z[t - 1] @ first + z[t - 2] @ second
        return numpy_johnson(z).swapaxes(0, 1)  # a view, which spares it the transpose

    def ours():
        return model.sample(steps, seed=1, replications=REPLICATIONS)

    return speed_up("G3", f"VARTA(2), SU, k = {size}", ours, "NumPy", baseline, target)


def g5():
    import openturns as ot

    shapes = np.linspace(0.8, 8, 10)
    model = cv.NORTA([cv.Gamma(shape) for shape in shapes], equal_correlations(10, 0.4))
    copula = ot.NormalCopula(ot.CorrelationMatrix(model.base_correlation.tolist()))
    joint = ot.JointDistribution([ot.Gamma(shape, 1.0) for shape in shapes], copula)
    yield speed_up(
        "G5",
        "NORTA, 10 gammas, 100,000 draws",
        lambda: model.sample(100_000, seed=1),
        "OpenTURNS",
        lambda: joint.getSample(100_000),
        100,
    )


def m1():
    from synhydro.core.nataf import nataf_inverse

    shapes, target = np.linspace(0.8, 8, 100), equal_correlations(100, 0.4)
    pairs = list(itertools.combinations(range(100), 2))[::99]
    quantiles = [stats.gamma(shape).ppf for shape in shapes]

    def ours():  # the whole construction; no expansion is kept from one call to the next
        return cv.NORTA([cv.Gamma(shape) for shape in shapes], target).base_correlation

    def baseline():
        return [nataf_inverse(0.4, quantiles[i], quantiles[j])[0] for i, j in pairs]

    gap = np.abs(ours()[tuple(np.transpose(pairs))] - np.ravel(baseline())).max()
    mine, theirs = best_times(ours, baseline)
    theirs *= 4950 / len(pairs)
    name, note = f"{seconds(theirs)} SynHydro, scaled", f"the bases differ by at most {gap:.1e}"
    yield Result(
        "M1", "match 4,950 pairs of gammas", seconds(mine), name, theirs / mine, 200, note=note
    )


def m2():
    from probabilit.correlation import nearest_correlation_matrix

    if path := os.environ.get("COVARY_BENCHMARK_MATRIX"):
        matrix, name = np.loadtxt(path, delimiter=","), os.path.basename(path)
    else:  # a valid matrix rounded to one decimal, as experts give them
        loadings = np.random.default_rng(0).uniform(0, 1, (94, 40)) ** 4
        matrix, name = np.corrcoef(loadings).round(1), "a rounded matrix"
    functions = (
        (lambda: cv.nearest_correlation(matrix)),
        (lambda: nearest_correlation_matrix(matrix)),
    )
    distances = (np.linalg.norm(function() - matrix) for function in functions)
    note = "distance {:.8f}, and probabilit's {:.8f}".format(*distances)
    workload = f"repair {name}, {len(matrix)} rows"
    yield speed_up("M2", workload, functions[0], "probabilit", functions[1], 5, note)


LARGE = """import time, numpy as np; start = time.perf_counter()
    model = cv.NORTA([cv.Gamma(a) for a in np.linspace(0.8, 8, 1000)], 0.6 * np.eye(1000) + 0.4)
    for _ in range(2):
        print(time.perf_counter() - start); start = time.perf_counter()
        model.sample(10_000, seed=1)
    print(time.perf_counter() - start)"""


def large():
    built, first, second, peak = map(float, run("-c", PEAK.format(LARGE)).split())
    yield (
        f"    A NORTA of 1,000 different gammas builds in {seconds(built)}. 10,000 draws take "
        f"{seconds(first)}, then {seconds(second)}. Peak memory grows by {peak / 1e6:.0f} MB."
    )
