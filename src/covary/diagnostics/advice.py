"""What to try when a model fails."""

import math
from collections.abc import Sequence
from typing import Any

from covary.diagnostics import measures
from covary.diagnostics.outcomes import USERS
from covary.diagnostics.verdict import Findings, Outcome, Statistic
from covary.diagnostics.wording import worst_first, worst_outcomes
from covary.engine.hooks import is_process
from covary.fitting.thresholds import LAGS_CHECKED
from covary.outcomes import simulations as names
from covary.processes.empirical.series import EmpiricalSeries
from covary.processes.learned.series import LearnedSeries

_MOST = 2
_EXPLAINED = 1 / 3  # of a miss
_EXTREME = names.BURST, names.RISE, names.FALL
_SLOW = names.QUEUE, names.SHORTFALL, names.TOTALS

_MARGINAL = "Try marginal='auto' or 'empirical'."
_EMPIRICAL = "Try marginal='empirical', which follows the data's values more closely."
_MEMORY = "Try fit with long_memory=True."
_LESS_MEMORY = "Try fit with long_memory=False."
_ORDER = "Try fit with a higher order."
_SEASON = "Try season=, or another season, if the data have a cycle; or remove any trend."
_BINS = "Try more bins, or a wider window."
_COPULA = "Try fit_copula, whose families let extremes come together."
_FORM = (
    "The data's dependence has a form that this model lacks. It may still serve for the outcomes "
    "that are on target"
)
_SIMULATE = ": pass simulate= to see whether your own result is affected"
_BEST = " Or try fit with dependence='best', which can learn such forms."
_LEARNED = "Try other cycles or covariates, if something known in advance drives the data."
_BY_GROUP = {
    measures.CORRELATION: _ORDER,
    measures.BETWEEN: "Try fit with method='matching' or a higher order.",
    measures.SEASONS: "Check that the data and the model begin in the same season.",
}


def advice(report: Any) -> list[str]:
    """A season or trend comes first, then a marginal or lag: each upsets the rest."""
    found: Findings = report._findings
    if report._patterns:
        return list(report._patterns[:_MOST])
    misses = [own for own in worst_outcomes(found.outcomes) if own.rejects and own.group != USERS]
    each = [_for_statistic(own, report) for own in worst_first(found.large)]
    each += [_for_outcome(own, report) for own in misses]
    each = each or [_for_statistic(own, report) for own in worst_first(found.differences)]
    last = "Try another marginal or dependence='best', and check the same simulation again."
    return list(dict.fromkeys(each))[:_MOST] or [last]


def _for_statistic(statistic: Statistic, report: Any) -> str:
    group = measures.CORRELATION if statistic.name == measures.LEFT_OVER else statistic.group
    if group in (measures.DISTRIBUTION, measures.TESTS) and not statistic.name.startswith("KS2"):
        return _marginal(report)
    if isinstance(report.model, EmpiricalSeries):
        return _BINS
    if isinstance(_inner(report), LearnedSeries):
        return _LEARNED if group == measures.CORRELATION else _form(report)
    if group == measures.CORRELATION and not _may_lack_lags(report, statistic.column):
        return _form(report)
    return _BY_GROUP.get(group, _form(report))


def _may_lack_lags(report: Any, column: str) -> bool:
    """Not if it has all those that are checked, or is an angle's."""
    angle = any(view.name == column and not view.simulations for view in report.views)
    return not angle and getattr(_inner(report), "order", 0) < LAGS_CHECKED


def _inner(report: Any) -> Any:
    return getattr(report.model, "inner", report.model)


def _for_outcome(outcome: Outcome, report: Any) -> str:
    model, found = _inner(report), report._findings
    if not is_process(model):
        return _marginal(report) if len(report.views) == 1 else _COPULA
    own = {
        o.name: o for o in found.outcomes if (o.group, o.column) == (outcome.group, outcome.column)
    }
    totals = own.get(names.TOTALS, outcome)
    # Where the totals miss in the same way, the swings are of the wrong size, and not only shape.
    slow = outcome.name in _SLOW and not totals.is_close
    if slow and (totals.ratio < 1) == (outcome.ratio < 1):
        if isinstance(model, LearnedSeries):
            return _LEARNED
        if not getattr(model, "long_memory", None):
            return _MEMORY if outcome.ratio < 1 else _ORDER
        return _SEASON if outcome.ratio < 1 else _LESS_MEMORY
    tails = outcome.name in _EXTREME and _tail_explains(outcome, found.statistics)
    return _marginal(report) if tails else _form(report)


def _tail_explains(outcome: Outcome, statistics: Sequence[Statistic]) -> bool:
    """Whether the marginal's upper tail is off in the same direction, by a good part as much."""
    own = {s.name: s for s in statistics if s.column == outcome.column}
    if (top := own.get("99% quantile")) is None or (mean := own.get("Mean")) is None:
        return False
    error = (top.median - mean.median) / (top.data - mean.data or math.inf) - 1
    return error / (outcome.ratio - 1) > _EXPLAINED


def _marginal(report: Any) -> str:
    """A fit may have been automatic already."""
    return _EMPIRICAL if report.fit else _MARGINAL


def _form(report: Any) -> str:
    if isinstance(report.model, EmpiricalSeries):
        return _BINS
    if not is_process(model := _inner(report)):
        return _COPULA
    simulated = any(own.group == USERS for own in report._findings.outcomes)
    return f"{_FORM}{_SIMULATE * (not simulated)}.{_BEST * (not isinstance(model, LearnedSeries))}"
