"""The columns that come with each arrival."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from covary.data.roles import as_numbers
from covary.data.series import require_moderate
from covary.engine.arrays import brief, in_memory
from covary.engine.dates.values import Dates
from covary.engine.interop.names import check_names, default_names
from covary.engine.limits import MOST_MARKS, require_at_most
from covary.errors import DataError
from covary.numerics import Array

_BLANKS = "", "<NA>", "NaT", "nan", "None"


@dataclass(frozen=True)
class MarkTable:
    """A row for each arrival, with NaN for a missing number. A category is its level's number."""

    names: tuple[str, ...]
    levels: tuple[tuple[Any, ...], ...]  # none for a column of numbers
    rows: Array

    @classmethod
    def of(cls, given: Any, count: int) -> Self:
        columns = columns_in(given)
        require_at_most(len(columns), MOST_MARKS, "The number of marks")
        for name, own in columns.items():
            if np.shape(own) != (count,):
                raise DataError(
                    f"marks must have a row for each of the {count:,} arrivals; found shape "
                    f"{np.shape(own)} in column {name!r}."
                )
        levels, values = zip(*map(_coded, columns, columns.values()), strict=True)
        return cls(tuple(columns), levels, np.stack(values, axis=1))

    @property
    def lead(self) -> int:
        """The first column of numbers, or else the first."""
        return next((i for i, own in enumerate(self.levels) if not own), 0)

    def of_rows(self, rows: Array) -> Self:
        return type(self)(self.names, self.levels, self.rows[rows])

    def coded_as(self, levels: Sequence[tuple[Any, ...]]) -> Self:
        """With the numbers that a model gives the categories. One that it lacks is −1."""
        rows = self.rows.copy()
        for name, own, wanted, x in zip(self.names, self.levels, levels, rows.T, strict=True):
            if own and not wanted:
                raise DataError(f"The model's mark {name!r} is a number, and the data's is not.")
            if wanted:
                seen, places = ~np.isnan(x), {str(key): i for i, key in enumerate(wanted)}
                values, index = np.unique(x[seen], return_inverse=True)
                labels = (str(own[int(v)]) if own else f"{v:g}" for v in values)
                x[seen] = np.array([places.get(label, -1) for label in labels], float)[index]
        return type(self)(self.names, tuple(levels), rows)


def aligned(marks: Any, times: Any) -> Any:
    """In the order of `times`, if both are of pandas and have the same labels in other orders."""
    if not (hasattr(marks, "iloc") and hasattr(times, "iloc")) or marks.index.equals(times.index):
        return marks
    same = (
        len(marks) == len(times) and marks.index.is_unique and times.index.isin(marks.index).all()
    )
    return marks.loc[times.index] if same else marks


def columns_in(given: Any) -> dict[str, Any]:
    """Those of a table, a dict, a series or an array."""
    given = in_memory(given)
    if hasattr(given, "columns") or isinstance(given, Mapping):
        keys = list(getattr(given, "columns", given))
        check_names(tuple(map(str, keys)), len(keys))
        found = {str(key): given[key] for key in keys}
    elif np.ndim(given) == 1:
        found = {str(getattr(given, "name", None) or "mark"): given}
    elif np.ndim(given) == 2 and np.shape(given)[1] <= len(given):
        found = dict(zip(default_names(np.shape(given)[1]), np.asarray(given).T, strict=True))
    else:
        found = {}
    if not found:
        raise DataError(f"marks must be a table with a row for each arrival; found {brief(given)}.")
    return found


def _coded(name: str, column: Any) -> tuple[tuple[Any, ...], Array]:
    cells = np.asarray(column)
    if cells.dtype.kind == "m":
        return (), cells / np.timedelta64(1, "s")
    if cells.dtype.kind in "iu" and np.abs(cells).max() > 2**53:
        raise DataError(f"The mark {name!r} has more digits than a float keeps. Make it text.")
    if cells.dtype.kind == "b":
        return (False, True), cells.astype(float)
    if Dates.of(column) is not None:
        raise DataError(
            f"The mark {name!r} holds dates, which a new arrival cannot share. Subtract the time "
            "of arrival to make it a duration, or leave it out."
        )
    is_category = str(getattr(column, "dtype", "")).lower().startswith(("categor", "enum"))
    is_text = is_category or (cells.dtype.kind in "OUST" and not _are_numerals(cells))
    if not is_text and (values := as_numbers(cells, name)) is not None:
        if np.isinf(values).any():
            raise DataError(
                f"Row {np.isinf(values).argmax() + 1} of the mark {name!r} is infinite."
            )
        require_moderate(values, f"The mark {name!r}")
        return (), values
    _, first, index = np.unique(cells.astype(str), return_index=True, return_inverse=True)
    plain = [_as_level(own) for own in cells[first].tolist()]
    levels = tuple(dict.fromkeys(plain))
    return levels, np.array(list(map({own: i for i, own in enumerate(levels)}.get, plain)), float)[
        index
    ]


def _as_level(cell: Any) -> Any:
    """A missing category is one too, with no name."""
    if not isinstance(cell, str) and str(cell) in _BLANKS:
        return ""
    return cell if type(cell) in (int, float, bool) else str(cell)


def _are_numerals(cells: Array) -> bool:
    """Whether most of the first are. Labels then pass without a look at every row."""
    first = np.char.strip(cells[:100].astype(str), "+- ")
    digits = np.char.isdigit(np.char.replace(first, ".", "", 1))
    return bool(np.mean(digits | np.isin(first, _BLANKS)) > 0.5)
