"""Checking the matrices that users give, and the set of correlation matrices."""

from itertools import combinations
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy

from covary.engine.arrays import as_real, is_traced
from covary.engine.constraints import Constraint, soft_limit
from covary.engine.names import by_name
from covary.errors import CovaryError
from covary.numerics import Array
from covary.numerics.factors import factor, is_semidefinite, least_eigenvalue, product

_ROUNDING = 1e-6  # a float32 matrix is symmetric only to about this


def as_square(matrix: Any, name: str) -> Array:
    """A square matrix."""
    values = as_real(matrix, name)
    if values.ndim != 2 or values.shape[0] != values.shape[1] or not values.size:
        raise CovaryError(f"{name} must be a square matrix; found shape {values.shape}.")
    return values


def as_matrix(matrix: Any, names: tuple[str, ...], argument: str) -> Array:
    """A square matrix with a row for each of `names`, in their order if it is labelled."""
    values = as_square(by_name(matrix, names, argument, square=True), argument)
    if len(values) != len(names):
        raise CovaryError(
            f"{argument} must be {len(names)} by {len(names)}, for that many marginals; found "
            f"shape {values.shape}."
        )
    return values


def fault(matrix: Array, name: str, *, unit_diagonal: bool = False) -> str | None:
    """The first entry of a concrete matrix that is not finite, symmetric or, if asked, a 1."""

    def entry(i: int, j: int) -> str:
        return f"{name}[{i}][{j}] is {matrix[i, j]:.10g}"

    if matrix.shape[0] != matrix.shape[1]:
        return f"{name} must be a square matrix; found shape {matrix.shape}"
    for i, j in np.argwhere(~np.isfinite(matrix))[:1]:
        return f"{name} must be finite, and {entry(i, j)}"
    for i, j in np.argwhere(np.abs(matrix - matrix.T) > _ROUNDING * np.abs(matrix).max())[:1]:
        return f"{name} must be symmetric: {entry(i, j)}, and {entry(j, i)}"
    for i in np.flatnonzero(unit_diagonal * np.abs(np.diagonal(matrix) - 1) > _ROUNDING)[:1]:
        return f"{name} must have ones on its diagonal, and {entry(i, i)}"
    return None


def require_symmetric(matrix: Array, name: str, *, unit_diagonal: bool = False) -> None:
    """Raise the `fault` of a concrete matrix, if it has one."""
    if not is_traced(matrix) and (found := fault(matrix, name, unit_diagonal=unit_diagonal)):
        raise CovaryError(f"{found}.")


def correlation_of(columns: Any, measure: str) -> Array:
    """The matrix of a concrete sample, which has a row for each column."""
    if measure != "kendall":
        ranked = scipy.stats.rankdata(columns, axis=1) if measure == "spearman" else columns
        return np.atleast_2d(np.corrcoef(ranked))
    matrix = np.eye(len(columns))
    for i, j in combinations(range(len(columns)), 2):
        matrix[i, j] = matrix[j, i] = scipy.stats.kendalltau(columns[i], columns[j])[0]
    return matrix


def off_diagonal(matrix: Array) -> Array:
    """A correlation matrix read so that its gradient is symmetric, and zero on the diagonal."""
    return jnp.where(np.eye(len(matrix), dtype=bool), 1, (matrix + matrix.T) / 2)


class _Covariance(Constraint):
    description = "a covariance matrix"
    ndim = 2
    unit_diagonal = False

    def holds(self, value: Array) -> Array:
        if is_traced(value):
            ones = jnp.abs(jnp.diagonal(value) - 1).max() < 1e-4 if self.unit_diagonal else True
            return jnp.isfinite(factor(value)).all() & ones
        well_formed = value.size and not fault(value, "", unit_diagonal=self.unit_diagonal)
        return bool(well_formed) and is_semidefinite(value)

    def complaint(self, name: str, value: Array) -> str:
        return fault(value, name, unit_diagonal=self.unit_diagonal) or (
            f"{name} must be positive semidefinite and not zero; its least eigenvalue is "
            f"{least_eigenvalue(value):.4g}"
        )

    def to_free(self, value: Array) -> Array:
        return np.asarray(factor(value))[np.tril_indices(len(value))]

    def from_free(self, free: Array, anchor: Array) -> Array:
        size = jnp.sqrt(jnp.max(anchor))
        entries = soft_limit(free, 1e3 * size, 1e4 * size)
        lower = jnp.zeros_like(anchor).at[np.tril_indices(len(anchor))].set(entries)
        gram = product(lower, lower.T)
        gram = (gram + gram.T) / 2 + 1e-15 * size**2 * jnp.eye(len(anchor))  # if a row is zero
        if not self.unit_diagonal:
            return gram
        sd = jnp.sqrt(jnp.diagonal(gram))
        return off_diagonal(gram / jnp.outer(sd, sd))


class _Correlation(_Covariance):
    description = "a correlation matrix"
    unit_diagonal = True


class _Correlations(Constraint):
    """A stack of correlation matrices, none of them singular."""

    description = "positive definite correlation matrices"
    ndim = 3

    def holds(self, value: Array) -> Array:
        if is_traced(value):
            return jax.vmap(CORRELATION.holds)(value).all()
        return all(CORRELATION.holds(m) and is_semidefinite(m, 1e-13) for m in value)

    def to_free(self, value: Array) -> Array:
        lower = np.linalg.cholesky(value)
        rows, columns = np.tril_indices(value.shape[1], -1)
        return lower[:, rows, columns] / lower[:, rows, rows]

    def from_free(self, free: Array, anchor: Array) -> Array:
        size, own = anchor.shape[1], jnp.linalg.cholesky(anchor)
        most = 1 / jnp.min(jnp.diagonal(own, axis1=1, axis2=2))
        lower = jnp.broadcast_to(jnp.eye(size), anchor.shape)
        lower = lower.at[:, *np.tril_indices(size, -1)].set(soft_limit(free, most + 1, most + 2))
        lower = lower / jnp.linalg.norm(lower, axis=2, keepdims=True)
        return jax.vmap(off_diagonal)((1 - 1e-12) * product(lower, lower.mT))


CORRELATIONS: Constraint = _Correlations()
COVARIANCE: Constraint = _Covariance()
CORRELATION: Constraint = _Correlation()
