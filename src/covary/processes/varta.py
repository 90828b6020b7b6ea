"""The vector-autoregressive-to-anything process (Biller and Nelson 2003)."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, Self, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from covary.correlation.bases import Repair, delivered, matched_base
from covary.correlation.constraints import COVARIANCE
from covary.correlation.matrices import as_matrix, require_symmetric
from covary.engine.arrays import brief, compute, is_traced
from covary.engine.dates.calendar import Calendar
from covary.engine.hooks import Sampler
from covary.engine.interop.names import names_for
from covary.engine.limits import require_size
from covary.engine.parameters.fields import assemble, parameter, replace
from covary.engine.run.calls import evaluate
from covary.errors import CovaryError
from covary.marginals.base import Marginal
from covary.marginals.columns import Columns
from covary.marginals.foreign import as_marginals
from covary.numerics import Array
from covary.numerics import vector_autoregression as var
from covary.numerics.factors import factor, product
from covary.numerics.passes import tight_scan
from covary.processes.history import resumed
from covary.processes.lags import as_lags, matrices_by_lag
from covary.processes.stationarity import STATIONARY_MATRICES
from covary.vectors.multivariate import Multivariate

_MOST_UNROLLED = 48  # coefficients; up to this, multiply-adds beat a matrix product
_MOST_ENTRIES = 1 << 27  # of the correlations up to a lag, which are worked out in turn


@final
class VARTA(Multivariate):
    """Several stationary series with any marginals and given auto- and cross-correlations.

    Xᵢₜ = Fᵢ⁻¹(Φ(Zᵢₜ)), where Zₜ = A₁Zₜ₋₁ + … + AₚZₜ₋ₚ + uₜ is scaled to unit variances and starts
    in its stationary law. Its parameters are `marginals`, the `coefficients` A and u's
    `noise_covariance`. Pathwise gradients are right as far as each marginal's are, and for the base
    where no marginal jumps.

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
        labelled = (
            correlations[0] if isinstance(correlations, list | tuple) and correlations else None
        )
        self.names = names_for(marginals, names, labelled)
        targets = matrices_by_lag(correlations, self.names, "correlations")
        if not len(targets):
            raise CovaryError("correlations must list the matrices for lags 0 to p; it is empty.")
        require_size(len(self.names), len(targets) - 1)
        require_symmetric(targets[0], "correlations[0]", unit_diagonal=True)
        place = "correlations[{}][{}][{}]".format
        base, self.repair = matched_base(
            self.marginals, self.names, targets, measure, repair, place
        )
        self.coefficients, self.noise_covariance = compute(var.yule_walker, base)

    @classmethod
    def from_coefficients(
        cls,
        marginals: Any,
        coefficients: Any,
        noise_covariance: Any,
        *,
        names: Sequence[str] | None = None,
    ) -> Self:
        """The process whose base has the matrices A₁, …, Aₚ and this noise.

        The base is scaled to unit variances, and the model's attributes describe the scaled one.
        """
        fields = {"marginals": as_marginals(marginals)}
        labels = names_for(marginals, names, noise_covariance)
        matrices = {
            "coefficients": matrices_by_lag(coefficients, labels, "coefficients"),
            "noise_covariance": as_matrix(noise_covariance, labels, "noise_covariance"),
        }
        model = assemble(cls, fields | matrices | {"names": labels})
        scaled = evaluate(model, _base)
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

    def _base_at(self, lags: Array) -> Array:
        count = 1 << max(int(np.abs(lags).max(initial=0)).bit_length(), 5)
        if count * len(self.marginals) ** 2 > _MOST_ENTRIES:
            raise CovaryError(f"lags must be smaller for this many columns; found {brief(lags)}.")
        found = evaluate(self, partial(_correlations, count=count))[np.abs(lags)]
        where = jnp.where if is_traced(found) else np.where
        return where((lags < 0)[:, None, None], found.swapaxes(1, 2), found)

    def _check(self) -> None:
        shape = np.shape(self.coefficients)
        require_size(*(shape[1::-1] if len(shape) == 3 else (0, 0)))
        super()._check()

    def _requirements(self) -> Iterator[tuple[Array, str]]:
        sizes = {*self.coefficients.shape[1:], len(self.noise_covariance), len(self.marginals)}
        yield len(sizes) == 1, "each matrix needs one row and one column for each marginal"

    def _sampler(self) -> Sampler:
        # As for ARTA: entry i of the state is added to the vector i steps on.
        base, order, size = _base(self), self.order, len(self.marginals)
        lower = factor(base.noise_covariance)
        start = jnp.zeros((0, 0))
        if order:
            taps = jnp.concatenate([jnp.eye(size)[None], -base.coefficients[:-1]])
            differences = jnp.tril(var.block_toeplitz(taps.swapaxes(1, 2)))
            start = product(differences, base.start_factor) - jnp.kron(jnp.eye(order), lower)
        return _Filter(Columns.of(self.marginals).samplers(), base.coefficients, lower, start)

    def _resumed(self, sampler: Sampler, history: Array) -> tuple[Sampler, tuple[Array, ...]]:
        labelled = {
            f"history's column {n!r}": m for n, m in zip(self.names, self.marginals, strict=True)
        }

        def covariance(count: int) -> Array:
            return var.block_toeplitz(self._base_at(np.arange(count)))

        atoms = any(marginal._support != "continuous" for marginal in self.marginals)
        return resumed(sampler, lambda _: labelled, atoms, covariance, history)

    def _admit(self, call: str) -> None:
        self._require_inverse(call, self.noise_covariance)

    def _whiten(self, scores: Array) -> tuple[Array, Array]:
        return var.whiten(scores, _base(self), np.arange(self.order)[None])


def _base(model: VARTA) -> var.Base:
    return var.standardised(model.coefficients, model.noise_covariance)


def _correlations(model: VARTA, count: int) -> Array:
    found = var.correlations(_base(model), count)
    found = found.at[0].set(jnp.fill_diagonal(found[0], 1, inplace=False))
    return jnp.clip(found, -1, 1)  # rounding only


@final
class _Filter(Sampler):
    columns: Columns
    coefficients: Array
    lower: Array
    start: Array

    _broadcasts = True
    _state_axes = -1

    @property
    def _row_shape(self) -> tuple[int, ...]:
        return (len(self.lower),)

    @property
    def _value_shape(self) -> tuple[int, ...]:
        return (len(self.lower),)

    @property
    def order(self) -> int:
        return len(self.coefficients)

    @property
    def _start_rows(self) -> int:
        return self.order

    @property
    def _skipped_rows(self) -> int:
        return 0

    def _start(self, noise: Array, *known: Array) -> Any:
        return product(self.start, noise.ravel())

    def _state_after(self, recent: Array) -> Any:
        parts = [self.coefficients[i:] for i in range(len(recent))]
        return jnp.hstack([product(var.side_by_side(a), recent[: len(a)].ravel()) for a in parts])

    def _forgets(self, steps: int) -> bool:
        return var.forgets(np.asarray(self.coefficients), steps)

    def _step(self, state: Any, noise: Array) -> tuple[Any, Array]:
        size = len(noise)
        scores = product(self.lower, noise) + state[:size]
        later = jnp.concatenate([state[size:], jnp.zeros_like(noise)])
        return later + product(self.coefficients.reshape(-1, size), scores), scores

    def _unrolled_step(self, state: Any, noise: Any) -> tuple[Any, Any]:
        """The same on lists of numbers, each of which becomes a vector across replications."""
        scores = [u + s for u, s in zip(noise, state, strict=False)]
        later = state[len(noise) :] + [0] * len(noise)
        rows = self.coefficients.reshape(-1, len(noise))
        return [s + _dot(row, scores) for s, row in zip(later, rows, strict=True)], scores

    def _advance(self, state: Any, noise: Array) -> tuple[Any, Array]:
        if 0 < self.coefficients.size <= _MOST_UNROLLED:
            columns = list(noise.swapaxes(0, 1))
            mixed = [_dot(row, columns[: i + 1]) for i, row in enumerate(self.lower)]
            state, scores = tight_scan(self._unrolled_step, list(state), mixed)
            return jnp.stack(state), self.columns.from_normal(jnp.stack(scores), 0).swapaxes(0, 1)
        if self.coefficients.size:
            state, scores = lax.scan(self._step, state, noise)
        else:
            scores = jax.vmap(partial(product, self.lower))(noise)
        return state, self.columns.from_normal(scores, 1)


def _dot(weights: Array, values: Sequence[Array]) -> Array:
    return sum(weights[i] * value for i, value in enumerate(values))
