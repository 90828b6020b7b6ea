"""The quantile of a smooth density, as a table over the normal score."""

import math
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from covary.numerics import Array, normal
from covary.numerics.elementary import arcsinh
from covary.numerics.tables import Table

_REACH = math.asinh(40.0)  # Φ(−40) is zero in float64
_PIECES = 1536


class QuantileTable(eqx.Module):
    """Its pieces are even in asinh z, so they crowd the centre, where a U-shaped law turns fast."""

    table: Table

    @classmethod
    def of(
        cls, quantile: Callable[[Array], Array], log_density: Callable[[Array], Array]
    ) -> "QuantileTable":
        """From the quantile at a score and the log density, for a law on the whole line."""
        z = jnp.asarray(np.sinh(np.linspace(-_REACH, _REACH, _PIECES + 1)), float)
        y = quantile(z)
        density, tilt = jax.jvp(log_density, (y,), (jnp.ones_like(y),))
        slope = jnp.exp(normal.log_density(z) - density)
        bend = -slope * (z + slope * tilt)
        slope, bend = slope * jnp.sqrt(1 + z * z), bend * (1 + z * z) + slope * z
        return cls(Table.through(y, slope, bend, reach=_REACH, beyond=(-jnp.inf, jnp.inf)))

    def __call__(self, z: Array) -> Array:
        return self.table(arcsinh(z))
