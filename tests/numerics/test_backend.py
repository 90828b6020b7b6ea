"""One formula, on JAX and on NumPy and SciPy."""

from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import covary as cv
from covary.fitting.marginal.families import SCREENED
from covary.numerics import on_host, xp
from tests.references import MEMBERS, in_scipy

EVERY = [*MEMBERS, cv.JohnsonSN(0.4, 2, 1, 1.5)]


def test_every_family_that_is_screened_has_a_member_here():
    assert set(map(type, EVERY)) == SCREENED


def formulas(member, x):
    return *member._score_interval(x), member._log_prob(x)


@pytest.mark.parametrize("member", EVERY, ids=repr)
def test_the_backends_agree_in_the_tails_at_the_ends_and_beyond(member):
    reference = in_scipy(member)
    tails = np.array([1e-9, 1e-4, 0.1, 0.4])
    ends = np.clip(reference.support(), -30, 60)
    x = np.hstack([reference.ppf(tails), reference.isf(tails), ends[0] - 1, ends[1] + 1, 0, np.nan])
    with on_host():
        on_numpy = formulas(member, x)
    with jax.enable_x64():
        on_jax = jax.jit(formulas)(member, x)
    assert all(type(own) is np.ndarray for own in on_numpy)
    np.testing.assert_allclose(on_numpy, on_jax, rtol=1e-8, atol=1e-10)


def test_the_host_is_chosen_for_one_thread_and_one_block():
    with ThreadPoolExecutor(1) as other, on_host():
        assert xp.exp is np.exp
        assert other.submit(lambda: xp.exp).result() is jnp.exp
    assert xp.exp is jnp.exp
    with pytest.raises(ZeroDivisionError), on_host():
        _ = 1 / 0
    assert xp.exp is jnp.exp
