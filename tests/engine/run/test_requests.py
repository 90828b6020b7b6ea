import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import signal

import covary as cv
from covary.engine import compiling
from covary.engine.run import tiles
from covary.engine.run.threads import map_on_cores

MODEL = cv.Exponential(2)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"n": -1}, "n must be an integer of at least 0; found -1"),
        ({"n": 2.5}, "n must be an integer"),
        ({"seed": None}, "seed must be an integer"),
        ({"seed": -1}, "seed must be an integer of at least 0"),
        ({"seed": np.arange(3)}, "seed must be one integer"),
        ({"replications": [1, 2]}, "replications, unless it is a range"),
        ({"replications": range(-1, 3)}, "numbered from 0"),
        ({"source": 1.5}, "source"),
        ({"dtype": int}, "floating type"),
        ({"seed": jax.random.key(0), "dtype": np.float64}, "64-bit mode"),
    ],
)
def test_bad_arguments(keywords, message):
    with pytest.raises(cv.CovaryError, match=message):
        MODEL.sample(**{"n": 3, "seed": 1} | keywords)


def test_a_request_too_large_for_memory_points_to_chunks():
    with pytest.raises(cv.CovaryError, match=r"8,000,000\.0 GB.*chunks"):
        MODEL.sample(10**9, seed=1, replications=10**6)
    assert next(MODEL.chunks(10**15, seed=1, size=10)).shape == (10,)


def test_a_key_follows_jaxs_64_bit_mode():
    with jax.enable_x64(True):
        values = jax.jit(lambda key: MODEL.sample(9, seed=key))(jax.random.key(1))
    np.testing.assert_allclose(np.asarray(values), MODEL.sample(9, seed=1), rtol=1e-14)


def test_concrete_calls_stay_float64_inside_a_jit():
    seen = []
    jax.jit(lambda: seen.append(MODEL.sample(3, seed=1)))()
    np.testing.assert_array_equal(seen[0], MODEL.sample(3, seed=1))


@pytest.mark.parametrize(
    ("given", "kind", "dtype"),
    [
        ([1, 2], np.ndarray, np.float64),
        (np.array([1, 2]), np.ndarray, np.float64),
        (np.array([1, 2], np.float32), np.ndarray, np.float32),
        (jnp.array([1, 2]), jax.Array, np.float32),
    ],
)
def test_results_follow_the_argument(given, kind, dtype):
    result = MODEL.cdf(given)
    assert isinstance(result, kind)
    assert result.dtype == dtype
    np.testing.assert_allclose(result, 1 - np.exp([-0.5, -1]), rtol=1e-6)


def test_members_of_inputs_draw_on_their_own_names():
    two = cv.Inputs(gaps=MODEL, service=MODEL).sample(9, seed=1)
    three = cv.Inputs(extra=MODEL, service=MODEL, gaps=MODEL).sample(9, seed=1)
    np.testing.assert_array_equal(two["gaps"], MODEL.sample(9, seed=1, source="gaps"))
    np.testing.assert_array_equal(two["service"], three["service"])
    assert not np.any(two["gaps"] == two["service"])
    with pytest.raises(cv.CovaryError, match="gaps must be a model"):
        cv.Inputs(gaps=3)


def test_an_error_in_a_thread_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        map_on_cores(lambda number: 1 / number, [3, 2, 1, 0, 4])


def test_compiler_options_that_xla_rejects_are_left_out(monkeypatch):
    usual = compiling._options.__wrapped__()
    monkeypatch.setitem(compiling._CPU_OPTIONS, "xla_no_such_option", True)
    assert compiling._options.__wrapped__() == usual
    assert "xla_cpu_prefer_vector_width" in usual


def test_an_array_that_a_float32_jit_has_captured_is_still_used_in_float64():
    x = np.array([1 / 3, 2 / 3])
    captures = jax.jit(lambda y: y * x)
    captures(1.0)
    np.testing.assert_allclose(MODEL.cdf(x), -np.expm1(-x / 2), rtol=1e-14)
    model = cv.ARTA.from_coefficients(cv.Normal(), [1 / 3])
    captures = jax.jit(lambda y: y * model.coefficients)
    captures(1.0)
    paths = model.sample(2, seed=1), cv.Normal().sample(2, seed=1)
    np.testing.assert_allclose(paths[0][1], paths[1] @ [1 / 3, 8**0.5 / 3], rtol=1e-14)


@pytest.mark.parametrize("rho", [0.9, 0.99999])  # the second remembers its start beyond a tile
def test_cores_that_share_one_path_give_the_plain_recursion(rho, monkeypatch):
    monkeypatch.setattr(tiles, "core_count", lambda: 3)
    n, model = 900_000, cv.ARTA.from_coefficients(cv.Normal(0, 1), [rho])
    innovations = cv.Normal(0, 1).sample(n, seed=1)
    innovations[1:] *= np.sqrt(1 - rho**2)
    expected = signal.lfilter([1], [1, -rho], innovations)
    np.testing.assert_allclose(model.sample(n, seed=1), expected, atol=1e-10)
    chunks = list(model.chunks(n, seed=1, size=n // 2))
    np.testing.assert_allclose(np.concatenate(chunks), expected, atol=1e-10)


def test_sampling_survives_the_freeing_of_its_kept_buffers():
    first = MODEL.sample(9, seed=1)
    kept = tiles._spares((1, 2048), None)
    assert kept
    for buffer in kept:
        buffer.delete()
    np.testing.assert_array_equal(MODEL.sample(9, seed=1), first)
