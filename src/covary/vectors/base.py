"""What models of independent draws with named columns share."""

from abc import abstractmethod

from covary.correlation.measures import correlation_of, require_measure
from covary.engine.arrays import is_traced
from covary.engine.columns import Named
from covary.engine.model import Model
from covary.errors import CovaryError
from covary.numerics import Array

_REPLICATIONS, _STEPS = 1024, 256


class Vector(Named):
    """Its draws are independent."""

    @abstractmethod
    def correlation(self, *, measure: str = "pearson") -> Array:
        """The correlation matrix that the model delivers."""

    @property
    def _event_ndim(self) -> int:
        return len(self._value_shape)


def estimated_correlation(model: Model, measure: str) -> Array:
    """The matrix in a sample with a fixed seed, good to about 0.002 unless tails are heavy."""
    require_measure(measure)
    if is_traced(model):
        raise CovaryError(f"This correlation of {type(model).__name__} cannot be traced.")
    x = model.sample(_STEPS, seed=0, source="correlation", replications=_REPLICATIONS)
    return correlation_of(x.reshape(_REPLICATIONS * _STEPS, -1).T, measure)
