"""Continuing a process with an autoregressive base from its last observations."""

import math
from collections.abc import Callable, Mapping
from typing import Any, final

from covary.engine.arrays import library_for
from covary.engine.hooks import Sampler, Wrapper
from covary.marginals.base import Marginal
from covary.marginals.known import score_intervals
from covary.numerics import Array
from covary.vectors.conditioning import Conditional

# The last p scores are all that matter, but an atom leaves its score unknown, and then earlier
# values tell more of it.
_EARLIER_STEPS = 16


def resumed(
    sampler: Any,
    marginals: Callable[[int], Mapping[str, Marginal]],
    has_atoms: bool,
    covariance: Callable[[int], Array],
    history: Array,
) -> tuple[Sampler, tuple[Array, ...]]:
    """The sampler, and what its start takes for each history.

    Args:
        sampler: The unconditional one. Its `_state_after` takes p rows of scores, the latest first.
        marginals: Those of the step so many before the last, by what a message calls each column.
        has_atoms: Whether any of them may.
        covariance: That of the scores of so many last steps, the latest first.
        history: Of shape (histories, steps, columns), the oldest step first.
    """
    order = sampler.order
    steps = min(history.shape[1], order + _EARLIER_STEPS * has_atoms) if order else 0
    if not steps:
        return sampler, ()
    entries = [
        (marginal, history[:, -1 - lag, i], label)
        for lag in range(steps)
        for i, (label, marginal) in enumerate(marginals(lag).items())
    ]
    ends = [score_intervals(*entry) for entry in entries]
    stacked = library_for(ends).stack(ends, axis=-1)
    atoms = [marginal._support != "continuous" for marginal, _, _ in entries]
    law = None
    if steps < order or any(atoms):
        law = Conditional.of(covariance(max(steps, order)), range(len(entries)), atoms, stacked)
    return _Resumed(sampler, law), (stacked.swapaxes(0, 1),)


@final
class _Resumed(Wrapper):
    law: Conditional | None  # None if the history fixes the state

    @property
    def _start_rows(self) -> int:
        return -(-self.law.noise_size // math.prod(self._row_shape)) if self.law else 0

    def _start(self, noise: Array, *known: Array) -> Any:
        [ends] = known
        scores = self.law.draw(noise.ravel()[: self.law.noise_size], ends) if self.law else ends[0]
        recent = scores.reshape(-1, *self._row_shape)[: self.inner.order]
        return self.inner._state_after(recent)
