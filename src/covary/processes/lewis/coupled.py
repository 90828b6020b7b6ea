"""Several gamma series that share components."""

from collections.abc import Iterator, Sequence
from typing import Any, final

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax

from covary.correlation.matrices import as_matrix, require_symmetric
from covary.engine.arrays import brief, is_traced
from covary.engine.columns import Named
from covary.engine.hooks import Sampler
from covary.engine.interop.names import check_names, names_for
from covary.engine.parameters.constraints import POSITIVE, each
from covary.engine.parameters.fields import parameter
from covary.errors import CovaryError
from covary.marginals.exponential import Exponential
from covary.marginals.gamma import Gamma
from covary.numerics import Array
from covary.numerics.factors import product
from covary.processes.lewis.base import Linear, power
from covary.processes.lewis.components import components_for
from covary.processes.lewis.constraints import THINNED, Within
from covary.processes.lewis.thinning import BetaGamma


@final
class CoupledGamma(Linear, Named):
    """Series with exact gamma marginals that are autocorrelated and cross-correlated (Lewis 1981).

    Series i is `scales[i]` times a sum of independent `GammaAR` components of unit scale. Component
    c has the shape `shapes[c]` and lag-1 correlation `rhos[c]`, and enters series i `delays[c][i]`
    steps late: 0, 1, or None for not at all. Pathwise gradients are right for those parameters.

    Args:
        marginals: A `Gamma` or an `Exponential` for each series: a list, or a dict by name.
        correlations: The Pearson matrix at lag 0, and if wanted that at lag 1, as for `VARTA`.
        names: The columns' names.

    Raises:
        InfeasibleError: If no components give the targets. The message has the nearest.
    """

    names: tuple[str, ...] = eqx.field(static=True)
    delays: tuple[tuple[int | None, ...], ...] = eqx.field(static=True)
    scales: Array = parameter(each(POSITIVE))
    shapes: Array = parameter(each(THINNED))
    rhos: Array = parameter(each(Within()))

    def __init__(
        self, marginals: Any, correlations: Any, *, names: Sequence[str] | None = None
    ) -> None:
        listed = list(marginals.values()) if hasattr(marginals, "values") else marginals
        is_list = isinstance(listed, list | tuple) and listed
        if not (is_list and all(isinstance(m, Gamma | Exponential) for m in listed)):
            raise CovaryError(
                f"marginals must be a list of Gamma and Exponential; found {brief(marginals)}. For "
                "others, use VARTA."
            )
        if is_traced(listed, correlations):
            raise CovaryError("CoupledGamma cannot be built from traced values; use unconstrained.")
        by_lag = isinstance(correlations, list | tuple | np.ndarray)
        if not (by_lag and np.ndim(correlations[:1]) == 3 and len(correlations) <= 2):
            raise CovaryError(
                "correlations must be a list of the matrix at lag 0 and, if wanted, that at lag 1; "
                f"found {brief(correlations)}."
            )
        self.names = names_for(marginals, names, correlations[0])
        labelled = {f"correlations[{h}]": matrix for h, matrix in enumerate(correlations)}
        targets = [as_matrix(matrix, self.names, label) for label, matrix in labelled.items()]
        require_symmetric(targets[0], "correlations[0]", unit_diagonal=True)
        own = np.array([getattr(m, "shape", 1.0) for m in listed])
        self.delays, self.shapes, self.rhos = components_for(own, np.array(targets))
        self.scales = np.array([m.scale for m in listed])

    @property
    def marginals(self) -> tuple[Gamma, ...]:
        """The distribution of each series."""
        totals = (self.shapes[:, None] * (self._late(0) + self._late(1))).sum(axis=0)
        return tuple(map(Gamma, totals, self.scales))

    def _late(self, steps: int) -> Array:
        """For each component and series, 1 if it enters so many steps late."""
        return np.array([[delay == steps for delay in own] for own in self.delays], float)

    def _requirements(self) -> Iterator[tuple[Array, str]]:
        check_names(self.names, len(self.scales))
        alike = len(self.delays) == len(self.shapes) == len(self.rhos) > 0
        yield alike, "each component needs a shape"
        rows = all(len(own) == len(self.names) and {*own} <= {0, 1, None} for own in self.delays)
        used = rows and (self._late(0) + self._late(1)).any(axis=0).all()
        yield used, "each series needs a delay"

    def _pearson(self, lags: Array) -> Array:
        member, delay = self._late(0) + self._late(1), self._late(1)
        apart = jnp.abs(lags[:, None, None, None] - (delay[:, :, None] - delay[:, None])[None])
        shared = self.shapes[:, None, None] * member[:, :, None] * member[:, None]
        sd = jnp.sqrt(jnp.diagonal(shared.sum(axis=0)))
        found = jnp.sum(shared[None] * power(self.rhos[None, :, None, None], apart), axis=1)
        return found / jnp.outer(sd, sd)[None]

    def _sampler(self) -> Sampler:
        parts = lax.map(lambda own: BetaGamma.of(own[0], 1.0, own[1]), (self.shapes, self.rhos))
        return _Summed(parts, *(self._late(steps) * self.scales[None] for steps in (0, 1)))


@final
class _Summed(Sampler):
    components: BetaGamma  # stacked
    now: Array
    late: Array

    _start_rows = 1

    @property
    def _row_shape(self) -> tuple[int, ...]:
        return len(self.now), 2

    @property
    def _value_shape(self) -> tuple[int, ...]:
        return self.now.shape[1:]

    def _start(self, noise: Array, *known: Array) -> Any:
        return lax.map(lambda own: own[0]._start(own[1]), (self.components, noise.swapaxes(0, 1)))

    def _advance(self, state: Any, noise: Array) -> tuple[Any, Array]:
        inputs = self.components, state, noise.swapaxes(0, 1)
        after, paths = lax.map(lambda own: own[0]._advance(*own[1:]), inputs)
        earlier = jnp.hstack([state[:, None], paths])[:, :-1]
        return after, product(paths.T, self.now) + product(earlier.T, self.late)
