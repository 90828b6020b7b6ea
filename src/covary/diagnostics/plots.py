"""The report's plots. Each draws on the matplotlib axes `ax`, or on new ones, and returns them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from covary.diagnostics.axes import DATA, MODEL, axes_or_new, finish, view_of
from covary.diagnostics.measures import BETWEEN
from covary.diagnostics.views import ColumnView
from covary.engine.arrays import as_count, brief
from covary.errors import CovaryError
from covary.numerics import Array
from covary.processes.learned.series import LearnedSeries

if TYPE_CHECKING:
    from collections.abc import Iterable

    from matplotlib.axes import Axes
    from numpy.typing import NDArray
    from typing_extensions import TypeVar  # typing's has no default before Python 3.13

    from covary.diagnostics.report import Report

    OneOrTwoAxes = TypeVar("OneOrTwoAxes", bound=Axes | Iterable[Axes], default=NDArray[Any])

_MOST_POINTS = 3000
_MOST_STEPS = 1000
_MOST_BARS = 60


def plot_density(report: Report, ax: Axes | None = None, *, column: str | int = 0) -> Axes:
    """The data's histogram under the model's. A mass at zero is given in words.

    Args:
        report: The result of `check`.
        ax: The matplotlib axes to draw on. By default, those of a new figure.
        column: Its name or number.

    Returns:
        The axes.

    Examples:
        >>> gaps = cv.ARTA(cv.Exponential(), [0.5])
        >>> report = cv.check(gaps, gaps.sample(100, seed=1))
        >>> ax = cv.plot_density(report)
        >>> ax.get_legend_handles_labels()[1]
        ['Data', 'Model']
    """
    view, ax = view_of(report, column), axes_or_new(ax)
    data, model, title = view.data[~np.isnan(view.data)], view.quantiles, "Density"
    values = np.unique(data)
    if len(values) <= min(30, len(data) / 3) and np.isin(model, values).mean() > 0.5:
        shares = [np.mean(data == v) for v in values]
        ax.vlines(values, 0, shares, DATA, lw=3, alpha=0.5, label="Data")
        own, counts = np.unique(model[model <= values[-1]], return_counts=True)
        ax.plot(own, counts / len(model), "o", color=MODEL, ms=4, label="Model")
        return finish(ax, "Probability", view.name, "")
    sizes, zeros = (len(data), len(model)), [np.mean(x == 0) for x in (data, model)]
    if zeros[0] > 0.05:
        data, model = data[data != 0], model[model != 0]
        title += f" (zeros: data {zeros[0]:.0%}, model {zeros[1]:.0%})"
    edges = _bins(data)
    for x, size, style in (
        (data, sizes[0], {"fill": True, "color": DATA, "alpha": 0.25, "label": "Data"}),
        (model, sizes[1], {"color": MODEL, "lw": 1.6, "label": "Model"}),
    ):
        ax.stairs(np.histogram(x, edges)[0] / size / np.diff(edges), edges, **style)
    hidden = np.count_nonzero((data < edges[0]) | (data > edges[-1]))
    return finish(ax, title, view.name + f" ({hidden} beyond the axis)" * bool(hidden), "")


def _bins(data: Array) -> Array:
    """Even bins, each holding equally many of the values that rounded data can take."""
    low, first, third, high = np.quantile(data, [0, 0.05, 0.95, 1])
    if reach := third - first:
        low, high = max(low, first - reach), min(high, third + reach)
    step = np.diff(np.unique(data)).min(initial=high - low) or 1.0
    count = min(int(2 * len(data) ** 0.4), _MOST_BARS)
    width = step * max(np.round((high - low) / count / step), 1)
    return low - step / 2 + width * np.arange(int((high - low + step) / width) + 2)


def plot_qq(report: Report, ax: Axes | None = None, *, column: str | int = 0) -> Axes:
    """The data's quantiles against the model's, with the band of 95% of replications.

    Args:
        report: The result of `check`.
        ax: The matplotlib axes to draw on. By default, those of a new figure.
        column: Its name or number.

    Returns:
        The axes.

    Examples:
        >>> gaps = cv.ARTA(cv.Exponential(), [0.5])
        >>> report = cv.check(gaps, gaps.sample(100, seed=1))
        >>> ax = cv.plot_qq(report)
        >>> ax.get_xlabel(), ax.get_ylabel()
        ('Model', 'Data')
    """
    view, ax = view_of(report, column), axes_or_new(ax)
    data, low, median, high = view.band("quantiles")
    ax.fill_between(median, low, high, color=MODEL, alpha=0.18, lw=0, label="95% of replications")
    ax.plot(median, median, color=MODEL, lw=1)
    ax.plot(median, data, ".", color=DATA, ms=4, label="Data")
    return finish(ax, "Q–Q plot", "Model", "Data")


def plot_correlations(
    report: Report,
    ax: Axes | None = None,
    *,
    column: str | int = 0,
    measure: Literal["pearson", "spearman"] = "pearson",
) -> Axes:
    """The data's autocorrelations, with the band of 95% of replications.

    Args:
        report: The result of `check`.
        ax: The matplotlib axes to draw on. By default, those of a new figure.
        column: Its name or number.
        measure: "pearson" or "spearman".

    Returns:
        The axes.

    Examples:
        >>> gaps = cv.ARTA(cv.Exponential(), [0.5])
        >>> report = cv.check(gaps, gaps.sample(100, seed=1))
        >>> cv.plot_correlations(report, measure="spearman").get_title("left")
        'Autocorrelation (Spearman)'
    """
    view = view_of(report, column)
    if measure not in ("pearson", "spearman"):
        raise CovaryError(f"measure must be 'pearson' or 'spearman'; found {brief(measure)}.")
    if measure not in view.curves:
        raise CovaryError("A model of independent draws has no autocorrelations to plot.")
    ax = _banded(axes_or_new(ax), view, measure)
    ax.axhline(0, color=DATA, lw=0.5)
    return finish(ax, f"Autocorrelation ({measure.title()})", "Lag", "", legend=False)


def plot_seasons(report: Report, ax: Axes | None = None, *, column: str | int = 0) -> Axes:
    """The data's mean in each season, with the band of 95% of replications.

    Args:
        report: The result of `check`, for a model with seasons.
        ax: The matplotlib axes to draw on. By default, those of a new figure.
        column: Its name or number.

    Returns:
        The axes.

    Examples:
        >>> shifts = cv.SeasonalVARTA([cv.Normal(20, 1), cv.Normal(5, 1)], [[0.5], [0.5]])
        >>> report = cv.check(shifts, shifts.sample(100, seed=1))
        >>> model, data = cv.plot_seasons(report).lines
        >>> model.get_ydata().round(1).tolist()
        [20.0, 5.0]
    """
    view = view_of(report, column)
    if "seasons" not in view.curves:
        cycles = " A learned base has smooth cycles in their place, which plot_paths shows."
        learned = isinstance(report.model, LearnedSeries)
        raise CovaryError(f"The model has no seasons to plot.{cycles * learned}")
    labels = report.model.seasons.labels  # type: ignore[attr-defined]
    complete = len(labels) == view.curves["seasons"].shape[1]
    ax = _banded(axes_or_new(ax), view, "seasons", labels if complete else None)
    return finish(ax, "Mean by season", "Season", "", legend=False)


def _banded(ax: Any, view: ColumnView, curve: str, x: Array | None = None) -> Any:
    data, low, median, high = view.band(curve)
    x = np.arange(1, len(data) + 1) if x is None else x
    ax.fill_between(x, low, high, color=MODEL, alpha=0.18, lw=0, label="95% of replications")
    ax.plot(x, median, color=MODEL, lw=1)
    ax.plot(x, data, ".", color=DATA, ms=5, label="Data")
    ax.xaxis.get_major_locator().set_params(integer=True)
    return ax


def plot_lag_scatter(
    report: Report, ax: OneOrTwoAxes | None = None, *, column: str | int = 0, lag: int = 1
) -> OneOrTwoAxes:
    """Each value against an earlier one: data and model on a pair of axes, or together on one.

    Args:
        report: The result of `check`.
        ax: A pair of matplotlib axes, or one. By default, a pair in a new figure.
        column: Its name or number.
        lag: How many steps earlier, from 1.

    Returns:
        `ax`, or an array of the two new axes: the data's, and the model's.

    Examples:
        >>> gaps = cv.ARTA(cv.Exponential(), [0.5])
        >>> report = cv.check(gaps, gaps.sample(100, seed=1))
        >>> [ax.get_title("left") for ax in cv.plot_lag_scatter(report, lag=2)]
        ['Data, lag 2', 'Model, lag 2']
    """
    view, lag = view_of(report, column), as_count(lag, "lag", 1)
    rows = _thinned(np.flatnonzero(view.position >= lag))
    points = [(x[rows - lag], x[rows]) for x in (view.data, view.paths[0])]
    return _scatter(axes_or_new(ax, 2), points, f"lag {lag}", f"Value at t − {lag}", "Value at t")


def plot_pair(
    report: Report, ax: OneOrTwoAxes | None = None, *, column: str | int = 0, other: str | int = 1
) -> OneOrTwoAxes:
    """One column against another: data and model on a pair of axes, or together on one.

    Args:
        report: The result of `check`, for several columns.
        ax: A pair of matplotlib axes, or one. By default, a pair in a new figure.
        column: The name or number of the one on the vertical axis.
        other: That of the one on the horizontal axis.

    Returns:
        `ax`, or an array of the two new axes: the data's, and the model's.

    Examples:
        >>> pair = cv.NORTA({"x": cv.Normal(), "y": cv.Normal()}, [[1, 0.5], [0.5, 1]])
        >>> report = cv.check(pair, pair.sample_frame(100, seed=1))
        >>> data, model = cv.plot_pair(report, column="y", other="x")
        >>> data.get_xlabel(), data.get_ylabel()
        ('x', 'y')
    """
    y, x = view_of(report, column), view_of(report, other)
    rows = _thinned(np.arange(len(x.data)))
    points = [(x.data[rows], y.data[rows]), (x.paths[0, rows], y.paths[0, rows])]
    return _scatter(axes_or_new(ax, 2), points, "same step", x.name, y.name)


def _thinned(rows: Array) -> Array:
    return rows[:: max(-(-len(rows) // _MOST_POINTS), 1)]


def _scatter(ax: Any, points: list[tuple[Array, Array]], title: str, x: str, y: str) -> Any:
    pair = list(np.ravel(ax)) * (1 + (np.size(ax) == 1))
    alpha = min(0.8, 22 / np.sqrt(len(points[0][0]) + 1))
    for own, xy, colour, label in zip(pair, points, (DATA, MODEL), ("Data", "Model"), strict=True):
        own.plot(*xy, ".", color=colour, ms=3, alpha=alpha, mew=0, label=label)
        together = pair[0] is pair[1]
        finish(own, title.capitalize() if together else f"{label}, {title}", x, y, legend=together)
    limits = np.array([own.axis() for own in pair])
    for own in pair:
        own.axis(np.where([True, False] * 2, limits.min(axis=0), limits.max(axis=0)))
    return ax


def plot_paths(report: Report, ax: Axes | None = None, *, column: str | int = 0) -> Axes:
    """The data's first steps and then two replications of them, end to end on one scale.

    Args:
        report: The result of `check`.
        ax: The matplotlib axes to draw on. By default, those of a new figure.
        column: Its name or number.

    Returns:
        The axes.

    Examples:
        >>> gaps = cv.ARTA(cv.Exponential(), [0.5])
        >>> report = cv.check(gaps, gaps.sample(100, seed=1))
        >>> [label.get_text() for label in cv.plot_paths(report).get_xticklabels()]
        ['Data', 'Replication 1', 'Replication 2']
    """
    view, ax = view_of(report, column), axes_or_new(ax)
    paths = [view.data[:_MOST_STEPS], *view.paths[:2, :_MOST_STEPS]]
    n = len(paths[0])
    # A run's first step is not joined to the run before.
    breaks = np.flatnonzero(view.position[1:n] == 0) + 1
    for i, path in enumerate(paths):
        x, y = (np.insert(v, breaks, np.nan) for v in (np.arange(n) + 1.05 * n * i, path))
        ax.plot(x, y, color=MODEL if i else DATA, lw=0.7)
    ax.set_xticks(n * (1.05 * np.arange(3) + 0.5), ["Data", "Replication 1", "Replication 2"])
    ax.tick_params(axis="x", length=0)
    ax.margins(x=0.01)
    part = f" (the first {n:,} steps)" * (n < len(view.data))
    return finish(ax, f"Sample paths{part}", "", "", legend=False)


def plot_cross_correlations(report: Report, ax: Axes | None = None, *, lag: int = 0) -> Axes:
    """Spearman's correlation for each pair of columns: the data's, against the model's band.

    Args:
        report: The result of `check`, for several columns.
        ax: The matplotlib axes to draw on. By default, those of a new figure.
        lag: 0, or for a process also 1.

    Returns:
        The axes.

    Examples:
        >>> pair = cv.NORTA({"x": cv.Normal(), "y": cv.Normal()}, [[1, 0.5], [0.5, 1]])
        >>> report = cv.check(pair, pair.sample_frame(100, seed=1))
        >>> cv.plot_cross_correlations(report).get_title("left")
        'Spearman between columns, lag 0'
    """
    name = "Spearman at lag 1" if lag == 1 else "Spearman"
    found = [s for s in report.statistics if (s.group, s.name) == (BETWEEN, name)]
    if not found or lag not in (0, 1):
        raise CovaryError(f"The report has no correlations between columns at lag {brief(lag)}.")
    data, low, median, high = np.array([s[3:7] for s in found]).T
    ax, ends = axes_or_new(ax), [low.min(), high.max()]
    ax.vlines(median, low, high, MODEL, lw=3, alpha=0.25, label="95% of replications")
    ax.plot(ends, ends, color=MODEL, lw=1)
    ax.plot(median, data, ".", color=DATA, ms=5, label="Data")
    return finish(ax, f"Spearman between columns, lag {lag}", "Model", "Data")
