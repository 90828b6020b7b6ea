"""A model in words."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from covary.coordinates.mapped import Mapped
from covary.engine.batch import Batch
from covary.engine.hooks import is_process
from covary.engine.inputs import Inputs
from covary.engine.model import Model
from covary.errors import CovaryError
from covary.fitting.results.summary import name_of
from covary.marginals.base import Marginal
from covary.marginals.columns import marginals_by_season
from covary.processes.arrivals.process import Arrivals
from covary.processes.varying import Varying
from covary.text import duration, number, paragraph, table

_POINTS = (0.05, 0.5, 0.95)
_HEADER = "Mean", "SD", "5%", "Median", "95%"
_MOST_ROWS, _MOST_PAIRED = 48, 12


def described(model: Model) -> str:
    """What kind it is, its values, and how they depend on one another."""
    return "\n\n".join(filter(None, _parts(model)))


def _parts(model: Any) -> Iterator[str]:
    if isinstance(model, Inputs):
        yield f"{len(model.names)} inputs that are independent of one another."
        for name, member in model.items():
            yield f"{name}\n{'-' * len(name)}\n{described(member)}"
    elif isinstance(model, Arrivals):
        yield from _arrivals(model)
    elif isinstance(model, Mapped):
        own = ", ".join(one.name(model.names) for one in model.maps)
        yield paragraph([f"Mapped: the columns {', '.join(model.names)}, by way of {own}."])
        yield _sampled(model)
        yield f"The model of those coordinates, in the same order:\n{described(model.inner)}"
    elif isinstance(model, Batch):
        yield f"A batch of {len(model):,} models that are independent of one another."
        rows = [repr(model[i]) for i in range(min(len(model), _MOST_ROWS))]
        more = [f"… and {len(model) - _MOST_ROWS:,} more"] * (len(model) > _MOST_ROWS)
        yield "\n".join([*(f"{i}  {own}" for i, own in enumerate(rows)), *more])
    elif isinstance(model, Varying):
        name = type(model.marginals).__name__
        yield f"Varying: {model.steps:,} steps, each with its own {name} marginal."
        yield f"Its base:\n{described(model.base)}"
    else:
        yield paragraph(_kind(model))
        yield _values(model)
        yield _dependence(model)


def _kind(model: Any) -> Iterator[str]:
    count = len(model._column_names)
    what = "series in time" if is_process(model) else "column" + "s" * (count > 1)
    yield f"{name_of(model)}: {count} {what}{', in independent rows' * (not is_process(model))}."
    if hasattr(model, "copula"):
        yield f"They are joined by {model.copula!r}."
    if hasattr(model, "seasons"):
        yield f"It has {len(model.marginals)} seasons."
    if cycles := getattr(model, "cycles", ()):
        shown = (own if isinstance(own, str) else f"{own:g} steps" for own in cycles)
        yield f"Its cycles: {', '.join(shown)}."
    if model._covariate_names:
        yield f"To sample, it needs the covariates {', '.join(model._covariate_names)}."
    if calendar := model._calendar:
        first, second = np.datetime_as_string(calendar.dates(np.arange(2)), calendar.unit)
        yield f"Its first steps are dated {first} and {second}."
    if memory := getattr(model, "long_memory", None):
        longest = duration(memory.time_scales.max(), calendar and calendar.shortest_gap)
        yield f"It has slow swings, which last up to {longest}."
    if getattr(model, "repair", None):
        yield "Its correlations were repaired, so they differ from those asked for."


def _values(model: Any) -> str:
    rows, laws = [], []
    names = [getattr(model, "column", None) or name for name in model._column_names]
    for season, own in enumerate(marginals_by_season(model)):
        when = f", {model.seasons.name(season)}" if hasattr(model, "seasons") else ""
        laws += [(name + when, marginal) for name, marginal in zip(names, own, strict=True)]
    for name, marginal in laws[:_MOST_ROWS]:
        rows.append((name, *_figures(marginal)))
    if not rows:
        return f"{paragraph([repr(model)])}\n\n{_sampled(model)}"
    lines = table(("", *_HEADER), rows).split("\n")
    each = zip(lines, ["Distribution", *(repr(own) for _, own in laws)], strict=False)
    more = [f"… and {len(laws) - _MOST_ROWS:,} more"] * (len(laws) > _MOST_ROWS)
    return "\n".join([*(f"{line}  {law}" for line, law in each), *more])


def _sampled(model: Model) -> str:
    """The figures of a model that has no marginals of its own."""
    if model._covariate_names:
        return ""
    values = model.sample(1024, seed=0, replications=64).reshape(1024 * 64, -1).T
    rows = [
        (name, *(number(own, None, 3) for own in (x.mean(), x.std(), *np.quantile(x, _POINTS))))
        for name, x in zip(model._column_names[:_MOST_ROWS], values, strict=False)
    ]
    return table(("In a sample", *_HEADER), rows)


def _figures(marginal: Marginal) -> list[str]:
    figures = marginal.mean(), np.sqrt(marginal.var()), *marginal.ppf(_POINTS)
    return [number(own, None, 4) for own in figures]


def _dependence(model: Any) -> str:
    """In ranks, which every marginal has."""
    names = model._column_names
    if not hasattr(model, "correlation") or hasattr(model, "seasons") or len(names) > _MOST_PAIRED:
        return ""
    with suppress(CovaryError):
        if not model._value_shape and is_process(model):
            found = model.correlation(lags := [1, 2, 3, 10], measure="spearman")
            pairs = (f"{own:.2f} at lag {lag}" for lag, own in zip(lags, found, strict=True))
            return f"Its rank autocorrelation is {', '.join(pairs)}."
        if len(names) == 1 and not is_process(model):
            return ""
        titles = ["Rank correlation", "With the step before"][: 1 + is_process(model)]
        found = model.correlation(*[[0, 1]] * is_process(model), measure="spearman")
        each = zip(titles, np.reshape(found, (-1, len(names), len(names))), strict=True)
        return "\n\n".join(
            table(
                (title, *names),
                [(n, *(f"{x:.2f}" for x in row)) for n, row in zip(names, own, strict=True)],
            )
            for title, own in each
        )
    return ""


def _arrivals(model: Arrivals) -> Iterator[str]:
    dated, width = model.clock.is_dated, float(model.interval)
    if not np.isfinite(model._mean_busyness):
        raise CovaryError(f"The busyness has no finite mean: {model.busyness!r}.")
    rates, unit = (
        model.rates * model._mean_busyness * (3600 if dated else 1),
        "an hour" if dated else "per unit of time",
    )
    lengths = [duration(own, 1) if dated else f"{own:g}" for own in (width, width * len(rates))]
    lines = [
        f"Arrivals: {number(rates.mean(), None, 3)} {unit} on average, in intervals of "
        f"{lengths[0]}."
    ]
    if len(rates) > 1:
        lines.append(
            f"The rate repeats every {lengths[1]}, reaches {number(rates.max(), None, 3)}, and is "
            f"zero for {np.mean(rates == 0):.0%} of the time."
        )
    if dated:
        lines.append(
            "A sample begins at "
            f"{model.clock.dates(np.array(model.clock.first * width)).astype('M8[s]')}."
        )
    if model.spacing:
        lines.append(f"At a steady rate, gaps have the shape of {model.spacing!r}.")
    yield paragraph(lines)
    if model.busyness:
        yield f"The rate is multiplied by a busyness.\n{described(model.busyness)}"
    if marks := model.marks:
        each = zip(marks.names, marks.levels, marks.rows.T, strict=True)
        shown = (
            f"{name} ({len(levels)} categories)"
            if levels
            else f"{name} (mean {number(x.mean(), None, 4)})"
            for name, levels, x in each
        )
        yield paragraph(
            [f"Each comes with one of {len(marks.rows):,} rows of marks: {', '.join(shown)}."]
        )
