"""What public functions take and return."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray


class Table(Protocol):
    """A frame of pandas or Polars, or a table of Arrow."""

    @property
    def columns(self) -> Any: ...


#: Observations: an array of any library, a table, a dict of columns, or a list of runs.
Data: TypeAlias = ArrayLike | Table | Mapping[Any, ArrayLike] | Sequence[Table]
Floats: TypeAlias = NDArray[np.float64]
