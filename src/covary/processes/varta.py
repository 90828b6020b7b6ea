"""The vector-autoregressive-to-anything process (Biller and Nelson 2003)."""

from collections.abc import Iterator, Sequence
from operator import attrgetter
from typing import Any, Self, final

import equinox as eqx
import numpy as np

from covary.correlation.bases import Repair, delivered, matched_base
from covary.correlation.constraints import COVARIANCE
from covary.correlation.matrices import as_matrix, require_symmetric
from covary.engine.arrays import compute_on_host, is_traced
from covary.engine.dates.calendar import Calendar
from covary.engine.hooks import Sampler
from covary.engine.interop.names import names_for
from covary.engine.limits import require_size
from covary.engine.parameters.fields import assemble, parameter, replace
from covary.engine.run.calls import evaluate, guarded
from covary.errors import CovaryError
from covary.marginals.base import Marginal
from covary.marginals.columns import Columns
from covary.marginals.foreign import as_marginals
from covary.numerics import Array
from covary.numerics import vector_autoregression as var
from covary.numerics.factors import is_regular
from covary.processes.bases.past import Past
from covary.processes.bases.vector import VectorBase
from covary.processes.lags import as_lags, matrices_by_lag
from covary.processes.memory.base import with_memory
from covary.processes.memory.parts import LongMemory, check_memory
from covary.processes.stationarity import STATIONARY_MATRICES
from covary.vectors.multivariate import Multivariate
from covary.vectors.scored import Scored


@final
class VARTA(Multivariate):
    """Several stationary series with any marginals and given auto- and cross-correlations.

    Xᵢₜ = Fᵢ⁻¹(Φ(Zᵢₜ)), where Zₜ = A₁Zₜ₋₁ + … + AₚZₜ₋ₚ + uₜ is scaled to unit variances and starts
    in its stationary law. Its parameters are `marginals`, the `coefficients` A, u's
    `noise_covariance` and any `long_memory`, which adds slow parts to Z. Pathwise gradients are
    right as far as each marginal's are, and for the base where no marginal jumps.

    Args:
        marginals: A list, or a dict by column name.
        correlations: Matrices for lags 0 to p. Entry [h][i][j] is Corr(Xᵢ at t, Xⱼ at t − h).
        measure, repair, names: As for `NORTA`.
    """

    marginals: tuple[Marginal, ...]
    coefficients: Array = parameter(STATIONARY_MATRICES)
    noise_covariance: Array = parameter(COVARIANCE)
    names: tuple[str, ...] = eqx.field(static=True)
    repair: Repair | None = eqx.field(static=True, default=None)
    calendar: Calendar | None = eqx.field(static=True, default=None)
    long_memory: LongMemory | None = None

    _on_host = True

    def __init__(
        self,
        marginals: Any,
        correlations: Any,
        *,
        measure: str = "pearson",
        repair: bool = True,
        names: Sequence[str] | None = None,
    ) -> None:
        self.marginals = as_marginals(marginals)
        is_list = isinstance(correlations, list | tuple)
        labelled = correlations[0] if is_list and correlations else None
        self.names = names_for(marginals, names, labelled)
        targets = matrices_by_lag(correlations, self.names, "correlations")
        if not len(targets):
            raise CovaryError("correlations must list the matrices for lags 0 to p; it is empty.")
        require_size(len(self.names), len(targets) - 1)
        require_symmetric(targets[0], "correlations[0]", unit_diagonal=True)
        place = "correlations[{}][{}][{}]".format
        problem = self.marginals, self.names, targets
        base, self.repair = matched_base(*problem, measure, repair, place)
        self.coefficients, self.noise_covariance = compute_on_host(var.yule_walker, base)

    @classmethod
    def from_coefficients(
        cls,
        marginals: Any,
        coefficients: Any,
        noise_covariance: Any,
        *,
        names: Sequence[str] | None = None,
        long_memory: LongMemory | None = None,
    ) -> Self:
        """The process whose base has the matrices A₁, …, Aₚ, this noise, and any slow part.

        The base is scaled to unit variances, and the model's attributes describe the scaled one.
        """
        fields = {"marginals": as_marginals(marginals)}
        labels = names_for(marginals, names, noise_covariance)
        matrices = {
            "coefficients": matrices_by_lag(coefficients, labels, "coefficients"),
            "noise_covariance": as_matrix(noise_covariance, labels, "noise_covariance"),
        }
        model = assemble(cls, fields | matrices | {"names": labels, "long_memory": long_memory})
        scaled = evaluate(model, lambda own: own._fast.scaled)
        if not is_traced(scaled) and (still := np.isnan(np.diagonal(scaled.lags[0]))).any():
            raise CovaryError(
                f"No noise reaches column {labels[np.argmax(still)]!r}: it is constant."
            )
        return replace(model, coefficients=scaled[0], noise_covariance=scaled[1])

    @property
    def order(self) -> int:
        """The number of coefficient matrices, p."""
        return self.coefficients.shape[-3]

    @property
    def base_correlation(self) -> Array:
        """The correlation matrices of the normal base at lags 0 to p."""
        return self._base_at(np.arange(self.order + 1))

    def correlation(self, lags: Any, *, measure: str = "pearson") -> Array:
        """The matrix that the process delivers at each of `lags`. A negative lag transposes it."""
        wanted = as_lags(lags)
        found = delivered(self.marginals, self.names, self._base_at(wanted.ravel()), measure)
        return found.reshape(*wanted.shape, *found.shape[1:])

    @property
    def _fast(self) -> VectorBase:
        return VectorBase(self.coefficients, self.noise_covariance)

    @property
    def _base(self) -> Any:
        return with_memory(self._fast, self.long_memory)

    @property
    def _paths_on_host(self) -> bool:
        return self.long_memory is None

    def _base_at(self, lags: Array) -> Array:
        self._check()
        return guarded(self._base.at(lags), self)

    def _check(self) -> None:
        shape = np.shape(self.coefficients)
        require_size(*(shape[1::-1] if len(shape) == 3 else (0, 0)))
        check_memory(self.long_memory, len(self.names), shape[0] if shape else 0)
        super()._check()

    def _requirements(self) -> Iterator[tuple[Array, str]]:
        sizes = {*self.coefficients.shape[1:], len(self.noise_covariance), len(self.marginals)}
        yield len(sizes) == 1, "each matrix needs one row and one column for each marginal"
        if not is_traced(self.coefficients, self.noise_covariance) and self._is_extreme:
            scaled = compute_on_host(
                attrgetter("scaled"), VectorBase(self.coefficients, self.noise_covariance)
            )
            is_finite = all(np.isfinite(own).all() for own in scaled)
            yield is_finite, "each column's base needs a variance that is positive and finite"
        if self.long_memory and not is_traced(self.noise_covariance):
            regular = is_regular(np.asarray(self.noise_covariance))
            yield regular, "with long_memory, noise_covariance cannot be singular"

    @property
    def _is_extreme(self) -> bool:
        """Whether some variance may be zero or overflow, which takes a while to find out."""
        noise = np.diagonal(self.noise_covariance)
        largest = max(
            np.abs(self.coefficients).max(initial=0), noise.max(), 1 / max(noise.min(), 1e-99)
        )
        return bool(largest > 1e30)

    def _sampler(self) -> Sampler:
        return self._base.sampler(Columns.of(self.marginals).samplers())

    def _resumed(self, sampler: Any, history: Array) -> tuple[Sampler, tuple[Array, ...]]:
        named = zip(self.names, self.marginals, strict=True)
        own = {f"history's column {name!r}": marginal for name, marginal in named}
        atoms = any(marginal._support != "continuous" for marginal in self.marginals)
        return self._base.resumed(sampler, Past(history, lambda _: own, atoms))

    def _admit(self, call: str) -> None:
        self._require_inverse(call, self.noise_covariance)

    def _log_terms(self, x: Array, pairwise: bool) -> Array:
        return self._base.log_terms(Scored.in_columns(x, self.marginals), pairwise)

    def _stepwise(self, sampler: Any, state: Any) -> Sampler:
        return self._base.stepwise(sampler, state)

    def _whiten(self, scores: Array) -> tuple[Array, Array]:
        return self._base.whiten(scores)
