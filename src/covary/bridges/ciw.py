"""A model as a distribution for Ciw, the simulator of queueing networks."""

from typing import Any, Self
from weakref import WeakKeyDictionary

from covary.engine.arrays import brief
from covary.engine.hooks import values_per_step
from covary.engine.inputs import Inputs
from covary.engine.model import Model
from covary.engine.noise.seeds import root_key
from covary.engine.run.stream import Stream
from covary.errors import CovaryError

try:
    import ciw
except ModuleNotFoundError as error:
    raise ImportError("covary.bridges.ciw needs Ciw: pip install ciw") from error


class Distribution(ciw.dists.Distribution):  # type: ignore[misc]
    """A model of one column, for a network's times or batch sizes.

    Each use of it in each simulation gets a new, independent path, whose seed comes from
    `ciw.seed`. For dependent columns, use `columns`.
    """

    def __init__(self, model: Model) -> None:
        if _checked(model)._value_shape:
            raise CovaryError("This model has columns: use covary.bridges.ciw.columns(model).")
        self.model = model
        self._stream: Stream | None = None
        self._generator: Any = None

    def sample(self, t: Any = None, ind: Any = None) -> Any:
        # Ciw copies most distributions for each simulation, but not those of reneging times.
        if self._stream is None or self._generator is not ciw.rng:
            self._stream, self._generator = self._begin(), ciw.rng
        return self._stream()

    def _begin(self) -> Stream:
        return self.model.stream(seed=ciw.rng)

    def __deepcopy__(self, memo: Any) -> Self:
        fresh = object.__new__(type(self))
        fresh.__dict__ = self.__dict__ | {"_stream": None}
        return fresh

    def __repr__(self) -> str:
        return f"Distribution({self.model!r})"


class _Seeds(WeakKeyDictionary[Any, Any]):
    """One for each simulation. A pickle holds none."""

    def __reduce__(self) -> Any:
        return _Seeds, ()


class _Column(Distribution):
    def __init__(self, model: Model, column: int, seeds: _Seeds) -> None:
        self.model, self._column, self._seeds = model, column, seeds
        self._stream = self._generator = None

    def _begin(self) -> Stream:
        if (simulation := getattr(self, "simulation", None)) is None:
            raise CovaryError(
                "A column must be given to Ciw as it is, as an arrival, service or batching "
                "distribution: only those learn which simulation they are in."
            )
        if simulation not in self._seeds:
            self._seeds[simulation] = root_key(ciw.rng)
        return self.model.stream(seed=self._seeds[simulation]).split()[self._column]


def columns(model: Model) -> tuple[Distribution, ...]:
    """A distribution for each column of a model. In a simulation, their ith values go together."""
    if not _checked(model)._value_shape:
        raise CovaryError("This model has one column: use covary.bridges.ciw.Distribution(model).")
    seeds = _Seeds()
    return tuple(_Column(model, i, seeds) for i in range(values_per_step(model)))


def _checked(model: Any) -> Model:
    if not isinstance(model, Model) or isinstance(model, Inputs):
        raise CovaryError(f"Ciw needs one model, such as a member of Inputs; found {brief(model)}.")
    return model
