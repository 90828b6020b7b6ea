"""Pearson correlation through a normal base, as a power series.

Expand each standardised marginal in orthonormal Hermite polynomials of its score, with
coefficients aₖ and bₖ. By Mehler's formula a base correlation ρ gives Σ aₖ bₖ ρᵏ.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from covary.marginals.base import Marginal
from covary.numerics import Array
from covary.numerics.quadrature import normal_rule

TERMS = 256


class Expansion(NamedTuple):
    """A marginal's Hermite coefficients from degree 1, for unit variance."""

    coefficients: Array
    left_out: Array  # the share of the variance in higher degrees
    at_edge: Array  # the share in the outermost nodes: not small if the tails are too heavy


def standardised(marginal: Marginal, z: Array, roots: Array) -> Array:
    """A marginal at the nodes of a rule, weighted: a vector of unit length, and zero mean."""
    deviations = marginal._deviations(z)
    weighted = roots * (deviations - jnp.sum(roots * (roots * deviations)))
    weighted = weighted / lax.stop_gradient(jnp.max(jnp.abs(weighted)))
    return weighted / jnp.sqrt(jnp.sum(weighted**2))


@jax.jit
def expand(marginal: Marginal) -> Expansion:
    """The expansion of one marginal."""
    z, roots = normal_rule(marginal._knots())
    values = standardised(marginal, z, roots)

    def recur(pair: tuple[Array, Array], k: Array) -> tuple[tuple[Array, Array], Array]:
        previous, current = pair
        following = (z * current - jnp.sqrt(k) * previous) * lax.rsqrt(k + 1)
        return (current, following), jnp.sum(values * following)

    _, coefficients = lax.scan(recur, (jnp.zeros_like(z), roots), jnp.arange(TERMS, dtype=float))
    at_edge = jnp.sum(jnp.where(jnp.abs(z) > jnp.max(z) - 1, values**2, 0))
    return Expansion(coefficients, jnp.maximum(1 - jnp.sum(coefficients**2), 0), at_edge)


def power_series(coefficients: Array, base: Array) -> Array:
    """Σ cₖ ρᵏ from k = 1."""
    return base * jnp.polyval(coefficients[::-1], base, unroll=4)
