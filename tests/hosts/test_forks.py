"""Workers give the values of one process, or say at once why they cannot."""

import json
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

NEED_JAX = [
    "MODEL.stream(seed=1)()",
    "MODEL.advance(MODEL.initial_state(seed=1))[1]",
    "cv.replicate(lambda x: x.mean(), MODEL, 9, seed=1, replications=9).mean",
    "cv.fit(np.sin(np.arange(99)), marginal='normal', order=1).bic",
    "cv.check(MODEL, 2 + np.sin(np.arange(99))).passed",
    "cv.load(RELEASE / 'models/LearnedSeries.json').sample(3, seed=1)",
    "cv.Arrivals([1, 2], 1).times(5, seed=1)",
    "cv.Batch([MODEL, MODEL]).log_prob(np.ones((2, 3)))",
    "cv.pearson_from_moments(0, 1, 1, 5).cdf(1.0)",
]
LATE_IMPORT = """
import os, jax.numpy as jnp
jnp.ones(3).sum().block_until_ready()
if not os.fork():
    import covary as cv
    try:
        cv.Normal().sample(3, seed=1)
    except cv.CovaryError as error:
        print(error, flush=True)
    os._exit(0)
os.wait()
"""

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="forking is Linux's default")


def output_of(*arguments):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, timeout=180)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("kind", ["pool", "loader"])
def test_workers(kind):
    if kind == "loader" and not find_spec("torch"):
        pytest.skip("needs PyTorch")
    calls = ["cv.Exponential().cdf(1.0)", *(NEED_JAX if kind == "pool" else ())]
    found = json.loads(output_of(Path(__file__).with_name("workers.py"), kind, *calls))
    for method in ("fork", "spawn"):
        np.testing.assert_allclose(found[method], found["alone"], rtol=1e-12)
    on_host, *refusals = found["calls"]
    assert on_host == pytest.approx(1 - np.exp(-1))
    assert all("'spawn'" in own for own in (found["late"], *refusals))


def test_a_fork_before_the_import():
    assert "'spawn'" in output_of("-c", LATE_IMPORT)
