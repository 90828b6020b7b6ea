"""The plots of a report's page, arranged and drawn."""

import base64
import io
from typing import Any

from covary.diagnostics import plots
from covary.diagnostics.measures import BETWEEN
from covary.diagnostics.outcome_plots import plot_outcomes, plot_variance_time
from covary.diagnostics.wording import worst_outcomes
from covary.errors import quietly

_WIDTH, _ROW = 12.0, 2.7  # inches
_DOTS = 130


def outcome_figure(report: Any) -> Any:
    """The ratios, and the variance–time plot of the column with the worst outcome."""
    names = [view.name for view in report.views if view.simulations]
    figure = new_figure((0.8, 1.2, 1.6)[min(len(report.views), 2)])
    axes = figure.subplots(1, 1 + bool(names), squeeze=False)[0]
    plot_outcomes(report, axes[0])
    if names:
        ranked = (own.column for own in worst_outcomes(report._findings.outcomes))
        plot_variance_time(report, axes[1], column=next(c for c in ranked if c in names))
    return figure


def column_figure(report: Any, column: int) -> Any:
    """Every plot of one column."""
    curves = report.views[column].curves
    if "pearson" not in curves:
        layout = [["density", "qq"]]
    else:
        last = "seasons" if "seasons" in curves else "paths"
        layout = [
            ["density", "qq", "pearson", "spearman"],
            ["data 1", "model 1", "data 2", "model 2"],
            ["paths", "paths", "paths", last],
        ]
    figure = new_figure(len(layout))
    axes = figure.subplot_mosaic(layout)
    plots.plot_density(report, axes["density"], column=column)
    plots.plot_qq(report, axes["qq"], column=column)
    if "pearson" in axes:
        for measure, lag in (("pearson", 1), ("spearman", 2)):
            plots.plot_correlations(report, axes[measure], column=column, measure=measure)  # type: ignore[arg-type]
            pair = axes[f"data {lag}"], axes[f"model {lag}"]
            plots.plot_lag_scatter(report, pair, column=column, lag=lag)
        plots.plot_paths(report, axes["paths"], column=column)
    if "seasons" in axes:
        plots.plot_seasons(report, axes["seasons"], column=column)
    return figure


def between_figure(report: Any, worst: str) -> Any:
    """The correlations between columns, and the pair named `worst`."""
    lags = 1 + any((s.group, s.name) == (BETWEEN, "Spearman at lag 1") for s in report.statistics)
    figure, names = new_figure(1.15), [view.name for view in report.views]
    axes = figure.subplots(1, lags + 2)
    for lag in range(lags):
        plots.plot_cross_correlations(report, axes[lag], lag=lag)
    column, other = next((a, b) for a in names for b in names if f"{a} with {b}" == worst)
    plots.plot_pair(report, axes[lags:], column=column, other=other)
    return figure


def new_figure(rows: float) -> Any:
    from matplotlib.figure import Figure

    return Figure((_WIDTH, _ROW * rows), layout="constrained")


def as_address(figure: Any) -> str:
    """A picture, as text that an image element can hold."""
    buffer = io.BytesIO()
    with quietly("Glyph|Matplotlib currently"):  # the page has the name too
        figure.savefig(buffer, format="png", dpi=_DOTS, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()
