"""Pearson correlation through a normal base by a double integral.

This serves marginals with so sharp a bend that their Hermite series leave out some variance, where
the base correlation is near enough to ±1 for that to matter.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from covary.marginals.base import Marginal, moments_of
from covary.numerics import Array
from covary.numerics.quadrature import normal_rule

_BLUR = (-6.0, -2, 0, 2, 6)
_INNER_REACH = 9


def integrated_correlation(a: Marginal, b: Marginal, base: Array) -> Array:
    """Corr(a(Z), b(ρZ + sW)) for s = √(1 − ρ²), elementwise in the base ρ."""
    z, roots = normal_rule(a._knots())
    of_a = moments_of(a._deviations(z), roots)
    z, roots = normal_rule(b._knots())
    of_b = moments_of(b._deviations(z), roots)

    @jax.checkpoint
    def one(rho: Array) -> Array:
        square = (1 - rho) * (1 + rho)
        s = jnp.sqrt(jnp.maximum(square, jnp.finfo(rho.dtype).tiny))
        # Averaging over W blurs each of b's bends over a few s.
        blurred = (b._knots()[:, None] + s * np.array([_BLUR])).ravel() / jnp.where(
            rho == 0, 1, rho
        )
        z, roots = normal_rule(jnp.concatenate([a._knots(), blurred]))
        w, inner = jax.vmap(lambda z: normal_rule((b._knots() - rho * z) / s, _INNER_REACH))(z)
        given = jnp.sum(inner**2 * b._deviations(rho * z[:, None] + s * w), axis=1)
        return jnp.sum(roots * (a._deviations(z) - of_a.mean) * (roots * (given - of_b.mean)))

    covariance = lax.map(one, base.ravel()).reshape(base.shape)
    return covariance / (jnp.sqrt(of_a.var) * jnp.sqrt(of_b.var))
