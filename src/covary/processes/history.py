"""Continuing a process with an autoregressive base from its last observations."""

import math
from collections.abc import Callable, Mapping
from typing import Any, final

import jax.numpy as jnp
import numpy as np

from covary.engine.arrays import is_traced
from covary.engine.sampler import Sampler
from covary.marginals.base import Marginal
from covary.numerics import Array
from covary.numerics.vector_autoregression import block_toeplitz
from covary.vectors.conditioning import Conditional, score_intervals

# The last p scores are all that matter, but an atom leaves its score unknown, and then earlier
# values tell more of it.
_EARLIER_STEPS = 16


def resumed(
    sampler: Any,
    marginals: Mapping[str, Marginal],
    order: int,
    correlations: Callable[[Array], Array],
    history: Array,
) -> tuple[Sampler, tuple[Array, ...]]:
    """The sampler, and what its start takes for each history.

    Args:
        sampler: The unconditional one. Its `_state_after` takes p rows of scores, the latest first.
        marginals: By what a message calls each column of the history.
        correlations: The base's matrices at given lags.
        history: Of shape (histories, steps, columns), the oldest step first.
    """
    atoms = [marginal._support != "continuous" for marginal in marginals.values()]
    steps = min(history.shape[1], order + _EARLIER_STEPS * any(atoms)) if order else 0
    if not steps:
        return sampler, ()
    recent = history[:, ::-1][:, :steps]
    ends = [
        score_intervals(m, recent[..., i], label) for i, (label, m) in enumerate(marginals.items())
    ]
    stacked = (jnp if is_traced(ends) else np).stack(ends, axis=-1)
    law = None
    if steps < order or any(atoms):
        covariance = block_toeplitz(correlations(np.arange(max(steps, order))))
        law = Conditional.of(covariance, range(steps * len(atoms)), atoms * steps)
    return _Resumed(sampler, law), (stacked.swapaxes(0, 1).reshape(len(history), 2, -1),)


@final
class _Resumed(Sampler):
    inner: Any
    law: Conditional | None  # None if the history fixes the state

    @property
    def _row_shape(self) -> tuple[int, ...]:
        return self.inner._row_shape

    @property
    def _value_shape(self) -> tuple[int, ...]:
        return self.inner._value_shape

    @property
    def _start_rows(self) -> int:
        return -(-self.law.noise_size // math.prod(self._row_shape)) if self.law else 0

    def _start(self, noise: Array, *known: Array) -> Any:
        [ends] = known
        scores = self.law.draw(noise.ravel()[: self.law.noise_size], ends) if self.law else ends[0]
        recent = scores.reshape(-1, *self._row_shape)[: len(self.inner.coefficients)]
        return self.inner._state_after(recent)

    def _advance(self, state: Any, noise: Array) -> tuple[Any, Array]:
        return self.inner._advance(state, noise)
