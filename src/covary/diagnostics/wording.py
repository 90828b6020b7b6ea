"""What a report's text and its page both say."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from covary.diagnostics.measures import BETWEEN, CORRELATION, LEFT_OVER, RUNS, SEASONS, SHAPE
from covary.diagnostics.verdict import Statistic
from covary.processes.empirical.series import EmpiricalSeries
from covary.text import number

HEADER = ("Data", "Model", "95% of replications", "p", "")
GLOSSARY = (
    "KS and AD measure the distance between the data's distribution and the model's, and KS2(h) "
    "that between their pairs of values h steps apart. The shape of the dependence is judged on "
    "normal scores, from the errors of an autoregression: whether they are still correlated, bend "
    "with the last value, spread with it, or cluster; and between columns, whether extremes "
    "coincide too often, or more in one tail than the other."
)

_NAMED = 4
_MARGINAL = "Try marginal='auto' or 'empirical'."
_ADVICE = {
    CORRELATION: "Try fit with a higher order, or with season= if the data have one.",
    BETWEEN: "Try fit with method='matching' or a higher order.",
    SEASONS: "Check that the data and the model begin in the same season.",
    RUNS: "High values cluster otherwise in the model, which matters to queues and stores.",
    SHAPE: "The data's dependence has a form that this model lacks: compare the scatter plots.",
}
_ADVICE_ON_BINS = dict.fromkeys((CORRELATION, BETWEEN), "Try more bins, or a wider window.")


def cells(statistic: Statistic) -> tuple[str, ...]:
    """A statistic's row, under `HEADER`."""
    width = statistic.high - statistic.low

    def shown(value: float) -> str:
        is_small = 0.01 < width < 2 and abs(value) < 10
        return f"{round(value, 3) + 0:.3f}" if is_small else number(value, width, 4)

    # A distance that is less than any replication's has a p-value of 1, and is no fault.
    outside = statistic.p_value < 1 and not statistic.low <= statistic.data <= statistic.high
    band = f"{shown(statistic.low)} to {shown(statistic.high)}"
    mark = "rejects" if statistic.rejects else "outside" * outside
    return shown(statistic.data), shown(statistic.median), band, f"{statistic.p_value:.3f}", mark


def worst_first(statistics: Iterable[Statistic]) -> list[Statistic]:
    """Those that reject, and then the rest, each by how far they lie from their bands."""

    def distance(s: Statistic) -> float:
        reach = (s.high if s.data > s.median else s.low) - s.median
        return abs((s.data - s.median) / reach) if reach else np.inf * (s.data != s.median or -1)

    return sorted(statistics, key=lambda s: (not s.rejects, s.p_value, -distance(s)))


def method(report: Any) -> str:
    """How the figures were found."""
    data = np.array([view.data for view in report.views])
    missing = np.count_nonzero(np.isnan(data))
    gaps = f" with {missing:,} missing value{'s' * bool(missing > 1)}" * bool(missing)
    return (
        f"{data.shape[1]:,} steps of data{gaps}, beside {report.replications:,} replications like "
        "them. The bootstrap does not refit the model, so if it was fitted to these data, a single "
        "p-value is too large; the verdict allows for that, and for the one statistic in twenty "
        "that falls outside its band by chance."
    )


def verdict(report: Any) -> str:
    """The conclusion: what rejects the model, what does not, and what to do."""
    test = f"at the {100 * report.level:g}% level (p = {report.p_value:.2g})"
    failed = worst_first(statistic for statistic in report.statistics if statistic.rejects)
    if not failed:
        return f"The model passes {test}: the data look like one of its replications."
    by_name: dict[str, list[Statistic]] = {}
    for statistic in failed:
        by_name.setdefault(statistic.name, []).append(statistic)
    named = [_finding(own, len(report.views) > 1) for own in list(by_name.values())[:_NAMED]]
    if len(by_name) > _NAMED:
        named.append(f"and {len(by_name) - _NAMED} more")
    groups = dict.fromkeys(statistic.group for statistic in report.statistics)
    sound = [group.lower() for group in groups if all(s.group != group for s in failed)]
    remedies = _ADVICE | (_ADVICE_ON_BINS if isinstance(report.model, EmpiricalSeries) else {})
    advice = dict.fromkeys(_advice(statistic, remedies) for statistic in failed)
    opening = f"The model is rejected {test}: the data differ from its replications."
    within = [f"Within chance: {', '.join(sound)}."] if sound else []
    return " ".join([opening, "; ".join(named) + ".", *within, *list(advice)[:2]])


def _finding(alike: list[Statistic], several: bool) -> str:
    worst, others = alike[0], len(alike) - 1
    value, _, band, *_ = cells(worst)
    rest = f" (and likewise {others} more)" * bool(others)
    return f"{worst.name}{f' of {worst.column}' * several} is {value}, against {band}{rest}"


def _advice(statistic: Statistic, remedies: dict[str, str]) -> str:
    if statistic.name == LEFT_OVER:
        return remedies[CORRELATION]
    return remedies.get(SHAPE if statistic.name.startswith("KS2") else statistic.group, _MARGINAL)
