"""A change of coordinates for a fit, and the way back for its result."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from covary.coordinates.mapped import Mapped, coordinates_of
from covary.coordinates.maps import Cut, Gap, Map, Turn
from covary.data.bounds import Bounds, bounds_for
from covary.data.observations import Observations
from covary.errors import CovaryError, FitWarning, warn
from covary.fitting.coordinates.circular import angles_for, lost_links, periods_in
from covary.fitting.coordinates.ordered import chains_in, gaps_for
from covary.fitting.marginal.traits import Traits
from covary.fitting.results.fit import Fit, Observed, observed_in
from covary.numerics import Array


def columns_in(ordered: Any, circular: Any) -> list[str]:
    """Those that the two arguments name."""
    keys = [key for chain in chains_in(ordered) for key in chain]
    return list(map(str, [*keys, *(circular if isinstance(circular, Mapping) else ())]))


@dataclass(frozen=True)
class Change:
    """The maps that `ordered` and `circular` ask for, with each coordinate's bounds."""

    data: Observations
    maps: tuple[Map, ...]
    bounds: list[Bounds]
    notes: tuple[str, ...]

    @classmethod
    def of(
        cls, data: Observations, ordered: Any, circular: Any, bounds: Any, *, in_time: bool
    ) -> "Change | None":
        """None if neither argument asks for one."""
        keys = (data.column,) if data.column and len(data.names) == 1 else data.names
        chains, periods = chains_in(ordered), periods_in(circular, keys)
        if not (chains or periods):
            return None
        given = bounds_for(bounds, data.names)
        for series, ends in zip(data.series, given, strict=True):
            Traits.bounded(series.ordered, ends, series.name)
        gaps, limits = gaps_for(data, chains, given)
        chained = {i for gap in gaps for i in (gap.column, *gap.reads)}
        for i in periods:
            if i in chained or limits[i] not in ((None, None), (0, periods[i]), (0, None)):
                raise CovaryError(
                    f"Since {data.labels[i]} is circular, it has no order and no bounds. For "
                    "several columns, give bounds as a dict by name."
                )
        angles, notes = angles_for(data, periods, in_time=in_time)
        for own in (maps := (*gaps, *angles)):
            limits[own.column] = own.bounds
        return cls(data, maps, limits, (*(_described(own, data) for own in maps), *notes))

    @property
    def coordinates(self) -> Observations:
        data = self.data
        values, names = coordinates_of(self.maps, data.values), list(data.names)
        labels = list(data.labels)
        for own in self.maps:
            names[own.column] = own.name(data.names)
            labels[own.column] = repr(names[own.column])
            if isinstance(own, Turn):
                values[data.position == 0, own.column] = np.nan
        return dataclasses.replace(data, names=tuple(names), labels=tuple(labels), values=values)

    def undone(self, fit: Any, season: Array) -> Fit[Mapped]:
        """The fit of the columns, from that of the coordinates. `season` is each row's index."""
        data, notes = self.data, [*fit.notes]
        notes[len(data.notes) : len(data.notes)] = self.notes
        for turn in (own for own in self.maps if isinstance(own, Turn)):
            tied = {turn.column, *(own.column for own in self.maps if turn.column in own.reads)}
            others = [i for i in range(len(data.names)) if i not in tied]
            for message in lost_links(data, turn, others, season):
                warn(message, FitWarning)
                notes.append(message)
        single = isinstance(fit.observed, Observed)
        observed = observed_in(data.series[0] if single else data.series)
        pairs = [(fit.observed, observed)] if single else zip(fit.observed, observed, strict=True)
        counted = tuple(a._replace(size=b.size, missing=b.missing) for a, b in pairs)
        fields = {"model": self.mapped(fit.model), "observed": observed, "notes": tuple(notes)}
        if any(isinstance(m, Turn) or getattr(m, "high", None) is not None for m in self.maps):
            fields |= {"log_likelihood": None, "bic": None}  # they are not the columns' own
        refit = fit.refit._replace(then=self.mapped)
        fields |= {"refit": refit, "_base": None, "_summary": _summary}
        inner = dataclasses.replace(fit, observed=counted[0] if single else counted)
        return dataclasses.replace(fit, **fields, inner=inner)

    def mapped(self, model: Any) -> Mapped:
        return Mapped(model, self.data.names, self.maps)


def _summary(fit: Any) -> str:
    return str(dataclasses.replace(fit.inner, notes=fit.notes))


def _described(own: Map, data: Observations) -> str:
    subject, coordinate = data.labels[own.column], own.name(data.names)
    if isinstance(own, Gap):
        lost = np.isnan(own.coordinate(data.values)) & ~np.isnan(data.values[:, own.column])
        unused = f" Its values beside a missing one below are not used: {lost.sum():,}."
        return f"To keep the order, {subject} is fitted as {coordinate}.{unused * bool(lost.any())}"
    if isinstance(own, Cut):
        low, high = own.cut, own.cut + own.period
        how = f"as {coordinate}" if own.reads else "on the opened circle"
        return f"The angle in {subject} is fitted {how}, from {low:.4g} to {high:.4g}."
    effect = "its turns are fitted, and it keeps the data's share of each direction"
    return f"The angle in {subject} goes all the way round, so {effect}."
