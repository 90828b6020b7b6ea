"""The base class of copulas."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, final

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from covary.correlation.matrices import as_matrix, as_square, require_symmetric
from covary.engine.arrays import as_count, brief, is_traced
from covary.engine.limits import require_size
from covary.engine.model import Model
from covary.engine.names import check_names, given_values, names_for
from covary.engine.sampler import Sampler
from covary.errors import CovaryError, InfeasibleError
from covary.marginals.base import Marginal
from covary.marginals.columns import Columns
from covary.marginals.known import score_intervals
from covary.marginals.uniform import Uniform
from covary.numerics import Array, normal
from covary.numerics.factors import ROUNDING, least_eigenvalue


class Copula(Model):
    """A random vector with uniform marginals. `Joint` gives it others.

    A subclass works in the normal scores Φ⁻¹(u), which keep both tails and suit any marginal.
    """

    names: eqx.AbstractVar[tuple[str, ...]]

    @abstractmethod
    def _scores(self) -> Sampler:
        """The map from noise to scores."""

    @abstractmethod
    def _scores_given(self, known: tuple[int, ...], ends: Array, atoms: Sequence[bool]) -> Sampler:
        """That map, with the `known` scores between `ends`, which are equal but for `atoms`."""

    @abstractmethod
    def _log_density(self, scores: Array) -> Array:
        """Of one vector, whose scores are finite."""

    @abstractmethod
    def _correlation(self, marginals: Sequence[Marginal], measure: str) -> Array:
        """The matrix that it gives these marginals."""

    def _whiten(self, scores: Array) -> Array:
        """The noise behind one vector."""
        return Model._to_noise(self, scores)

    def _cdf(self, u: Array) -> Array:
        """At one point of the unit cube."""
        raise CovaryError(
            f"The cdf of {type(self).__name__} has no closed form. Estimate it from a sample, with "
            "design='sobol'."
        )

    # The interface.

    @property
    def dimension(self) -> int:
        """The number of columns."""
        return len(self.names)

    def cdf(self, u: Array) -> Array:
        """P(U₁ ≤ u₁, …, U_d ≤ u_d), for each vector along the last axis."""
        return self._apply(_cdf_anywhere, u, "u", 1, self._value_shape)

    def correlation(self, *, measure: str = "pearson") -> Array:
        """The correlation matrix. For uniforms, Pearson's and Spearman's are the same."""
        self._check()
        return self._correlation([Uniform()] * self.dimension, measure)

    # What the engine needs.

    @property
    def _value_shape(self) -> tuple[int, ...]:
        return (self.dimension,)

    @property
    def _column_names(self) -> tuple[str, ...]:
        return self.names

    @property
    def _event_ndim(self) -> int:
        return 1

    def _check(self) -> None:
        check_names(self.names, len(self.names) if isinstance(self.names, tuple) else 0)
        if self.dimension < 2:
            raise CovaryError(f"A copula needs at least 2 columns; found {self.dimension}.")
        super()._check()

    def _sampler(self) -> Sampler:
        return Mapped(self._scores(), None)

    def _given(self, sampler: Any, given: Any) -> Sampler:
        return conditioned(self, [Uniform()] * self.dimension, None, given) or sampler

    def _to_noise(self, x: Array) -> Array:
        return self._whiten(normal.quantile(x))

    def _log_prob(self, x: Array) -> Array:
        outside = (x <= 0) | (x >= 1)
        density = self._log_density(normal.quantile(jnp.where(outside, 0.5, x)))
        return jnp.where(outside.any(), -jnp.inf, density)


def _cdf_anywhere(copula: Copula, u: Array) -> Array:
    return jnp.where((u <= 0).any(), 0, copula._cdf(jnp.clip(u, 0, 1)))


def names_of(dimension: Any, names: Any, table: Any = None) -> tuple[str, ...]:
    """The names given, or else a table's columns, or the default."""
    require_size(count := as_count(dimension, "dimension", 2), 0)
    if isinstance(names, list | tuple) and len(names) != count:
        raise CovaryError(f"The dimension is {count}, and the names are {brief(names)}.")
    return names_for(range(count), names, table)


def rank_target(
    matrix: Any, names: Any, argument: str = "spearman"
) -> tuple[Array, tuple[str, ...]]:
    """A concrete matrix of rank correlations that a distribution may have, and its names."""
    if is_traced(matrix):
        raise CovaryError(f"{argument} cannot be traced; match it outside jit and grad.")
    found = names_of(len(as_square(matrix, argument)), names, matrix)
    require_symmetric(target := as_matrix(matrix, found, argument), argument, unit_diagonal=True)
    if (least := least_eigenvalue(target)) < -ROUNDING:
        raise InfeasibleError(
            f"{argument} is infeasible: it has an eigenvalue of {least:.3g}, so no distribution "
            "has it. nearest_correlation gives the nearest matrix without one below 0."
        )
    return target, found


def representable(scores: Array) -> Array:
    """Scores, held where their tail probabilities have not yet underflowed."""
    most = 36.0 if scores.dtype == jnp.float64 else 11.5
    return jnp.clip(scores, -most, most)


@final
class Mapped(Sampler):
    """Scores through `columns`, or without them to uniforms. The `known` columns hold `values`."""

    scores: Sampler
    columns: Columns | None
    values: Array = None
    known: tuple[int, ...] = eqx.field(static=True, default=())

    @property
    def _row_shape(self) -> tuple[int, ...]:
        return self.scores._row_shape

    @property
    def _value_shape(self) -> tuple[int, ...]:
        return self.scores._value_shape

    def _advance(self, state: Any, noise: Array) -> tuple[Any, Array]:
        z = self.scores._advance(state, noise)[1]
        x = normal.cdf(z) if self.columns is None else self.columns.from_normal(z)
        return state, x.at[:, np.array(self.known)].set(self.values[None]) if self.known else x


def conditioned(
    copula: Copula, marginals: Sequence[Marginal], columns: Columns | None, given: Any
) -> Sampler | None:
    """The sampler for `given=`, if that fixes any column."""
    if not (values := given_values(given, copula.names)):
        return None
    each = [
        score_intervals(marginals[i], x, f"given[{copula.names[i]!r}]") for i, x in values.items()
    ]
    xp = jnp if is_traced(each) else np
    ends, known = xp.stack(each, axis=1), tuple(values)
    atoms = [marginals[i]._support != "continuous" for i in known]
    if not is_traced(ends):
        atoms = (ends[0] < ends[1]).tolist()
    scores = copula._scores_given(known, ends, atoms)
    return Mapped(scores, columns, xp.stack(list(values.values())), known)
