"""Comparing and showing models by the values of their parameters."""

import weakref
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

import jax
import numpy as np

from covary.engine.arrays import is_traced

Result = TypeVar("Result")

_REMEMBERED: dict[int, dict[Any, Any]] = {}


def once_if_frozen(function: Callable[[Any], Result]) -> Callable[[Any], Result]:
    """Remember the result for a model whose arrays cannot change, for as long as it lives."""

    @wraps(function)
    def call(model: Any) -> Result:
        if (known := _REMEMBERED.get(id(model))) is None:
            if not all(map(_is_frozen, jax.tree.leaves(model))):
                return function(model)
            known = _REMEMBERED[id(model)] = {}
            weakref.finalize(model, _REMEMBERED.pop, id(model), None)
        if function not in known:
            known[function] = function(model)
        return known[function]

    return call


def _is_frozen(leaf: Any) -> bool:
    return type(leaf) is np.ndarray and leaf.base is None and not leaf.flags.writeable


@once_if_frozen
def identity(model: Any) -> tuple[Any, ...]:
    """A hashable value that is equal for equal models."""
    leaves, structure = jax.tree.flatten(model)
    values = (
        id(leaf) if is_traced(leaf) else (np.shape(leaf), np.asarray(leaf, float).tobytes())
        for leaf in leaves
    )
    return (structure, *values)


def show(value: Any) -> str:
    """A field on one line."""
    if isinstance(value, np.ndarray | jax.Array) and not is_traced(value):
        array = np.asarray(value)
        digits: Any = {"float_kind": lambda number: f"{number:.6g}"}
        text = np.array2string(array, separator=", ", formatter=digits, threshold=36)
        return " ".join(text.split())
    if isinstance(value, tuple) and len(value) > 12:
        return f"({', '.join(map(repr, value[:3]))}, and {len(value) - 3} more)"
    return repr(value)
