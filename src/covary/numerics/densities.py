"""The quantile function of a density that has no closed integral."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import logsumexp

from covary.numerics.backend import Array, Function
from covary.numerics.intervals import score_of_tails
from covary.numerics.quadrature import legendre
from covary.numerics.splines import Spline


def integrated(
    log_density: Function, knots: Array, log_atom: Array | None = None
) -> tuple[Spline, Array]:
    """The value at each score, and what must be added to `log_density` to normalise it.

    The `knots` cover all the mass. The first may have a probability of its own.
    """
    (nodes, weights), limits = legendre(5), jnp.finfo(knots.dtype)
    widths = jnp.maximum(jnp.diff(knots), limits.eps * jnp.abs(knots[1:]))
    logs = log_density(knots[None, :-1] + jnp.outer(np.hstack([1e-9, nodes, 1 - 1e-9]), widths))
    masses = logsumexp(logs[1:-1], axis=0, b=weights[:, None]) + jnp.log(widths)
    shift = (0 if log_atom is None else jnp.log(-jnp.expm1(log_atom))) - logsumexp(masses)
    masses += shift
    below = lax.cumlogsumexp(jnp.append(masses[0] if log_atom is None else log_atom, masses))
    above = lax.cumlogsumexp(jnp.append(masses, masses[-1]), reverse=True)
    z = jnp.clip(score_of_tails(below, above), -60, 60)
    return Spline.of_quantiles(z, knots, logs[np.array([0, -1])] + shift), shift
