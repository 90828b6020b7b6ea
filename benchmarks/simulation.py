"""Feeding simulations: streams, designs and `replicate`."""

import sys
import time
from timeit import timeit

import jax
import jax.numpy as jnp
import numpy as np

import covary as cv
from benchmarks.cases import process
from benchmarks.harness import Result, best_times, seconds
from benchmarks.processes import PEAK, run

COUNT = 10**6


def streams():
    pair = cv.NORTA([cv.Exponential(2), cv.Poisson(3)], [[1, 0.5], [0.5, 1]])
    rng = np.random.default_rng(1)
    for name, stream in {
        "ARTA(2), SU": process(2).stream(seed=1),
        "pairs of a NORTA": pair.stream(seed=1),
        "one column of it": pair.stream(seed=1).split()[0],
    }.items():
        ours, theirs = best_times(
            lambda stream=stream: timeit(stream, number=COUNT),
            lambda: timeit(rng.exponential, number=COUNT),
        )
        each, baseline = 1e9 * ours / COUNT, f"{1e9 * theirs / COUNT:.0f} ns NumPy's exponential()"
        yield Result("", f"stream, {name}", f"{each:.0f} ns", baseline, each, 300, True, " ns")


def designs():
    """What each costs, and what it saves on a smooth function of five dependent variables."""
    marginals = [cv.Lognormal(0, 0.5), cv.Gamma(2.5), cv.Normal(), cv.Weibull(2), cv.Uniform()]
    model, paths = cv.NORTA(marginals, 0.4 + 0.6 * np.eye(5)), process(2)

    def variance(design):
        draws = (model.sample(4096, seed=seed, design=design) for seed in range(200))
        return np.var([np.sqrt(1 + np.sum(x**2, axis=1)).mean() for x in draws])

    for design, target in (("antithetic", 1), ("latin", 1), ("sobol", 10)):
        ours, plain = best_times(
            *(
                lambda own=own: paths.sample(1024, seed=1, replications=4096, design=own)
                for own in (design, "random")
            )
        )
        gain, baseline = variance("random") / variance(design), f"{seconds(plain)} random"
        yield Result("", f"{design}: variance cut at 4,096", seconds(ours), baseline, gain, target)


def mean_wait(inputs):
    def serve(wait, change):
        return (wait := jnp.maximum(wait + change, 0)), wait

    return jax.lax.scan(serve, 0.0, inputs["service"] - inputs["gaps"])[1][200:].mean()


def million_queues():
    queue = cv.Inputs(gaps=cv.Exponential(2), service=cv.Exponential(1))
    low, high = cv.replicate(mean_wait, queue, 1000, seed=1, replications=COUNT).interval()
    print(f"{low:.5f} {high:.5f}")


def queues():
    """A million M/M/1 queues of 1,000 customers, as a whole process. The mean wait is 1."""
    if sys.platform != "linux":
        print("    Memory is measured on Linux only.")
        return
    code = "before = 0; from benchmarks.simulation import million_queues; million_queues()"
    start = time.perf_counter()
    low, high, peak = map(float, run("-c", PEAK.format(code)).split())
    taken, note = seconds(time.perf_counter() - start), f"mean wait from {low} to {high}"
    yield Result("", "replicate a million queues", taken, "", peak / 1e9, 1, True, " GB", note)
