"""The time and peak memory of each large feature, at its usual size and at ten times it."""

import json
from pathlib import Path

from benchmarks.harness import Result, seconds
from benchmarks.processes import run

SETUP = """
import json, re, time, warnings
import numpy as np
import covary as cv
warnings.simplefilter("ignore")
n = {n}
slow = cv.ARTA.from_hurst(cv.Lognormal(0, 0.5), 0.8)
gaps = cv.ARTA(cv.Exponential(2), [0.6])
def load(n):
    return slow.sample(n, seed=1) * (2 + np.sin(2 * np.pi * np.arange(n) / 24))
def calls():
    rates = 2 + np.sin(2 * np.pi * np.arange(24) / 24)
    return cv.Arrivals(10 * rates, 1, busyness=cv.ARTA(cv.Gamma(9, 1 / 9), [0.7]))
def wait(x):
    work = (1.5 - x).cumsum()
    return (work - np.minimum.accumulate(work)).mean()
{before}
times = []
for _ in range(3):
    began = time.perf_counter()
    {work}
    times.append(time.perf_counter() - began)
peak = re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
print(json.dumps([min(times[1:]), int(peak) / 1e3]))
"""
LEARNED = "cv.fit(x, dependence='learned', cycles=[24])"
#: By name: the usual size, what comes before, and what is timed.
WORKLOADS = {
    "long memory: fit, values": (10**5, "x = slow.sample(n, seed=1)", "cv.fit(x)"),
    "long memory: 1,024 paths, steps": (2048, "", "slow.sample(n, seed=1, replications=1024)"),
    "learned: fit, values": (20_000, "x = load(n)", LEARNED),
    "learned: 1,024 paths, steps": (
        2048,
        f"x = load(2000); model = {LEARNED}.model",
        "model.sample(n, seed=1, replications=1024)",
    ),
    "arrivals: fit, events": (
        10**5,
        "x = calls().sample(n, seed=1).cumsum()",
        "cv.fit_arrivals(x, cycles=[24])",
    ),
    "arrivals: 256 logs, hours": (168, "", "calls().times(n, seed=1, replications=256)"),
    "check: 199 paths, values": (
        20_000,
        "x = slow.sample(n, seed=1)",
        "cv.check(slow, x, replications=199)",
    ),
    "check of arrivals, events": (
        20_000,
        "x = calls().sample(n, seed=1).cumsum()",
        "cv.check(calls(), x, replications=99)",
    ),
    "study: 2 scenarios, runs": (
        2000,
        "both = {'today': gaps, 'naive': gaps.independent()}",
        "cv.replicate(wait, both, 2000, seed=1, replications=n, jit=False)",
    ),
}


def tenfold():
    """Each is a new process, which gives its peak and the better of its second and third calls."""
    if not Path("/proc/self/status").exists():  # getrusage would give the parent's peak
        print("    Memory is measured on Linux only.")
        return
    for name, (usual, before, work) in WORKLOADS.items():
        (once, low), (ten, high) = (
            json.loads(run("-c", SETUP.format(n=n, before=before, work=work)))
            for n in (usual, 10 * usual)
        )
        note = f"peak memory {low:.0f} MB, and {high:.0f} MB at ten times"
        baseline = f"{seconds(once)} for {usual:,}"
        yield Result("", name, seconds(ten), baseline, ten / once, 12, True, note=note)
