from functools import partial

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from jax.extend.random import threefry_2x32
from scipy import stats

import covary as cv
from covary.engine.arrays import compute
from covary.engine.noise import lanes as noise
from covary.engine.noise.threefry import threefry

STANDARD = cv.Normal()


def exact_score(bits):
    with mpmath.workdps(60):
        return float(mpmath.sqrt(2) * mpmath.erfinv((2 * int(bits) + 1) / mpmath.mpf(2**64) - 1))


def test_threefry_matches_jax_bit_for_bit():
    words = np.random.default_rng(0).integers(2**32, size=(2, 500), dtype=np.uint32)
    key = np.array([0x13198A2E, 0x03707344], np.uint32)
    found = threefry((key[:1], key[1:]), (words[0], words[1]))
    np.testing.assert_array_equal(np.concatenate(found), threefry_2x32(key, words.ravel()))


def test_noise_is_the_normal_quantile_of_jaxs_own_bits():
    with jax.enable_x64(True):
        key = jax.random.fold_in(jax.random.fold_in(jax.random.key(12), 3), 70_000)
        bits = np.asarray(jax.random.bits(key, (200,), jnp.uint64))
    [found] = STANDARD.sample(200, seed=12, source=3, replications=range(70_000, 70_001))
    np.testing.assert_allclose(found, [exact_score(b) for b in bits], rtol=1e-14, atol=1e-15)


def test_the_extreme_bits_reach_both_tails():
    bits = [0, 1, 2**20, 2**40, 2**64 - 2**40, 2**64 - 2, 2**64 - 1]
    words = tuple(np.array([divmod(b, 2**32) for b in bits], np.uint32).T)
    expected = [exact_score(b) for b in bits]

    def scores(words):
        return noise.normals(noise.fold_bits(words))

    np.testing.assert_allclose(compute(scores, words), expected, rtol=1e-14)
    np.testing.assert_allclose(jax.jit(scores)(words), expected, rtol=1e-6)


def test_the_step_counter_carries_past_32_bits():
    own = noise.Noise(jnp.array([1, 2], jnp.uint32), noise.progression(range(1)))
    tails = partial(own.tails, own.lanes(0, 1, ()))
    across = tails(np.array([0, 2**32 - 2], np.uint32), 4)
    beyond = tails(np.array([1, 0], np.uint32), 2)
    np.testing.assert_array_equal(across[2:], beyond)
    assert not np.array_equal(beyond, tails(np.zeros(2, np.uint32), 2))


def test_noise_is_standard_normal_and_uncorrelated():
    z = STANDARD.sample(1000, seed=0, replications=1000)
    assert stats.kstest(z.ravel(), "norm").pvalue > 1e-4
    others = np.roll(z, 1, 0), np.roll(z, 1, 1), STANDARD.sample(1000, seed=1, replications=1000)
    for other in others:
        assert abs(np.mean(z * other)) < 4.5e-3


def test_a_long_path_shared_between_threads_equals_its_chunks():
    chunks = STANDARD.chunks(1_200_000, seed=4, size=100_001)
    np.testing.assert_array_equal(STANDARD.sample(1_200_000, seed=4), np.concatenate(list(chunks)))


@pytest.mark.parametrize("seed", [np.int64(5), jax.random.key(5), jax.random.PRNGKey(5)])
def test_equal_seeds_of_any_kind(seed):
    np.testing.assert_allclose(STANDARD.sample(9, seed=seed), STANDARD.sample(9, seed=5), rtol=1e-6)


def test_a_generator_advances_and_a_seed_sequence_does_not():
    generator, sequence = np.random.default_rng(1), np.random.SeedSequence(1)
    assert STANDARD.sample(1, seed=generator) != STANDARD.sample(1, seed=generator)
    assert STANDARD.sample(1, seed=sequence) == STANDARD.sample(1, seed=sequence)
