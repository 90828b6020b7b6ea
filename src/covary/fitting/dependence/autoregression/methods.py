"""An object for each `method`."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np

from covary.data.series import Series, correlation, rows_by_season
from covary.engine.arrays import brief
from covary.errors import CovaryError, InfeasibleError
from covary.fitting import thresholds
from covary.fitting.dependence.autoregression.artafit import Artafit
from covary.fitting.dependence.autoregression.base import Lattice
from covary.fitting.dependence.autoregression.joint import maximise_together
from covary.fitting.dependence.autoregression.likelihood import maximise_likelihood, with_likelihood
from covary.fitting.dependence.autoregression.problem import Problem
from covary.fitting.dependence.autoregression.search import Search, rank
from covary.fitting.marginal.column import Column, by_season
from covary.fitting.protocols import Base, Estimate
from covary.fitting.request import Request, in_stages
from covary.marginals.base import Marginal
from covary.marginals.beta import Beta
from covary.marginals.gamma import Gamma
from covary.marginals.student_t import StudentT
from covary.numerics import Array
from covary.processes.arta import ARTA
from covary.processes.seasonal.matching import Layout
from covary.processes.varta import VARTA


class Likelihood(Search):
    """Maximum likelihood, of everything together where that is possible and affordable."""

    def search(self, problems: Sequence[Problem], starts: Sequence[Array]) -> list[Estimate]:
        return maximise_likelihood(problems, starts, len(starts[0]) - problems[0].size)

    def orders(self, problem: Problem, lags: Array, criteria: Array) -> list[Estimate]:
        """Outward from the criteria's choice, until the best has its neighbours and their dips."""
        pending, start = [first := int(np.argmin(criteria))], np.append(problem.start(), lags)
        dips = {int(np.argmin(criteria[: most + 1])) for most in range(1, first + 1)}
        if problem.count > thresholds.LONG_SEARCH:
            dips = {p for p in dips if criteria[p] < criteria[first] + thresholds.HOPELESS_ORDER}
        slots = min(-(-(first + 2) // 4) * 4, len(lags))
        fitted: dict[int, Estimate] = {}
        while pending:
            order = pending[0]
            slots = slots if order <= slots else len(lags)
            [fitted[order]] = maximise_likelihood([problem], [start[: problem.size + order]], slots)
            best = min(fitted, key=lambda p: rank(fitted[p]))
            if fitted[best].trouble:
                break
            start, near = np.append(fitted[best].point, lags[best:]), {best - 1, best + 1} | dips
            pending = [p for p in sorted(near) if 0 <= p <= len(lags) and p not in fitted]
        return list(fitted.values())

    def refine(self, request: Request, propose: Callable[[], Base]) -> Estimate | None:
        if request.is_single and not request.choices[0].screened:
            return super().refine(request, propose)
        if request.seasons or not (members := self._members(request)):
            return None
        if request.is_single:
            found = self.alone(request, [type(members[0])])
        elif _is_affordable(request, base := cast(Lattice, propose())):
            found = maximise_together(request, members, base)
        else:
            return None
        columns = tuple(map(Column.refitted, request.columns, found.columns))
        return found if found.trouble else dataclasses.replace(found, columns=columns)

    def _members(self, request: Request) -> list[Marginal]:
        """Each column's continuous marginal, if a search for all parameters can start from them."""
        count = len(request.data)
        found = [own for column in request.columns if (own := column.member(count)) is not None]
        special = any(isinstance(member, Gamma | Beta | StudentT) for member in found)
        most = thresholds.MOST_VALUES_OF_SPECIAL if special else thresholds.MOST_VALUES
        staged = self.guarded and (count > most or any(request.tied))
        return [] if staged or len(found) < len(request.columns) else found


def _is_affordable(request: Request, base: Base) -> bool:
    size, values = base.size + sum(column.size for column in request.columns), request.data.values
    small = size <= thresholds.MOST_PARAMETERS and size * values.size <= thresholds.MOST_WORK
    return small and not np.isnan(values).any()


class Matching(Search):
    """Each marginal by its own likelihood, and the base that then gives the sample correlations."""

    def search(self, problems: Sequence[Problem], starts: Sequence[Array]) -> list[Estimate]:
        return maximise_likelihood(problems, [problem.start() for problem in problems], 0)

    def finished(self, found: Estimate, series: Series, order: int) -> Estimate:
        if not order:
            return dataclasses.replace(found, joint=False)
        base = Lattice.of(_matched(series, found.marginals[0][0], order).coefficients)
        found = dataclasses.replace(found, base=base, joint=False, standard_errors=None)
        return with_likelihood(found, series)

    def refine(self, request: Request, propose: Callable[[], Base]) -> Estimate | None:
        if found := super().refine(request, propose):
            return found
        data, marginals, base = request.data, by_season(request.columns), cast(Lattice, propose())
        if request.seasons:
            rows = rows_by_season(request.season)
            targets = np.zeros((len(rows), base.order + 1, *base.lag_zero.shape[1:]))
            for s, lag, i, j in np.ndindex(targets.shape):
                later = rows[s][data.position[rows[s]] >= lag]
                pair = data.values[later, i], data.values[later - lag, j]
                targets[s, lag, i, j] = correlation(*pair)
            layout = Layout(marginals, data.names, request.seasons)
            base = Lattice(*layout.base_for(targets, "pearson"), base.previous, base.criteria)
        elif not request.is_single:
            own = VARTA(marginals[0], data.correlations(base.order), names=data.names)
            solved = own.coefficients, own.noise_covariance
            base = Lattice.of(*solved, criteria=base.criteria, repair=own.repair)
        elif base.order:
            one = _matched(data.series[0], marginals[0][0], base.order)
            base = Lattice.of(one.coefficients, criteria=base.criteria, repair=one.repair)
        return in_stages(request, base)


def _matched(series: Series, marginal: Marginal, order: int) -> ARTA:
    """The process that has this marginal and the sample autocorrelations."""
    try:
        return ARTA(marginal, series.autocorrelation(order))
    except InfeasibleError as error:
        raise InfeasibleError(
            f"The sample autocorrelations of {series.name} cannot be matched; try a lower order, "
            f"or method='mle'. {error}"
        ) from None


_ARTAFIT = {
    "dwls": "diagonally weighted least squares",
    "ols": "ordinary least squares",
    "wls": "weighted least squares",
    "l1": "least absolute errors",
    "linf": "least largest error",
}
METHODS: dict[str, Search] = {
    "auto": Likelihood("mle", "maximum likelihood", guarded=True),
    "mle": Likelihood("mle", "maximum likelihood"),
    **{name: Artafit(name, f"ARTAFIT ({of})", needs_density=True) for name, of in _ARTAFIT.items()},
    "matching": Matching("matching", "matching the sample autocorrelations"),
}


def method_for(name: Any) -> Search:
    """The argument, checked."""
    if not isinstance(name, str) or name not in METHODS:
        raise CovaryError(f"method must be {', '.join(METHODS)}; found {brief(name)}.")
    return METHODS[name]
