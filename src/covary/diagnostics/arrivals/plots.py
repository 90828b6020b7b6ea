"""The plots of a check of arrivals."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from covary.diagnostics.arrivals import measures as names
from covary.diagnostics.axes import DATA, MODEL, axes_or_new, finish
from covary.diagnostics.figures import new_figure
from covary.engine.arrays import brief
from covary.engine.dates.values import DAY, WEEK
from covary.errors import CovaryError, quietly
from covary.numerics import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from covary.diagnostics.report import Report

_DAYS = "Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"


def plot_arrivals(
    report: Report,
    ax: Axes | None = None,
    *,
    show: Literal["rate", "dispersion", "gaps", "marks"] = "rate",
) -> Axes:
    """One view of a log, with the band of 95% of the replications of `Arrivals`.

    Args:
        report: The result of `check`, for `Arrivals`.
        ax: The matplotlib axes to draw on. By default, those of a new figure.
        show: The rate through the cycle; the dispersion of counts against their span; the quantiles
            of the rescaled gaps; or the mean of the lead mark against the crowding.

    Returns:
        The axes.

    Examples:
        >>> shop = cv.Arrivals([0, 2, 5], 8)
        >>> report = cv.check(shop, shop.times(24 * 30, seed=1))
        >>> cv.plot_arrivals(report, show="dispersion").get_title("left")
        'Dispersion of counts'
    """
    if not hasattr(report, "_curves"):
        raise CovaryError(f"plot_arrivals takes the report of Arrivals; found {brief(report)}.")
    if show not in (shown := _shown(report)):
        raise CovaryError(f"show must be one of {shown} for these data; found {brief(show)}.")
    return _PLOTS[show][1](report, axes_or_new(ax))


def figure_of(report: Any) -> Any:
    """The rate, above every other plot."""
    first, *others = _shown(report)
    figure = new_figure(2)
    for show, ax in figure.subplot_mosaic([[first] * len(others), others]).items():
        plot_arrivals(report, ax, show=show)
    return figure


def _shown(report: Any) -> list[str]:
    return [show for show, (curve, _) in _PLOTS.items() if curve in report._curves]


def _draw(ax: Any, x: Array, curves: Array, *, steps: bool = False) -> None:
    curves = np.hstack([curves, curves[:, -1:]]) if steps else curves
    with quietly("All-NaN"):  # of an hour that was never recorded
        low, median, high = np.nanquantile(curves[1:], [0.025, 0.5, 0.975], axis=0)
    band = {"color": MODEL, "alpha": 0.18, "lw": 0, "step": "post" if steps else None}
    style = {"drawstyle": "steps-post" if steps else "default", "lw": 1}
    ax.fill_between(x, low, high, label="95% of replications", **band)
    ax.plot(x, median, color=MODEL, label="Model", **style)
    middles = (x[1:] + x[:-1]) / 2 if steps else x
    ax.plot(middles, curves[0, : len(middles)], ".", color=DATA, ms=4 if steps else 6, label="Data")


def _in_logs(ax: Any, scales: str) -> None:
    for name in scales:
        ax.set(**{f"{name}scale": "log"})
        axis, (low, high) = getattr(ax, f"{name}axis"), getattr(ax, f"get_{name}lim")()
        axis.set_major_formatter("{x:,g}")
        axis.set_minor_formatter("")
        if high < 30 * low:
            axis.get_major_locator().set_params(subs=(1, 2, 5))


def _rate(report: Any, ax: Any) -> Any:
    own, clock = report._measures, report.model.clock
    edges, hour = own.hour_edges, 3600 if own.log.is_dated else 1
    _draw(ax, edges / hour, hour * report._curves[names.RATE], steps=True)
    cyclic = len(report.model.rates) > 1
    label = ("Hours" if own.log.is_dated else "Time") + (
        " into the cycle" if cyclic else " into the log"
    )
    if cyclic and clock.is_dated and np.isclose(edges[-1], WEEK):
        first = np.datetime64(clock.origin, "D").item().weekday()
        ax.set_xticks(np.arange(7) * 24, np.roll(_DAYS, -first), ha="left")
        label = ""
    elif cyclic and clock.is_dated and np.isclose(edges[-1], DAY):
        ax.set_xticks(range(0, 25, 3))
        label = "Hour of the day"
    ax.set(xlim=(0, edges[-1] / hour), ylim=(0, 1.15 * ax.get_ylim()[1]))
    ax.legend(frameon=False, fontsize="small", ncols=3, loc="upper right")
    unit = "an hour" if own.log.is_dated else "per unit of time"
    return finish(ax, "Rate", label, f"Arrivals {unit}", legend=False)


def _dispersion(report: Any, ax: Any) -> Any:
    own = report._measures
    minutes = own.log.is_dated and own.spans[-1] > 3600
    _draw(ax, own.spans / (60 if minutes else 1), report._curves[names.DISPERSION])
    ax.axhline(1, color=DATA, lw=0.6, ls="--", label="Poisson")
    _in_logs(ax, "xy")
    unit = f", in {'minutes' if minutes else 'seconds'}" * own.log.is_dated
    return finish(ax, "Dispersion of counts", f"Span of a count{unit}", "Variance ÷ mean")


def _gaps(report: Any, ax: Any) -> Any:
    depths = report._measures.depths
    _draw(ax, depths, np.maximum(report._curves[names.GAPS], 1e-3))  # the axis's floor
    ax.plot(depths, depths, color=DATA, lw=0.6, ls="--", label="Poisson")
    _in_logs(ax, "xy")
    return finish(ax, "Rescaled gaps", "Exponential quantile", "Gap, in expected arrivals")


def _marks(report: Any, ax: Any) -> Any:
    own = report._measures
    cuts = own.crowded * (3600 if own.log.is_dated else 1)
    _draw(
        ax,
        np.array([cuts[0] / 1.5, *cuts, cuts[-1] * 1.5]),
        report._curves[names.MARKS],
        steps=True,
    )
    _in_logs(ax, "x")
    unit = "an hour" if own.log.is_dated else "per unit of time"
    return finish(ax, "Marks in a crowd", f"Arrivals {unit}, close by", own.lead[:40])


_PLOTS = {
    "rate": (names.RATE, _rate),
    "dispersion": (names.DISPERSION, _dispersion),
    "gaps": (names.GAPS, _gaps),
    "marks": (names.MARKS, _marks),
}
