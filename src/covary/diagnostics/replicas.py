"""Replications that are laid out like the data: the same runs, seasons and gaps."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from covary.engine.arrays import brief
from covary.engine.model import Model
from covary.engine.seeds import Seed
from covary.errors import DataError
from covary.fitting.data.observations import Observations
from covary.numerics import Array
from covary.processes.seasonal import SeasonalVARTA


def observations_for(model: Model, data: Any, runs: bool) -> Observations:
    """The data's columns that are the model's: by name, or else in turn."""
    first = data[0] if runs and isinstance(data, list | tuple) and data else data
    present = getattr(first, "columns", first if isinstance(first, dict) else ())
    found = Observations.of(data, runs=runs, names=names_among(model, list(map(str, present))))
    names = model._column_names
    unnamed = any(own[0] in ("x0", "value") for own in (names, found.names)) or len(names) == 1
    if len(found.names) != len(names) or not (unnamed or found.names == names):
        raise DataError(
            f"The model has the columns {brief(list(names))}, and the data have "
            f"{brief(list(found.names))}. Choose the data's columns that match."
        )
    return found


def names_among(model: Model, present: list[str]) -> list[str] | None:
    """The model's names for its columns, if a table has them all."""
    names = [own] if (own := getattr(model, "column", None)) else list(model._column_names)
    return names if set(names) <= set(present) else None


@dataclass(frozen=True)
class Replicas:
    model: Model
    data: Observations
    seed: Seed

    @property
    def starts(self) -> list[Model]:
        """For each run, the model at its first step."""
        model = self.model
        if not isinstance(model, SeasonalVARTA):
            return [model] * len(self.data.calendars)
        found = []
        for calendar in self.data.calendars:
            if calendar and model.calendar:
                found.append(model._starting(calendar.start, None))
            elif isinstance(model.seasons.kind, int):
                found.append(model._starting(0, None))
            else:
                raise DataError(
                    f"The model's seasons go by {model.seasons.kind}, so data need dates."
                )
        return list(found)

    @property
    def season(self) -> Array:
        """The index of each row's."""
        if not isinstance(self.model, SeasonalVARTA):
            return np.zeros(len(self.data), int)
        pairs: Any = zip(self.starts, self.data.lengths, strict=True)
        return np.concatenate([model.seasons.index_at(np.arange(n)) for model, n in pairs])

    def draw(self, first: int, count: int) -> Array:
        """Replications of shape (count, rows, columns), with NaN where the data have it."""
        data, lengths, starts = self.data, self.data.lengths, self.starts
        run = np.repeat(np.arange(len(lengths)), lengths)
        values = np.empty((count, *data.values.shape))
        # Runs of one start and about one length come from one call.
        groups: dict[Any, list[int]] = {}
        for i, (model, length) in enumerate(zip(starts, lengths, strict=True)):
            groups.setdefault((getattr(model, "seasons", 0), int(length).bit_length()), []).append(
                i
            )
        for source, members in enumerate(groups.values()):
            numbers, n = (
                range(first * len(members), (first + count) * len(members)),
                lengths[members].max(),
            )
            paths = starts[members[0]].sample(
                int(n), seed=self.seed, replications=numbers, source=f"check {source}"
            )
            rows = np.flatnonzero(np.isin(run, members))
            paths = np.asarray(paths, float).reshape(count, len(members), n, -1)
            values[:, rows] = paths[:, np.searchsorted(members, run[rows]), data.position[rows]]
        values[:, np.isnan(data.values)] = np.nan
        return values
