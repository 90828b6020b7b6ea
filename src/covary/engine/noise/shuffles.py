"""Keyed permutations of integers, worked out for each one alone. All arrays are uint32."""

import jax.numpy as jnp
import numpy as np
from jax import lax

from covary.engine.noise.threefry import Words
from covary.numerics import Array

_SPARE_ROUNDS = 8


def _mixed(x: Array) -> Array:
    """A bijection in which every bit in moves every bit out: MurmurHash3's last step."""
    x = (x ^ (x >> 16)) * np.uint32(0x85EBCA6B)
    x = (x ^ (x >> 13)) * np.uint32(0xC2B2AE35)
    return x ^ (x >> 16)


def _hashed(key: Words, x: Array) -> Array:
    return _mixed(_mixed(x ^ key[0]) + key[1])


def _below(bits: Array, size: Array) -> Array:
    """⌊bits · size / 2³²⌋, without 64-bit integers."""
    (a, b), (c, d) = ((x >> 16, x & 0xFFFF) for x in (bits, size))
    middle = a * d + (b * d >> 16)
    return a * c + (middle >> 16) + (b * c + (middle & 0xFFFF) >> 16)


def permuted(key: Words, index: Array, size: Array, most: Array) -> Array:
    """Where a random permutation of range(`size`) puts `index`, for any size up to `most`.

    It is the swap-or-not shuffle (Hoang, Morris and Rogaway 2012). Each round halves the chance
    that two indexes keep their distance, and a last reflection makes each one exactly uniform.
    """

    def reflected(x: Array, bits: Array) -> Array:
        pivot = _below(bits, size)
        return pivot - x + jnp.where(pivot < x, size, 0)

    def swap(turn: Array, x: Array) -> Array:
        bits = _hashed(key, turn.astype(jnp.uint32))
        partner = reflected(x, bits)
        return jnp.where(_mixed(jnp.maximum(x, partner) ^ bits) >> 31, partner, x)

    rounds = (32 + _SPARE_ROUNDS - lax.clz(most)).astype(jnp.int32)
    return reflected(lax.fori_loop(0, rounds, swap, index + 0 * key[0]), key[0])


def scrambled(key: Words, x: Array) -> Array:
    """Owen's (1995) nested scrambling: each bit flips by a coin that the bits above it choose."""

    def four_bits(level: Array, flips: Array) -> Array:
        low = (28 - 4 * level).astype(jnp.uint32)
        # The leading 1 tells the levels apart. One hash has a coin for each of 15 nodes.
        coins = _hashed(key, (x >> 4 | np.uint32(1 << 28)) >> low)
        path = (x >> low) & 15 | 16
        for bit in range(4):
            flips ^= (coins >> (path >> bit + 1) & 1) << (low + bit)
        return flips

    return x ^ lax.fori_loop(0, 8, four_bits, key[0] + 0 * x)
