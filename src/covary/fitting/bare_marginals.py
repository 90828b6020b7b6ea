"""Marginals for a model without a normal base, each found by itself."""

from typing import Any

import numpy as np

from covary.data.observations import Observations
from covary.engine.interop.names import per_column
from covary.errors import CovaryError
from covary.fitting.acceptance import warn_of_marginals
from covary.fitting.dependence.autoregression.methods import METHODS
from covary.fitting.request import Request
from covary.marginals.base import Marginal
from covary.marginals.empirical import KINDS, Empirical


def marginals_for(
    data: Observations, marginal: Any, bounds: Any, *, in_time: bool
) -> list[Marginal]:
    """As `fit` takes `marginal`; or for any column, a kind of `Empirical`."""
    choices = per_column(marginal, "auto", data.names, "marginal")
    kinds = [c if isinstance(c, str) and c in KINDS else None for c in choices]
    pairs: Any = zip(kinds, data.series, strict=True)
    found = [kind and Empirical(series.values, kind) for kind, series in pairs]
    if all(kinds) and bounds is None:
        return found
    rest = ["auto" if kind else choice for kind, choice in zip(kinds, choices, strict=True)]
    request = Request.of(data, rest, "auto" if in_time else 0, METHODS["auto"], None, bounds)
    for i in np.flatnonzero([kind == "smooth" for kind in kinds]):
        if request.choices[i].bounds != (None, None):
            raise CovaryError("A 'smooth' marginal takes no bounds. Use 'linear' or 'auto'.")
    warn_of_marginals(request, request.columns)
    return [own or column.marginals[0] for own, column in zip(found, request.columns, strict=True)]


def listed(data: Observations, marginals: Any) -> str:
    """A line for each, in a summary."""
    shown = (f"Empirical, {m.kind}" if isinstance(m, Empirical) else repr(m) for m in marginals)
    return "\n".join(f"{name}: {text}" for name, text in zip(data.names, shown, strict=True))
