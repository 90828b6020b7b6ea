"""Counter-based normal noise: a pure function of key, replication, column and step.

The layout is part of the public promise that a seed gives the same noise in every release:

    lane key = threefry(source key, (column, replication))
    bits     = threefry(lane key, step as two words)
    noise    = Φ⁻¹((bits + ½) / 2⁶⁴)

Arrays here have the step first and the replication last, so vector instructions run across
replications.
"""

import math
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from covary.engine.threefry import Words, threefry
from covary.numerics import Array
from covary.numerics.elementary import log_of_positive
from covary.numerics.normal import score_at_depth

MOST_REPLICATIONS = 1 << 32


def progression(numbers: range) -> Array:
    """A range of replication numbers as two words: the first, and the stride."""
    return np.array([n % MOST_REPLICATIONS for n in (numbers.start, numbers.step)], np.uint32)


@partial(jax.jit, static_argnames=("count", "shape"))
def lane_keys(key: Array, numbers: Array, count: int, shape: tuple[int, ...]) -> Words:
    """Keys of shape (*`shape`, `count`), for the first `count` replications of a `progression`."""
    columns = jnp.arange(math.prod(shape), dtype=jnp.uint32).reshape(*shape, 1)
    lanes = lax.broadcasted_iota(jnp.uint32, (*shape, count), len(shape))
    return threefry((key[0], key[1]), (columns, numbers[0] + numbers[1] * lanes))


def signed_tails(keys: Words, step: Array, count: int) -> Array:
    """Uniforms for `count` steps from `step`, as 2u if u < ½ and otherwise −2(1 − u).

    Folding the upper half keeps all 64 bits in both tails, in float32 as in float64.
    """
    offsets = jnp.arange(count, dtype=jnp.uint32).reshape(count, *[1] * keys[0].ndim)
    low = step[1] + offsets
    high = step[0] + (low < offsets).astype(jnp.uint32)
    return fold_bits(threefry((keys[0][None], keys[1][None]), (high, low)))


def fold_bits(bits: Words) -> Array:
    """The signed tail probability that 64 random bits stand for."""
    upper = lax.bitcast_convert_type(bits[0], jnp.int32) >> 31
    mask = lax.bitcast_convert_type(upper, jnp.uint32)
    high, low = ((word ^ mask).astype(float) for word in bits)
    size = high * 2.0**-31 + (low + 0.5) * 2.0**-63
    return jnp.where(upper < 0, -size, size)


def normals(tails: Array) -> Array:
    """Standard normal noise from signed tail probabilities."""
    depth = -log_of_positive(jnp.abs(tails))
    return score_at_depth(depth) * jnp.where(tails < 0, 1, -1)


@partial(jax.jit, static_argnames="rows")
def start_noise(keys: Words, rows: int) -> Array:
    """The first `rows` rows of noise."""
    return normals(signed_tails(keys, np.zeros(2, np.uint32), rows))
