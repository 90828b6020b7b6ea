"""Cholesky factors of covariance matrices that may be singular."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from covary.numerics.backend import Array

#: An eigenvalue this far below zero, for a unit diagonal, is taken for rounding.
ROUNDING = 1e-9


@jax.jit
def factor(covariance: Array) -> Array:
    """A lower triangular L with L Lᵀ = `covariance`; NaN if that is not positive semidefinite.

    A variable that earlier ones determine gets a column of zeros, so a correlation of 1 gives
    equal rows.
    """
    if not covariance.size:
        return covariance
    eps, fixed = jnp.finfo(covariance.dtype).eps, lax.stop_gradient(covariance)
    unit = jnp.eye(len(covariance)) * jnp.max(jnp.diagonal(fixed))
    # The least jitter that outweighs the factorisation's own rounding. A matrix that is valid only
    # to `ROUNDING` gets more. What the jitter alone fills is emptied, and the rows are rescaled.
    least = eps * (16 + 2 * jnp.max(jnp.sum(jnp.abs(fixed), axis=1)) / unit[0, 0])
    failed = jnp.isnan(jnp.linalg.cholesky(fixed + least * unit)).any()
    jitter = jnp.where(failed, jnp.maximum(2 * ROUNDING, 30 * least), least)
    lower = jnp.linalg.cholesky(covariance + jitter * unit)
    spurious = jnp.sum(lower**2, axis=0) < jnp.minimum(100 * jitter, 1e-5) * unit[0, 0]
    lower = jnp.where(spurious[None], 0, lower)
    lengths = jnp.sum(lower**2, axis=1)
    divisor = jnp.where(lengths > 0, lengths, 1)
    stretch = jnp.where(lengths > 0, jnp.diagonal(covariance), 1) / divisor
    return lower * jnp.sqrt(stretch)[:, None]


def least_eigenvalue(matrix: Array) -> float:
    """Of a concrete symmetric matrix."""
    return float(np.linalg.eigvalsh(matrix)[0])


def is_semidefinite(matrix: Array, margin: float = -ROUNDING) -> bool:
    """Whether a concrete symmetric matrix has no eigenvalue below `margin`, on its own scale."""
    try:
        np.linalg.cholesky(matrix - margin * np.max(np.diagonal(matrix)) * np.eye(len(matrix)))
    except np.linalg.LinAlgError:
        return False
    return True


def is_regular(covariance: Array) -> bool:
    """Whether no variable of a concrete matrix is determined by the others, to rounding."""
    return is_semidefinite(covariance, 1e-12)


def product(a: Array, b: Array) -> Array:
    """A matrix product at full precision, which accelerators do not give by default."""
    return jnp.matmul(a, b, precision="highest")
