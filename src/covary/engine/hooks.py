"""Every hook: what a model defines, and the engine calls. No other member has an underscore.

A `Sampler` is the map from noise to values, and a `Definition` adds what a model must say beside.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from types import MethodType
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax

from covary.engine.arrays import brief, is_traced
from covary.engine.dates.calendar import Calendar
from covary.engine.interop.names import default_names
from covary.engine.limits import MOST_DEPTH
from covary.engine.noise.threefry import Words
from covary.engine.parameters.fields import constraints_of, fields_of, replace, require_valid
from covary.engine.parameters.identity import once_if_frozen
from covary.engine.parameters.kept import kept_sampler, traced_sampler
from covary.errors import CovaryError
from covary.numerics import Array, normal
from covary.numerics.backend import ByValue


class Drive(Protocol):
    """What is known of each step in advance, such as its phase in a cycle, or its covariates."""

    @property
    def length(self) -> float:
        """The steps that it covers, which may be infinite."""

    def rows(self, first: int, count: int, places: Array = None) -> tuple[Array, ...]:
        """Arrays of shape (`count`, width, 1 or replications), for those at `places` or for all.

        Beyond `length` they hold anything finite. For one step, `first` may be traced.
        """

    def require(self, first: int, count: int) -> None:
        """Refuse these steps, unless it covers them."""


class Needed(NamedTuple):
    """What a call needs covariates for."""

    steps: int  # or 0 for as many as there are
    replications: int | None  # if that is known
    seen: Array = ()  # whether each step of a history has a value
    history: Any = None  # as the user gave it, perhaps with covariates among its columns
    ahead: bool = True  # if not, only the history's steps need them


class Sampler(eqx.Module):
    """One replication's map from noise to values: a start, then steps.

    Noise has one row per step. Independent draws have no state, and need only `_advance`. If the
    model has a `_drive`, `_advance` takes its rows after the noise.
    """

    #: What a NaN among concrete values means, if a user's function can cause one.
    _failure: ClassVar[str | None] = None
    #: Whether a value's first axis counts members. The user then gets that axis before all others.
    _by_member: ClassVar[bool] = False

    if not TYPE_CHECKING:

        def __getattribute__(self, name: str) -> Any:
            # Equinox wraps each bound method in a pytree, which takes longer than most hooks do.
            found = object.__getattribute__(self, name)
            public_method = type(found) is MethodType and name[0] != "_"
            return super().__getattribute__(name) if public_method else found

    @property
    def _row_shape(self) -> tuple[int, ...]:
        """The shape of one step's noise."""
        return ()

    @property
    def _value_shape(self) -> tuple[int, ...]:
        """The shape of one step's value."""
        return ()

    @property
    def _start_rows(self) -> int:
        """How many of the first rows of noise `_start` reads."""
        return 0

    @property
    def _skipped_rows(self) -> int:
        """How many rows come before the first step's: by default, those that `_start` read."""
        return self._start_rows

    @property
    def _starts_apart(self) -> bool:
        """Whether `_start` reads spare rows instead, which no step does."""
        return False

    @property
    def _broadcasts(self) -> bool:
        """Whether `_advance` works as it is on a state, noise and values with one more, last axis.

        Under `vmap` a lookup moves that axis first, and each move is a pass through memory.
        """
        return False

    @property
    def _state_axes(self) -> Any:
        """For each part of the state, the axis of its replications; None if all have the same."""
        return 0

    @property
    def _shared_work(self) -> float:
        """What a step costs whatever the number of replications, as so many values would."""
        return 0

    def _start(self, noise: Array, *known: Array) -> Any:
        """The state before the first step: stationary, unless a history makes some `known`."""
        return ()

    def _forgets(self, steps: int) -> bool:
        """Whether a state of zeros gives the same path after so many steps: cores can share it."""
        return False

    def _step(self, state: Any, noise: Array) -> tuple[Any, Array]:
        """The next state and one value, from one row of noise."""
        raise NotImplementedError(f"{type(self).__name__} must define _step or _advance.")

    def _advance(self, state: Any, noise: Array) -> tuple[Any, Array]:
        """Many steps at once. Override it to keep elementwise work out of the loop."""
        return lax.scan(self._step, state, noise)


class Wide(Sampler):
    """A step takes one number of noise for each of its values, after `_choices` more."""

    _choices: ClassVar[int] = 0

    @property
    def _row_shape(self) -> tuple[int, ...]:
        return (self._choices + math.prod(self._value_shape),)


class UniformSampler(Sampler):
    """A map whose steps want uniforms. The engine then skips the way to normals and back."""

    @abstractmethod
    def _from_uniforms(self, state: Any, below: Array, above: Array) -> tuple[Any, Array]:
        """`_advance`, from the noise's u and 1 − u. Each is accurate where it is small."""

    def _advance(self, state: Any, noise: Array) -> tuple[Any, Array]:
        return self._from_uniforms(state, normal.cdf(noise), normal.cdf(-noise))


class KeyedSampler(Sampler):
    """A map whose noise has no fixed size. Each step gets a key, from which `tails_at` draws.

    Its hooks take all replications at once, along the last axis of the keys.
    """

    _start_rows = 1

    def _start_from_keys(self, keys: Words, *known: Array) -> Any:
        return ()

    @abstractmethod
    def _from_keys(self, state: Any, keys: Words) -> tuple[Any, Array]:
        """`_advance`, from a row of keys for each step. The values have the replications first."""


#: From the place that a `_pace` has reached: the next place, and the `PACE_BLOCK` values between.
Draw = Callable[[Any], tuple[Any, Array]]
PACE_BLOCK = 64


class PacedSampler(Sampler):
    """A map that draws on its model's `_pace`, for as many of that one's steps as it needs.

    Its noise has no fixed size. `_start` is given the `Draw`, and the pace's first place.
    """

    @abstractmethod
    def _paced(self, state: Any, below: Array, above: Array, draw: Draw) -> tuple[Any, Array]:
        """As for a `UniformSampler`."""


class Wrapper(Sampler):
    """Another sampler, with its start or its values changed."""

    inner: Any

    @property
    def _row_shape(self) -> tuple[int, ...]:
        return self.inner._row_shape

    @property
    def _value_shape(self) -> tuple[int, ...]:
        return self.inner._value_shape

    @property
    def _state_axes(self) -> Any:
        return self.inner._state_axes

    @property
    def _shared_work(self) -> float:
        return self.inner._shared_work

    def _forgets(self, steps: int) -> bool:
        return self.inner._forgets(steps)

    def _advance(self, state: Any, noise: Array, *rows: Array) -> tuple[Any, Array]:
        return self.inner._advance(state, noise, *rows)


class SameStart(Wrapper):
    """One that starts just as its inner sampler does."""

    @property
    def _start_rows(self) -> int:
        return self.inner._start_rows

    @property
    def _skipped_rows(self) -> int:
        return self.inner._skipped_rows

    @property
    def _starts_apart(self) -> bool:
        return self.inner._starts_apart

    def _start(self, noise: Array, *known: Array) -> Any:
        return self.inner._start(noise, *known)


class Definition(Sampler):
    """A model's own part: its parameters, and its map. Each hook has a default."""

    # Parameters.

    #: What messages call a field, where its argument's name is taken by a method.
    _labels: ClassVar[dict[str, str]] = {}

    def _requirements(self) -> Iterator[tuple[Array, str]]:
        """Conditions that tie parameters together: whether each holds, and what it demands."""
        yield from ()

    @once_if_frozen
    def _check(self) -> None:
        """Validate what is concrete. Each call does, since `tree_at` and optimisers skip it."""
        if inner := self._inner_models:
            self._require_few(_nesting(inner))
        for model in inner:
            model._check()
        require_valid(self)

    def _require_few(self, within: list["Definition"]) -> None:
        """Refuse too many models in it, at any depth."""

    @property
    def _inner_models(self) -> list["Definition"]:
        """The models within it, which must be valid too."""
        return models_in(fields_of(self))

    def _to_free(self) -> dict[str, Any]:
        """Real numbers that stand for the parameters."""
        free = {name: c.to_free(getattr(self, name)) for name, c in constraints_of(self).items()}
        inner = {name: value for name, value in fields_of(self).items() if models_in(value)}
        return free | _map_models(lambda model: model._to_free(), inner)

    def _from_free(self, free: dict[str, Any]) -> Self:
        """The valid model that any real numbers stand for, in range of this one."""
        constraints = constraints_of(self)
        changes = {
            name: constraints[name].from_free(value, getattr(self, name))
            if name in constraints
            else _map_models(lambda model, own: model._from_free(own), getattr(self, name), value)
            for name, value in free.items()
        }
        return replace(self, **changes)

    # The map, and its inverse.

    #: Whether `_sampler`, and all a marginal's formulas, can also run on the host, with no compile.
    _on_host: ClassVar[bool] = False

    @property
    def _paths_on_host(self) -> bool:
        """Whether a process's `_log_prob` and `_to_noise` can, as well."""
        return False

    def _sampler(self) -> Sampler:
        """The map with its constants worked out, such as a table. It follows the parameters."""
        return self

    def _built(self, *, concrete: bool = False) -> Sampler:
        """`_sampler`, kept between calls. Extend it to add what differs from start to start.

        If all but its noise is `concrete`, each part with a `_for_tiles` gives way to that.
        """
        if is_traced(self):
            return traced_sampler(anonymous(self))
        return kept_sampler(_key_of(self), runs_on_host(self), concrete and runs_on_host(self))

    def _anonymous(self) -> Self:
        """Without the names, dates and records that its formulas do not read."""
        return replace(self, repair=None, **({"calendar": None} if self._calendar else {}))

    def _to_noise(self, x: Array) -> Array:
        """The noise behind one replication's values."""
        raise CovaryError(f"{type(self).__name__} has no inverse map, so to_noise is undefined.")

    def _log_prob(self, x: Array) -> Array:
        """The log density of one path of a process, or of one draw of anything else."""
        raise CovaryError(f"{type(self).__name__} has no density in closed form, so no log_prob.")

    def _log_terms(self, x: Array, pairwise: bool) -> Array:
        """The same where NaN is a gap, and for a process step by step. NaN if there is none."""
        if is_process(self) or pairwise:
            raise CovaryError(
                f"{type(self).__name__} has only the exact density of a whole path or draw. For "
                "more, use ARTA, VARTA, SeasonalVARTA, NORTA or Varying."
            )
        gaps = jnp.isnan(x)
        own = jax.tree.map(lambda p: jnp.where(gaps.any(), lax.stop_gradient(p), p), self)
        found = own._log_prob(jnp.where(gaps, 0.5, x))
        return jnp.where(gaps.any(), jnp.where(gaps.all(), 0, jnp.nan), found)

    def _for_each_path(self, method: Callable[[Any, Any], Array], x: Any) -> Array:
        """`method` of it and a user's x, whose paths may each need their own covariates."""
        return method(self, x)

    def _inner_ends(self, dtype: Any) -> tuple[Array, Array] | None:
        """The least and most that a value of this type may be, lest rounding reach an end."""
        return None

    def _admit(self, call: str) -> None:
        """Refuse "to_noise" or "log_prob", if these parameters leave it undefined."""

    def _warn_of_float32(self) -> None:
        """Warn, if that is too coarse for these parameters."""

    # The shape of its values.

    @property
    def _column_names(self) -> tuple[str, ...]:
        return default_names(math.prod(self._value_shape)) if self._value_shape else ("value",)

    @property
    def _event_ndim(self) -> int:
        """The number of axes of what `_log_prob` and `_to_noise` take: by default, a path."""
        return 1 + len(self._value_shape)

    @property
    def _members(self) -> Mapping[str, "Definition"]:
        """Independent models that stand in for its map. Each result is then a dict of theirs."""
        return {}

    @property
    def _pace(self) -> "Definition | None":
        """For a `PacedSampler`, a model with steps and noise of its own, and no varying drive."""
        return None

    # Conditions: `history=`, `given=`, `start=` and `covariates=`.

    def _opened(self, sampler: Any) -> Sampler:
        """The sampler with what only a start without a history needs, if that is slow to make."""
        return sampler

    def _resumed(self, sampler: Any, history: Array) -> tuple[Sampler, tuple[Array, ...]]:
        """The sampler that continues each history, and for each what its `_start` is to know."""
        raise CovaryError(f"{type(self).__name__} takes no history. ARTA and VARTA take one.")

    def _given(self, sampler: Any, given: Any) -> Sampler:
        """The sampler with some columns fixed."""
        raise CovaryError(
            f"{type(self).__name__} takes no given values. NORTA and Joint take them."
        )

    @property
    def _calendar(self) -> Calendar | None:
        """The dates of the steps: those in a field named `calendar`, if there is one."""
        found = getattr(self, "calendar", None)
        return found if isinstance(found, Calendar) else None

    def _steps_until(self, start: Any) -> int:
        """How many steps after the default start `start` is."""
        if is_traced(start):
            raise CovaryError(f"This {type(self).__name__} has no cycle for a traced start.")
        if self._calendar is None:
            raise CovaryError(
                f"This {type(self).__name__} has no dates, so start cannot be {brief(start)}."
            )
        return self._calendar.step_of(start, "start")

    def _steps_after(self, history: int) -> int:
        """The same without a `start` or dates, after a history of so many steps."""
        return 0

    def _moved_on(self, steps: int) -> Self:
        """The same process, starting so many steps later."""
        return replace(self, calendar=self._calendar.moved(steps)) if self._calendar else self

    @property
    def _start_choices(self) -> tuple[int, ...]:
        """The values of `start`, if they are few and the hooks above cannot be traced."""
        return ()

    @property
    def _is_periodic(self) -> bool:
        """Whether its law depends on where it starts."""
        return hasattr(self, "seasons")

    @property
    def _covariate_names(self) -> tuple[str, ...]:
        return tuple(name for own in self._members.values() for name in own._covariate_names)

    def _knowing(self, covariates: Any, needed: Needed) -> Self:
        """The model with a user's covariates. It is called if there are `_covariate_names`."""
        return self

    @property
    def _drive(self) -> Drive | None:
        return None

    # `advance`, which has only the model and a state, from whatever start and history.

    def _stepwise(self, sampler: Any, state: Any) -> Sampler:
        """The sampler that steps on from this state, if the plain one cannot."""
        return sampler

    def _rebased(self, state: Any, steps: int) -> Any:
        """A state of the model `_moved_on` by so many steps, as one of this model's."""
        return self._pace._rebased(state, steps) if self._pace else state


@once_if_frozen
def runs_on_host(model: Definition) -> bool:
    """Whether it is `_on_host`, and so are all the models in it."""
    return model._on_host and all(map(runs_on_host, models_in(fields_of(model))))


def anonymous(model: Any) -> Any:
    """What the compiler is to see of a model, so that a new name is not a new program."""
    if not _is_model(model):
        return model
    inner = {name: value for name, value in fields_of(model).items() if models_in(value)}
    return (replace(model, **_map_models(anonymous, inner)) if inner else model)._anonymous()


@once_if_frozen
def _key_of(model: Definition) -> ByValue:
    return ByValue(replace(anonymous(model)))  # a copy, so that the model can still be freed


def is_process(model: Definition) -> bool:
    """Whether its steps depend on one another."""
    return model._event_ndim > len(model._value_shape)


def values_per_step(model: Definition) -> int:
    """Over all its columns and members."""
    return sum(map(values_per_step, model._members.values())) or math.prod(model._value_shape)


def _nesting(level: list[Definition]) -> list[Definition]:
    """These models and all that are in them, unless they go too deep."""
    found = list[Definition]()
    for _ in range(MOST_DEPTH):
        found += level
        if not (level := [own for model in level for own in model._inner_models]):
            return found
    raise CovaryError(f"Models may lie within one another {MOST_DEPTH} deep, and these go deeper.")


def _is_model(node: Any) -> bool:
    return isinstance(node, Definition)


def models_in(tree: Any) -> list[Definition]:
    return [node for node in jax.tree.leaves(tree, is_leaf=_is_model) if _is_model(node)]


def _map_models(function: Callable[..., Any], tree: Any, *rest: Any) -> Any:
    return jax.tree.map(function, tree, *rest, is_leaf=_is_model)
