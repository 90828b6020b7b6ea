"""The autocorrelation of a TES process, as a Fourier series (Jagerman and Melamed 1992).

Let D be the standardised value at each point of the circle, dᵥ its Fourier coefficients, and φᵥ
the innovation's. At lag h the autocorrelation is 2 Σ Re(φᵥʰ) |dᵥ|². For TES⁻ and an odd h, Re(dᵥ²)
takes the place of |dᵥ|², once the two parities of the start are averaged.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from covary.marginals.base import Marginal
from covary.numerics import Array, normal

TERMS = 1 << 14

_PIECES, _REACH = 1 << 14, 12.0
_SAMPLES_TO_A_TERM = 4


class Integral(NamedTuple):
    """That of a standardised quantile function, from 0 to each probability. It ends at 0."""

    probabilities: Array
    values: Array


@partial(jax.jit, static_argnames="ranked")
def integral_of(marginal: Marginal, ranked: bool) -> Integral:
    """Of the marginal's values, or of their mid-ranks."""
    cuts = jnp.clip(lax.stop_gradient(marginal._knots()), -_REACH, _REACH)
    z = jnp.linspace(-_REACH, _REACH, _PIECES + 1)
    z = jnp.sort(jnp.append(z, cuts)) if cuts.size else z
    middle = (z[:-1] + z[1:]) / 2
    shares = jnp.where(middle < 0, jnp.diff(normal.cdf(z)), -jnp.diff(normal.cdf(-z)))
    if not ranked:
        x = marginal._deviations(middle)
    elif marginal._support == "continuous":
        x = normal.cdf(middle)
    else:
        x = normal.cdf(marginal._to_normal(marginal._from_normal(middle)))
    x = x - jnp.sum(shares * x)
    x = x / lax.stop_gradient(jnp.max(jnp.abs(x) * jnp.sqrt(shares)))
    totals = jnp.cumsum(shares * x) * lax.rsqrt(jnp.sum(shares * x * x))
    return Integral(normal.cdf(z), jnp.append(0, totals))


def autocorrelation(
    integral: Integral,
    edges: Array,
    weights: Array,
    stitching: Array,
    reflected: Array,
    lags: Array,
    terms: int,
) -> Array:
    """At `lags` of 0 or more, from so many terms. `reflected` is true for TES⁻."""
    count, v = _SAMPLES_TO_A_TERM * terms, jnp.arange(1.0, terms + 1)
    u = jnp.arange(count) / count
    width = jnp.where(u < stitching, stitching, stitching - 1)
    # D's integral is continuous, even where D jumps or is unbounded, so its samples alias little.
    sums = width * jnp.interp(jnp.where(u < stitching, u, u - 1) / width, *integral)
    d = jnp.fft.rfft(sums * (u > 0))[1 : terms + 1] * (2j * np.pi / count) * v
    angles = jnp.outer(v, np.pi * (edges[1:] + edges[:-1]))
    sizes = jnp.sinc(jnp.outer(v, jnp.diff(edges))) * (weights / weights.sum())[None]
    real, imaginary = (jnp.sum(sizes * part(angles), axis=1) for part in (jnp.cos, jnp.sin))
    vanishes = real**2 + imaginary**2 < 1e-18
    real = jnp.where(vanishes, 1e-9, real)
    decay, turn = jnp.log(real**2 + imaginary**2) / 2, jnp.arctan2(imaginary, real)

    def at(lag: Array) -> Array:
        power = d.real**2 + jnp.where(reflected & (lag % 2 == 1), -1, 1) * d.imag**2
        waves = power * jnp.exp(lag * decay) * jnp.cos(lag * turn)
        return jnp.where(lag == 0, 1, 2 * jnp.sum(waves))

    return lax.map(at, lags, batch_size=64)
