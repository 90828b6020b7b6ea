"""Models whose columns have names."""

from abc import abstractmethod
from typing import Any, ClassVar

import equinox as eqx

from covary.engine.model import Model
from covary.numerics import Array


class Named(Model):
    """Each step or draw has a value for each of `names`."""

    names: eqx.AbstractVar[tuple[str, ...]]

    #: Whether a single column gives plain numbers, and not vectors of length 1.
    _one_is_plain: ClassVar[bool] = False

    @abstractmethod
    def correlation(self, *lags: Any, **options: Any) -> Array:
        """The correlations between its columns."""

    @property
    def _value_shape(self) -> tuple[int, ...]:
        return () if self._one_is_plain and len(self.names) == 1 else (len(self.names),)

    @property
    def _column_names(self) -> tuple[str, ...]:
        return self.names
