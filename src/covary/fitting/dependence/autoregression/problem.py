"""A series and a family, in the standard form that every estimator works on."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from covary.data.series import Series
from covary.engine.compiling import padded_length
from covary.engine.parameters.fields import fields_of, replace
from covary.errors import DataError
from covary.fitting.dependence.autoregression.base import Lattice
from covary.fitting.marginal.column import Column
from covary.fitting.marginal.families import Family, advice_for
from covary.fitting.marginal.fit import require_inside
from covary.fitting.marginal.search import is_too_steady, too_steady
from covary.fitting.marginal.traits import Traits
from covary.fitting.protocols import Estimate
from covary.marginals.base import Marginal, Span
from covary.numerics import Array, on_host
from covary.processes.stationarity import partials_from_free

_PERSISTENCE = 12.0  # the Σ|free| beyond which `partials_from_free` eases a base, in float64


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Problem:
    """Data in units that suit the family, padded to one of a few lengths to spare compiles.

    A fit moves `free`: `size` coordinates of the marginal, then one number for each lag. Any real
    values give a stationary model whose support covers the data. Because the units absorb any
    shift, scale or reflection that the family allows, a fit moves with the data.
    """

    template: Marginal  # the starting guess, or the known marginal
    values: Array  # (data − shift) / scale
    position: Array  # −1 in the padding
    count: Array
    span: Span
    margins: Array  # how far `span` reaches beyond the data: their rounding error
    shift: Array
    scale: Array
    size: int = field(metadata={"static": True})

    @classmethod
    def of(cls, series: Series, family: Family, limits: Traits, length: int = 0) -> "Problem":
        """The problem, with room for `length` observations."""
        shift, scale = _units(series, family, limits)
        values = (series.values - shift) / scale
        ordered = ((series.ordered - shift) / scale)[:: 1 if scale > 0 else -1]
        ends = ordered[[0, -1]]
        margins = 4 * np.finfo(float).eps * (np.abs(ends) + abs(shift / scale) + 1)
        span = Span(ends[0] - margins[0], values.mean(), ends[1] + margins[1])
        if isinstance(family, Marginal):
            template, size = replace(family), 0  # a copy, whose arrays no `jit` has captured
        elif is_too_steady(family, series.ordered, *limits.support_of(family)):
            raise too_steady(family, series.name)
        else:
            template = family._guess(ordered)
            size = len(template._coordinates(span))
        spare = padded_length(length or len(series)) - len(series)
        padded = np.concatenate([values, np.full(spare, ordered[len(ordered) // 2])])
        position = np.concatenate([series.position, np.full(spare, -1, np.int32)])
        count, shift, scale = np.array([len(series), shift, scale], float)
        return cls(template, padded, position, count, span, margins, shift, scale, size)

    def start(self) -> Array:
        """The coordinates of the starting guess."""
        return self.template._coordinates(self.span) if self.size else np.zeros(0)

    @on_host()
    def coordinates_of(self, member: Marginal) -> Array:
        """Those of a member of the family that is in the data's units."""
        if not self.size:
            return np.zeros(0)
        return member._moved(-self.shift / self.scale, 1 / self.scale)._coordinates(self.span)

    def marginal(self, free: Array) -> Marginal:
        """The marginal, in the problem's units."""
        return self.template._at(free[: self.size], self.span) if self.size else self.template

    def partials(self, free: Array) -> Array:
        """The base's partial autocorrelations."""
        return partials_from_free(free[self.size :], _PERSISTENCE)

    def parameters(self, free: Array) -> Array:
        """The marginal's parameters in the data's units, in the order of `parameter_names`."""
        if not self.size:
            return jnp.zeros(0)
        fields = fields_of(self.marginal(free)._moved(self.shift, self.scale))
        return jnp.stack([fields[name] for name in self.parameter_names])

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return self.template._parameter_names() if self.size else ()

    def fitted(self, parameters: Array) -> Marginal:
        """The marginal that has these `parameters`."""
        changes: dict[str, Any] = dict(zip(self.parameter_names, parameters, strict=True))
        member = replace(self.template, **changes)
        unmoved = self.size and member._closed_under == "nothing"  # a beta's ends are no parameters
        return member._moved(self.shift, self.scale) if unmoved else member

    def named_errors(self, errors: Array) -> dict[str, Array]:
        """Standard errors by name. A family's spare parameters are held fixed, and have none."""
        return {name: e for name, e in zip(self.parameter_names, errors, strict=True) if e > 0}

    def touches_data(self, free: Array) -> bool:
        """Whether an end of the support has closed on an observation, where likelihood spikes."""
        places = list(self.template._gaps * self.template._spikes) if self.size else []
        gaps = np.exp(free[places])
        return bool(np.any(gaps < self.margins[: len(gaps)]))


def _units(series: Series, family: Family, limits: Traits) -> tuple[float, float]:
    ordered = series.ordered
    if isinstance(family, Marginal):
        ends = ordered[[0, -1]]
        require_inside(family, ends[~np.isfinite(family.to_normal(ends))], series.name)
        return 0.0, 1.0
    low, high = (0, np.inf) if family._closed_under == "scale" else limits.support_of(family)
    if ordered[0] <= low or ordered[-1] >= high:
        index = int(np.argmax((series.values <= low) | (series.values >= high)))
        positive = (low, high) == (0, np.inf)
        needed = "positive values" if positive else f"values in ({low:g}, {high:g})"
        raise DataError(
            f"A {family.__name__} fit needs {needed}; observation {index + 1} of {series.name} is "
            f"{series.values[index]:g}. {advice_for(family)}"
        )
    if family._closed_under == "nothing":
        return (low, high - low) if high < np.inf else (0.0, 1.0)
    if family._closed_under == "scale":
        return 0.0, ordered[len(ordered) // 2]
    # Order statistics counted from both ends alike, so that reflected data give the same numbers.
    n = len(ordered)
    median = ordered[(n - 1) // 2] / 2 + ordered[n // 2] / 2
    spread = ordered[-1 - n // 4] - ordered[n // 4] or np.mean(np.abs(ordered - median))
    scaled = (series.values - median) / (ordered[-1] - ordered[0])
    centred = scaled - scaled.mean()
    return median, spread if np.sum(centred * centred * centred) >= 0 else -spread


def pieces(flat: Array, sizes: Iterable[int]) -> list[Array]:
    """Those of these sizes, in turn. `np.split` takes five times as long, for each row fitted."""
    return [flat[first:end] for first, end in pairwise(accumulate(sizes, initial=0))]


def parts_of(
    problems: Sequence[Problem], order: int, flat: Array
) -> tuple[list[Array], list[Array]]:
    """From a model's parameters in one vector, each marginal's; and the base's."""
    k, sizes = len(problems), [len(own.parameter_names) for own in problems]
    *own, coefficients, noise = pieces(flat, [*sizes, order * k * k, len(flat)])
    return own, [coefficients] if k == 1 else [coefficients.reshape(-1, k, k), noise.reshape(k, k)]


def estimate_at(
    problems: Sequence[Problem],
    point: Array,
    order: int,
    outcome: Sequence[Array],
    trouble: str | None,
) -> Estimate:
    """The one at a point, whose `outcome` is the loss for each row and the model's parameters."""
    (own, base), count = parts_of(problems, order, outcome[1]), int(problems[0].count)
    pairs = zip(problems, own, strict=True)
    columns = tuple(Column((p.fitted(x),), p.size, trouble=trouble) for p, x in pairs)
    total = -count * (outcome[0] + sum(np.log(np.abs(p.scale)) for p in problems))
    return Estimate(columns, Lattice.of(*base), count, float(total), point=point)
