"""A model as a distribution for Ciw, the simulator of queueing networks."""

from functools import cached_property
from operator import attrgetter
from typing import Any, Self
from uuid import UUID, uuid4

from covary.engine.arrays import brief
from covary.engine.hooks import values_per_step
from covary.engine.inputs import Inputs
from covary.engine.model import Model
from covary.engine.noise.seeds import root_key
from covary.engine.run.stream import Stream
from covary.errors import CovaryError
from covary.outcomes.long_run import LongRun, long_run

try:
    import ciw
except ModuleNotFoundError as error:
    raise ImportError("covary.bridges.ciw needs Ciw: pip install ciw") from error


class Distribution(ciw.dists.Distribution):  # type: ignore[misc]
    """A model of one column, for a network's times or batch sizes.

    Each use of it in each simulation gets a new, independent path, whose seed comes from
    `ciw.seed`. For dependent columns, use `columns`. Its `mean`, `variance`, `sd`, `median`,
    `lower_limit` and `upper_limit` are those of its values in the long run.
    """

    simulation: Any = None  # which Ciw sets only at nodes that have arrivals from outside
    _column = 0
    _is_copy = False
    _stream: Stream | None = None  # for calls that do not say which simulation they come from
    _generator: Any = None

    def __init__(self, model: Model) -> None:
        if _checked(model)._value_shape:
            raise CovaryError("This model has columns: use covary.bridges.ciw.columns(model).")
        self.model = model

    def sample(self, t: Any = None, ind: Any = None) -> Any:
        if not (simulation := self.simulation or getattr(ind, "simulation", None)):
            is_running = self._is_copy and t is not None
            if self._stream is None or not (is_running or self._generator is ciw.rng):
                self._stream, self._generator = self._begin(None), ciw.rng
            return self._stream()
        # Ciw copies most distributions for each use, but all nodes share those of reneging times.
        use = self if self.simulation else (self, ind.node, ind.customer_class)
        if use not in (paths := _kept_in(simulation)):
            paths[use] = self._begin(simulation)
        return paths[use]()

    def _begin(self, simulation: Any) -> Stream:
        return self.model.stream(seed=ciw.rng)

    @cached_property
    def _law(self) -> LongRun:
        return long_run(self.model, self._column)

    mean = property(attrgetter("_law.mean"))
    variance = property(attrgetter("_law.variance"))
    median = property(attrgetter("_law.median"))
    lower_limit = property(attrgetter("_law.low"))
    upper_limit = property(attrgetter("_law.high"))

    def __deepcopy__(self, memo: Any) -> Self:
        fresh = object.__new__(type(self))
        fresh.__dict__ = self.__dict__ | {"_stream": None, "_is_copy": True}
        fresh.simulation = memo.get(id(self.simulation))  # where that is being copied too
        return fresh

    def __repr__(self) -> str:
        return f"Distribution({self.model!r})"


class _Column(Distribution):
    def __init__(self, model: Model, column: int, group: UUID) -> None:
        self.model, self._column, self._group = model, column, group

    def _begin(self, simulation: Any) -> Stream:
        if simulation is None:
            raise CovaryError(
                "A column must be given to Ciw as it is, as an arrival, service, batching or "
                "reneging distribution: only those learn which simulation they are in."
            )
        if self._group not in (seeds := _kept_in(simulation)):
            seeds[self._group] = root_key(ciw.rng)
        return self.model.stream(seed=seeds[self._group]).split()[self._column]


def _kept_in(simulation: Any) -> dict[Any, Any]:
    """Its paths and seeds, which so end with it, and go with a copy of it."""
    return vars(simulation).setdefault("_covary", {})


def columns(model: Model) -> tuple[Distribution, ...]:
    """A distribution for each column of a model. In a simulation, their ith values go together."""
    if not _checked(model)._value_shape:
        raise CovaryError("This model has one column: use covary.bridges.ciw.Distribution(model).")
    group = uuid4()
    return tuple(_Column(model, i, group) for i in range(values_per_step(model)))


def _checked(model: Any) -> Model:
    if not isinstance(model, Model) or isinstance(model, Inputs):
        raise CovaryError(f"Ciw needs one model, such as a member of Inputs; found {brief(model)}.")
    return model
