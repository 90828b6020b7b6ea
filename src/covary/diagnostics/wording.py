"""What a report's text and its page both say."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from covary.diagnostics.verdict import Statistic
from covary.fitting.summary import number

HEADER = ("Data", "Model", "95% of replications", "p", "")


def cells(statistic: Statistic) -> tuple[str, ...]:
    """A statistic's row, under `HEADER`."""
    width = statistic.high - statistic.low

    def shown(value: float) -> str:
        return (
            f"{round(value, 3) + 0:.3f}"
            if 0.01 < width < 2 and abs(value) < 10
            else number(value, width, 4)
        )

    outside = not statistic.low <= statistic.data <= statistic.high
    return (
        shown(statistic.data),
        shown(statistic.median),
        f"{shown(statistic.low)} to {shown(statistic.high)}",
        f"{statistic.p_value:.3f}",
        "rejects" if statistic.rejects else "outside" * outside,
    )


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
    return (
        f"{data.shape[1]:,} steps of data{f' with {missing:,} missing values' * bool(missing)}, beside "
        f"{report.replications:,} replications like them. The bootstrap does not refit the model, so "
        "if it was fitted to these data, a single p-value is too large; the verdict allows for that, "
        "and for the one statistic in twenty that falls outside its band by chance."
    )
