"""The names of a model's columns, and tables that carry names of their own."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from covary.engine.arrays import as_real, brief, in_memory
from covary.engine.limits import require_size
from covary.errors import CovaryError
from covary.numerics import Array


def default_names(count: int) -> tuple[str, ...]:
    """x0, x1, …"""
    return tuple(f"x{i}" for i in range(count))


def names_for(marginals: Any, names: Any, matrix: Any) -> tuple[str, ...]:
    """The names given, or else a dict of marginals' keys, or a table's columns, or the default."""
    if isinstance(marginals, Mapping):
        if names is not None and list(names) != list(marginals):
            raise CovaryError("Give the names once: as the keys of marginals, or as names=.")
        names = marginals
    if names is None:
        matrix = with_row_labels(matrix)
        labelled = hasattr(matrix, "columns") and all(isinstance(c, str) for c in matrix.columns)
        names = matrix.columns if labelled else default_names(len(marginals))
    if isinstance(names, str) or not hasattr(names, "__iter__"):
        raise CovaryError(
            f"names must be a list with one name for each column; found {brief(names)}."
        )
    found = tuple(map(str, names))
    check_names(found, len(marginals))
    return found


def with_row_labels(matrix: Any) -> Any:
    """A table of a square matrix, with any column of labels as its index, in its columns' order."""
    if not hasattr(table := in_memory(matrix), "columns") or not len(table):
        return table
    names, rows = (list(map(str, getattr(table, axis, ()))) for axis in ("columns", "index"))
    if len(names) == len(table) + 1:
        texts = [i for i, c in enumerate(table.columns) if isinstance(np.asarray(table[c])[0], str)]
        place = texts[0] if texts else 0
        rest = {c: np.asarray(table[c]) for c in table.columns}
        rows = [f"{c:g}" if isinstance(c, float) else str(c) for c in rest.pop(list(rest)[place])]
        names = list(map(str, rest))
        if sorted(rows) == sorted(names):
            import pandas

            table = pandas.DataFrame(rest, index=rows)
        elif texts:
            raise CovaryError(
                f"A matrix's rows are labelled {brief(rows)}, and its columns {brief(names)}. Give "
                "both the same names."
            )
    if rows != names and sorted(rows) == sorted(names) and hasattr(table, "iloc"):
        return table.iloc[[rows.index(name) for name in names]]
    return table


def check_names(names: Any, count: int) -> None:
    """Refuse names that do not tell `count` columns apart."""
    if not (isinstance(names, tuple) and all(isinstance(name, str) for name in names)):
        raise CovaryError(f"names must be a list of text; found {brief(names)}.")
    require_size(count, 0)
    if len(names) != count:
        raise CovaryError(f"There are {count} marginals and {len(names)} names: {brief(names)}.")
    if len(set(names)) < count:
        repeated = next(name for name in names if names.count(name) > 1)
        raise CovaryError(f"Two columns are named {repeated!r}. Rename one.")


def column_number(key: Any, names: Sequence[str], argument: str) -> int:
    """From a column's name, or its number."""
    if str(key) in names:
        return names.index(str(key))
    if isinstance(key, int | np.integer) and 0 <= key < len(names):
        return int(key)
    raise CovaryError(f"{argument} names no column {key!r}. The columns are {brief(names)}.")


def given_values(given: Any, names: Sequence[str]) -> dict[int, Array]:
    """The `given` argument, by the number of each column."""
    if not hasattr(given, "items"):
        raise CovaryError(f"given must be a dict of columns and values; found {brief(given)}.")
    values = {
        column_number(key, names, "given"): as_real(x, f"given[{key!r}]")
        for key, x in given.items()
    }
    if len(values) < len(given) or any(value.ndim for value in values.values()):
        raise CovaryError(f"given must hold one number for each column; found {brief(given)}.")
    return values


def per_column(given: Any, default: Any, names: tuple[str, ...], argument: str) -> list[Any]:
    """An argument that holds one choice for all columns, or a list or dict of them."""
    if isinstance(given, Mapping):
        named = {str(name): choice for name, choice in given.items()}
        if unknown := named.keys() - set(names):
            raise CovaryError(
                f"{argument} names no column {unknown.pop()!r}; they are {brief(names)}."
            )
        return [named.get(name, default) for name in names]
    if not isinstance(given, list | tuple):
        return [given] * len(names)
    if len(given) != len(names):
        raise CovaryError(
            f"{argument} needs one choice for each of {len(names)} columns; found {len(given)}."
        )
    return list(given)


def labels_in(data: Any, names: Sequence[str]) -> list[Any] | None:
    """A table's own label for each name, if it has them all."""
    labels = data.columns if hasattr(data, "columns") else getattr(data, "keys", tuple)()
    own = {str(label): label for label in labels}
    return [own[name] for name in names] if own.keys() >= set(names) else None


def by_name(data: Any, names: Sequence[str], argument: str, *, square: bool = False) -> Array:
    """`data` as an array. A table's columns, and a `square` one's rows, follow `names`."""
    data = with_row_labels(data) if square else in_memory(data)
    if not (hasattr(data, "columns") or hasattr(data, "keys")):  # a dict or a row has keys
        return as_real(data, argument)
    labels = list(data.columns if hasattr(data, "columns") else data.keys())
    own = {str(label): label for label in labels}
    if missing := [name for name in names if name not in own]:
        unnamed = not any(isinstance(label, str) for label in labels)
        if unnamed or tuple(names) == default_names(len(names)):
            return as_real(data, argument)
        headless = tuple(own) == default_names(len(own))
        raise CovaryError(
            f"{argument} has no column {missing[0]!r}; it has {brief(list(own))}."
            + " If it is from a file whose names are numbers, read that with header=1." * headless
        )
    values = as_real([as_real(data[own[name]], argument) for name in names], argument)
    values = values.transpose(*range(1, values.ndim), 0)
    if not square:
        return values
    rows = [str(label) for label in getattr(data, "index", ())]
    rows = rows if set(names) <= set(rows) else list(own)
    return values[[rows.index(name) for name in names]] if len(rows) == len(values) else values
