"""The base class of copulas."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp

from covary.copulas.mapped import Mapped, conditioned
from covary.engine.columns import Named
from covary.engine.hooks import Sampler
from covary.engine.interop.names import check_names
from covary.engine.model import Model
from covary.engine.run.calls import apply
from covary.errors import CovaryError
from covary.marginals.base import Marginal
from covary.marginals.uniform import Uniform
from covary.numerics import Array, normal


class Copula(Named):
    """A random vector with uniform marginals. `Joint` gives it others.

    A subclass works in the normal scores Φ⁻¹(u), which keep both tails and suit any marginal.
    """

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
        return apply(self, _cdf_anywhere, u, "u", 1, self._value_shape)

    def correlation(self, *, measure: str = "pearson") -> Array:
        """The correlation matrix. For uniforms, Pearson's and Spearman's are the same.

        A vine's is estimated from a sample.
        """
        self._check()
        return self._correlation([Uniform()] * self.dimension, measure)

    # What the engine needs.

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


def representable(scores: Array) -> Array:
    """Scores, held where their tail probabilities have not yet underflowed."""
    most = 36.0 if scores.dtype == jnp.float64 else 11.5
    return jnp.clip(scores, -most, most)
