"""Fitting in stages: each column's marginals alone, and then the base."""

import dataclasses
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from covary.data.bounds import Bounds
from covary.data.observations import Observations
from covary.engine.dates.seasons import Seasons
from covary.engine.progress import progress
from covary.errors import DataError, FitWarning, warn
from covary.fitting.choices import ARTAFIT, Choice, choices_for, method_for, order_for
from covary.fitting.column import Column
from covary.fitting.dependence.base import Base
from covary.fitting.dependence.evidence import Evidence
from covary.fitting.dependence.fidelity import Targets
from covary.fitting.dependence.scores import Scores, memory_of, rows_by_season
from covary.fitting.marginals import fit_column, misfit_of
from covary.fitting.screening.histogram import Histogram
from covary.fitting.screening.traits import Traits
from covary.numerics import Array

_FEWEST_IN_SEASON = 3
_LIKELIHOOD_ERROR = 0.003  # for each row, beyond which a log-likelihood is not given


@dataclass(frozen=True)
class Stages:
    """A checked request for a fit. Each stage is worked out when it is first needed."""

    data: Observations
    choices: list[Choice]
    order: int | None
    method: str
    seasons: Seasons | None
    season: Array  # the index of each row's

    @classmethod
    def of(
        cls, data: Observations, marginal: Any, order: Any, method: Any, season: Any, bounds: Any
    ) -> "Stages":
        choices = choices_for(marginal, bounds, method_for(method), data.names)
        order = order_for(order, min(data.series, key=len))
        for series, choice in zip(data.series, choices, strict=True):
            # It refuses data that pass their bounds.
            Traits.bounded(Histogram.of(series.ordered[[0, -1]]), choice.bounds, series.name)
        choices = [own.suited_to(s, method) for own, s in zip(choices, data.series, strict=True)]
        if season is None:
            return cls(data, choices, order, method, None, np.zeros(len(data), int))
        seasons, index = data.seasons(season)
        for label, column in zip(data.labels, data.values.T, strict=True):
            counts = np.bincount(index[~np.isnan(column)], minlength=len(seasons.labels))
            if counts.min() < _FEWEST_IN_SEASON:
                raise DataError(
                    f"{label} has {counts.min()} values in {seasons.name(int(counts.argmin()))}, "
                    f"and each season needs at least {_FEWEST_IN_SEASON}. Use fewer seasons."
                )
        return cls(data, choices, order, method, seasons, index)

    @cached_property
    def scores(self) -> list[Scores]:
        return [Scores.of(column, self.season) for column in self.data.values.T]

    @cached_property
    def tied(self) -> list[bool]:
        return [scores.ties_matter(self.data.position) for scores in self.scores]

    @cached_property
    def rows(self) -> list[list[Array]]:
        """For each column and season, the rows that have a value."""
        seasons = rows_by_season(self.season)
        return [[r[~np.isnan(column[r])] for r in seasons] for column in self.data.values.T]

    @cached_property
    def samples(self) -> list[list[Histogram]]:
        pairs = zip(self.data.values.T, self.rows, strict=True)
        return [[Histogram.of(column[rows]) for rows in own] for column, own in pairs]

    @cached_property
    def memories(self) -> list[tuple[float, float]]:
        """For each column, `memory_of` its level and of its shape."""
        # Values of one season that are a cycle apart are all but independent.
        apart = self.seasons and np.any(self.seasons.previous != np.arange(self.season.max() + 1))
        if self.order == 0 or apart:
            return [(1.0, 1.0)] * len(self.scores)
        return [memory_of(scores, self.data.position) for scores in self.scores]

    @cached_property
    def columns(self) -> list[Column]:
        # A column of a vector autoregression has a longer memory than its order, so picks its own.
        in_time = self.method in ARTAFIT and self.order != 0 and self.seasons is None
        found = []
        with progress("Fitting marginals", len(self.choices)) as advance:
            for i, choice in enumerate(self.choices):
                own = self.data.series[i], self.samples[i], self.memories[i]
                found.append(fit_column(*own, choice, self.method, in_time=in_time))
                advance(1)
        return found

    def bounds_of(self, i: int) -> Bounds:
        """Those of a column's marginal: the user's, or those that its screening settled on."""
        traits = self.columns[i].traits if self.choices[i].screened else None
        return (traits.low, traits.high) if traits else self.choices[i].bounds

    @cached_property
    def targets(self) -> Targets:
        return Targets(self.data, lagged=self.order != 0)

    @cached_property
    def evidence(self) -> Evidence:
        """The marginals' own scores where they have them, and otherwise the ranks'."""
        every = [s if self.tied[i] else self._own_scores(i) for i, s in enumerate(self.scores)]
        return self.evidence_from(every)

    def _own_scores(self, i: int) -> Scores:
        points, lost = self.scores[i].points.copy(), 0.0
        for season, rows in enumerate(self.rows[i]):
            own = self.columns[i].scores(season, self.data.values[rows, i])
            if own is not None and np.isfinite(own).all():
                points[rows] = own
            else:
                lost = self.scores[i].lost
        return dataclasses.replace(self.scores[i], points=points, lost=lost)

    def evidence_from(self, scores: list[Scores]) -> Evidence:
        previous = self.seasons.previous if self.seasons else np.zeros(1, int)
        return Evidence(self.data.names, scores, self.data.position, self.season, previous)

    @cached_property
    def base(self) -> Base:
        found = self.evidence.base(self.order, self.tied)
        return self.targets.restore(found) if self.method == "auto" and not self.seasons else found

    def criteria(self, base: Base) -> tuple[float | None, float | None]:
        """The log-likelihood and the BIC, with this base, where they can be had.

        An atom enters at its mean score. If that hides a share h of the variance, and the base
        explains R², the error for each row is about h² R² / 2(1 − R²)².
        """
        own = [column.log_likelihood for column in self.columns]
        if None in own:
            return None, None
        scores, left = list(map(self._own_scores, range(len(own)))), base.unexplained
        hidden = sum(s.lost**2 for s in scores)
        if hidden * (1 - left) / (2 * left**2) > _LIKELIHOOD_ERROR:
            return None, None
        z = self.evidence_from(scores).points
        z[np.isnan(z).any(axis=1)] = np.nan
        total = sum(filter(None, own)) + base.log_likelihood(z, self.season, self.data.position)
        penalty = math.log(max(map(len, self.data.series)))
        return total, self.size(base.order, base) * penalty - 2 * total

    def size(self, order: int, base: Base | None = None) -> int:
        """The number of parameters, with the fitted base or another."""
        k = len(self.choices)
        count = 1 if (base or self.base).shared else int(self.season.max()) + 1
        return sum(c.size for c in self.columns) + count * (order * k * k + k * (k - 1) // 2)

    def warn_of_misfits(self, columns: list[Column], lags: Array | None) -> None:
        """Warn of marginals, and of a base with these matrices at lags 0 and 1, that mislead."""
        for i, column in enumerate(columns):
            name, family = self.data.labels[i], type(column.marginals[0]).__name__
            if column.trouble:
                advice = "another marginal" + ", or method='dwls'" * (self.method not in ARTAFIT)
                message = f"The {family} fit to {name} did not converge: {column.trouble}."
                warn(f"{message} Try {advice}.", FitWarning)
            elif self.choices[i].families and (why := misfit_of(column, self.samples[i])):
                warn(f"The {family} marginal misrepresents {name}: {why}", FitWarning)
        judged = lags is not None and self.method == "auto" and not any(c.trouble for c in columns)
        for target in self.targets.missed(lags, 1.0)[:1] if judged else ():
            warn(
                f"The model gives {self.targets.complaint(target, lags)}. No normal base gives "
                "both: look at the report of check, and for outliers.",
                FitWarning,
            )
