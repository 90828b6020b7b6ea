"""Declaring a model's parameters, and building a model from its fields."""

import dataclasses
from typing import Any

import equinox as eqx
import numpy as np

from covary.engine.arrays import as_real
from covary.engine.constraints import REAL, Constraint
from covary.errors import CovaryError


def _stored(value: Any) -> Any:
    try:
        array = as_real(value, "")
    except CovaryError:
        return value  # the model's check knows the parameter's name, and reports it
    if isinstance(array, np.ndarray):
        array = array.copy()
        array.flags.writeable = False
    return array


def parameter(constraint: Constraint = REAL, *, default: Any = dataclasses.MISSING) -> Any:
    """Declare a field of a model as a parameter: converted, validated, saved and optimisable."""
    return eqx.field(converter=_stored, default=default, metadata={"constraint": constraint})


def constraints_of(model: Any) -> dict[str, Constraint]:
    """The declared parameters of a model or a model class, less any that are None by default."""
    return {
        f.name: f.metadata["constraint"]
        for f in dataclasses.fields(model)
        if "constraint" in f.metadata and not (f.default is None is getattr(model, f.name, None))
    }


def assemble(cls: type[Any], values: dict[str, Any]) -> Any:
    """A model with these fields and the defaults, without its constructor's solving or checks."""
    model = object.__new__(cls)
    for field in dataclasses.fields(cls):
        convert = field.metadata.get("converter", lambda value: value)
        object.__setattr__(model, field.name, convert(values.get(field.name, field.default)))
    return model


def fields_of(model: Any) -> dict[str, Any]:
    """A model's fields by name."""
    return {field.name: getattr(model, field.name) for field in dataclasses.fields(model)}


def replace(model: Any, **changes: Any) -> Any:
    """A copy of `model` with some fields changed, unchecked."""
    return assemble(type(model), fields_of(model) | changes)
