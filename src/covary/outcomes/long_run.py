"""The law of one column's values, taken over all steps."""

from typing import NamedTuple

import numpy as np

from covary.engine.hooks import values_per_step
from covary.engine.model import Model
from covary.marginals.base import Marginal
from covary.marginals.columns import marginals_by_season
from covary.marginals.derived.mixture import Mixture
from covary.processes.arrivals.process import Arrivals

_STEPS = 1 << 20


class LongRun(NamedTuple):
    mean: float
    variance: float
    median: float
    low: float  # NaN if it is not known, like `high`
    high: float


def long_run(model: Model, column: int) -> LongRun:
    """From the model's marginals; or if it has none, estimated from a million values."""
    if marginal := _marginal(model, column):
        low, median, high = map(float, marginal.ppf([0, 0.5, 1]))
        return LongRun(float(marginal.mean()), float(marginal.var()), median, low, high)
    size = max(_STEPS // values_per_step(model), 1)
    chunks = model.chunks(_STEPS, seed=0, size=size)
    x = np.concatenate([own.reshape(len(own), -1)[:, column].copy() for own in chunks])
    found = LongRun(float(x.mean()), float(x.var()), float(np.median(x)), np.nan, np.nan)
    if isinstance(model, Arrivals) and column == 0:
        rate = model.rates.mean() * model._mean_busyness
        return found._replace(mean=float(1 / rate), low=0.0)
    return found


def _marginal(model: Model, column: int) -> Marginal | None:
    each = [row[column] for row in marginals_by_season(model)]
    if len(each) < 2 or (seasons := getattr(model, "seasons", None)) is None:
        return each[0] if len(each) == 1 else None
    steps = np.arange(len(each) * (_STEPS // len(each) // 16))
    counts = np.bincount(seasons.index_at(steps), minlength=len(each))
    return Mixture(each, counts / counts.sum())
