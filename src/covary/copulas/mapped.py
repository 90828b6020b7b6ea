"""From a copula's scores to values."""

from collections.abc import Sequence
from typing import Any, final

import equinox as eqx
import numpy as np

from covary.engine.arrays import is_traced, library_for
from covary.engine.hooks import Sampler, Wrapper
from covary.engine.interop.names import given_values
from covary.marginals.base import Marginal
from covary.marginals.columns import Columns
from covary.marginals.known import given_intervals
from covary.numerics import Array, normal


@final
class Mapped(Wrapper):
    """Scores through `columns`, or without them to uniforms. The `known` columns hold `values`."""

    columns: Columns | None
    values: Array = None
    known: tuple[int, ...] = eqx.field(static=True, default=())

    def _advance(self, state: Any, noise: Array) -> tuple[Any, Array]:
        z = self.inner._advance(state, noise)[1]
        x = normal.cdf(z) if self.columns is None else self.columns.from_normal(z)
        return state, x.at[:, np.array(self.known)].set(self.values[None]) if self.known else x


def conditioned(
    copula: Any, marginals: Sequence[Marginal], columns: Columns | None, given: Any
) -> Sampler | None:
    """The sampler for `given=`, if that fixes any column."""
    if not (values := given_values(given, copula.names)):
        return None
    ends, known = given_intervals(marginals, copula.names, values), tuple(values)
    atoms = [marginals[i]._support != "continuous" for i in known]
    if not is_traced(ends):
        atoms = (ends[0] < ends[1]).tolist()
    scores = copula._scores_given(known, ends, atoms)
    return Mapped(scores, columns, library_for(ends).stack(list(values.values())), known)
