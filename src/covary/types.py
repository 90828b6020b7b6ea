"""What public functions take and return."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any, Literal, Protocol, TypeAlias

import numpy as np
from numpy import typing as npt
from typing_extensions import TypeAliasType


class Table(Protocol):
    """A frame of pandas or Polars, or a table of Arrow."""

    @property
    def columns(self) -> Any: ...


# A `TypeAliasType` keeps its short name in `help`.
ArrayLike = TypeAliasType("ArrayLike", npt.ArrayLike)
#: Observations: an array of any library, a table, a dict of columns, or a list of runs.
Data = TypeAliasType("Data", ArrayLike | Table | Mapping[Any, ArrayLike] | Sequence[Table])
Floats: TypeAlias = npt.NDArray[np.float64]
#: A value for each of some columns, by name or by number.
Given: TypeAlias = Mapping[Any, ArrayLike]
#: A date, or the number of a season.
Start: TypeAlias = str | date | np.datetime64 | int
DesignName: TypeAlias = Literal["random", "antithetic", "latin", "sobol"]
Measure: TypeAlias = Literal["pearson", "spearman", "kendall"]
