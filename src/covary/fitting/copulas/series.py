"""Fitting the moving-window process."""

import dataclasses
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import scipy

from covary.data.observations import Observations
from covary.data.series import Series
from covary.fitting.alone import listed, marginals_for
from covary.fitting.described import DescribedFit
from covary.fitting.patterns import warn_of_patterns_in
from covary.fitting.result import Fit
from covary.fitting.summary import paragraph, table
from covary.processes.empirical.series import EmpiricalSeries


def fit_empirical_series(
    data: Any,
    *,
    window: int = 2,
    bins: int | None = None,
    marginal: Any = None,
    bounds: Any = None,
    runs: bool = False,
) -> Fit:
    """An `EmpiricalSeries`, with a summary. `marginal` and `bounds` may also be as for `fit`."""
    asked = list(map(str, marginal)) if isinstance(marginal, Mapping) else ()
    record = Observations.of(data, runs=runs, asked=asked)
    again = partial(
        fit_empirical_series, window=window, bins=bins, marginal=marginal, bounds=bounds
    )
    notes = warn_of_patterns_in(record)
    if marginal is not None or bounds is not None:
        marginal = marginals_for(record, marginal or "auto", bounds, in_time=True)
    model = EmpiricalSeries(record, window, bins, marginal=marginal)
    size = len(model.following)
    joins = int(np.count_nonzero(model.following != np.arange(1, size + 1)))
    title = f"EmpiricalSeries with a window of {model.window}, from {size:,} observations."
    how = [
        f"With {model.bins} bins to a column, {model.repetition:.1%} of steps have only one way",
        "on, and so replay the data.",
    ]
    if size < len(record):
        how.append(f"Rows with a gap, which are left out: {len(record) - size:,}.")
    if joins > 1:
        how.append(f"The end of each of {joins:,} stretches leads to a start that resembles it.")
    delivered = np.diagonal(np.atleast_2d(model.correlation(1, measure="spearman")))
    rows = [
        (name, f"{_ranked(series).autocorrelation(1)[0]:.3f}", f"{own:.3f}")
        for name, series, own in zip(record.names, record.series, delivered, strict=True)
    ]
    parts = [
        paragraph(how),
        listed(record, model.marginals),
        table(("Spearman at lag 1", "Data", "Model"), rows),
    ]
    return DescribedFit.made(model, "binning", record, title, parts, again=again, notes=notes)


def _ranked(series: Series) -> Series:
    return dataclasses.replace(series, values=scipy.stats.rankdata(series.values))
