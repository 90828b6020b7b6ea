"""The columns of a table that a model describes."""

import dataclasses
from typing import Any

import numpy as np

from covary.coordinates.mapped import Mapped
from covary.data.observations import Observations
from covary.engine.arrays import brief, in_memory
from covary.engine.interop.names import default_names
from covary.engine.model import Model
from covary.engine.run.conditions import Conditions
from covary.errors import DataError
from covary.fitting.learned.covariates import covariates_of, with_covariates


def observations_for(
    model: Model, data: Any, runs: bool, covariates: Any = None, fitted: Any = None
) -> Observations:
    """The data's columns that are the model's, by name or else in turn, with any covariates.

    Those may be among the data's columns, or be those of the same data when they were `fitted`.
    """
    data = in_memory(data)
    first = in_memory(data[0]) if runs and isinstance(data, list | tuple) and data else data
    present = getattr(first, "columns", first if isinstance(first, dict) else ())
    present, needed = list(map(str, present)), model._covariate_names
    found = Observations.of(data, runs=runs, names=names_among(model, present), unwanted=needed)
    if getattr(getattr(model, "seasons", None), "kind", None) == "hour":
        found = found.on_the_clock()
    if needed and not found.covariates:
        given = list(needed) if covariates is None and set(needed) <= set(present) else covariates
        if table := covariates_of(given, data, runs=runs, names=needed):
            found = with_covariates(found, table)
        elif fitted and np.array_equal(fitted.values, found.values, equal_nan=True):
            found = dataclasses.replace(found, covariates=fitted.covariates)
    Conditions(covariates=found.covariates or covariates).knowing(model, 1, None)
    names = model._column_names
    unnamed = len(names) == 1 or default_names(len(names)) in (names, found.names)
    if len(found.names) != len(names) or not (unnamed or found.names == names):
        raise DataError(
            f"The model has the columns {brief(list(names))}, and the data have "
            f"{brief(list(found.names))}. Choose the data's columns that match; on the command "
            "line, with --columns."
        )
    if isinstance(model, Mapped):
        return dataclasses.replace(found, values=model._folded(found.values))
    return found


def names_among(model: Model, present: list[str]) -> list[str] | None:
    """The model's names for its columns, if a table has them all."""
    own = getattr(model, "column", None)
    names = [own] if own in present else list(model._column_names)
    return names if set(names) <= set(present) else None
