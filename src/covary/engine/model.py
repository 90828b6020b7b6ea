"""The base class of every model."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np

from covary.engine.arrays import as_count, as_real, compute, is_traced, like
from covary.engine.memory import require_memory
from covary.engine.parameters import constraints_of, fields_of, replace
from covary.engine.request import Request, generate
from covary.engine.sampler import Sampler, run_path
from covary.engine.seeds import Seed, Source, fold, root_key, source_words
from covary.errors import CovaryError
from covary.numerics import Array


class Model(Sampler):
    """A map from independent standard normal noise to values, as an immutable JAX pytree.

    A subclass declares its parameters with `parameter` and writes the map for one replication:
    `_start` and `_step` for a process. Seeds, replications, tiling, array types, validation and
    saving come from here.
    """

    #: Every subclass that has been defined, by the name it has in a model file.
    _classes: ClassVar[dict[str, type["Model"]]] = {}

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        Model._classes[cls._saved_name()] = cls

    @classmethod
    def _saved_name(cls) -> str:
        built_in = cls.__module__.startswith("covary.")
        return cls.__name__ if built_in else f"{cls.__module__}.{cls.__qualname__}"

    # What a subclass may define, beside the hooks of `Sampler`.

    def _sampler(self) -> Sampler:
        """The map with its constants worked out, such as a table. It is rebuilt for every call."""
        return self

    def _to_noise(self, x: Array) -> Array:
        """The noise behind one replication's values."""
        raise CovaryError(f"{type(self).__name__} has no inverse map, so to_noise is undefined.")

    def _log_prob(self, x: Array) -> Array:
        """The log density of one path of a process, or of one draw of anything else."""
        raise CovaryError(f"{type(self).__name__} has no density, so log_prob is undefined.")

    def _requirements(self) -> Iterator[tuple[Array, str]]:
        """Conditions that tie parameters together: whether each holds, and what it demands."""
        yield from ()

    @property
    def _event_ndim(self) -> int:
        """The number of axes of what `_log_prob` and `_to_noise` take: by default, a path."""
        return 1 + len(self._value_shape)

    def _to_free(self) -> dict[str, Any]:
        """Real numbers that stand for the parameters."""
        free = {name: c.to_free(getattr(self, name)) for name, c in constraints_of(self).items()}
        inner = {name: value for name, value in fields_of(self).items() if _models_in(value)}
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

    # The interface.

    def sample(
        self,
        n: int,
        *,
        seed: Seed,
        replications: int | range | None = None,
        source: Source = 0,
        dtype: Any = None,
    ) -> Array:
        """Generate values of shape ``([replications,] n [, k])``.

        Args:
            n: Steps of a process, or independent draws of anything else.
            seed: An integer, `SeedSequence` or `Generator` for a NumPy result; a JAX key for a JAX
                one.
            replications: A count or a `range` of replication numbers. Without it, replication 0.
            source: An integer or a name. Equal seeds give equal noise unless the sources differ.
            dtype: The result's floating type.
        """
        request = Request.of(self, n, None, seed, replications, dtype)
        return next(self._begin(request, seed, source))

    def chunks(
        self,
        n: int,
        *,
        seed: Seed,
        size: int,
        replications: int | range | None = None,
        source: Source = 0,
        dtype: Any = None,
    ) -> Iterator[Array]:
        """The values of `sample`, `size` steps at a time, in memory that does not grow with `n`."""
        request = Request.of(self, n, as_count(size, "size", 1), seed, replications, dtype)
        chunks = self._begin(request, seed, source)
        return chunks if request.n else iter(())

    def noise_shape(self, n: int) -> Any:
        """The shape of the noise that `transform` turns into `n` values."""
        sampler = self._outline()
        return (sampler._skipped_rows + as_count(n, "n"), *sampler._row_shape)

    def transform(self, noise: Array) -> Array:
        """Values from independent standard normal noise, of shape ``(..., *noise_shape(n))``."""
        least = self.noise_shape(0)
        shape = as_real(noise, "noise").shape
        if len(shape) < len(least) or shape[len(shape) - len(least) :] < least:
            raise CovaryError(
                f"noise must end in shape noise_shape(n), at least {least}; found {shape}."
            )
        return self._apply(_transform, noise, "noise", 1 + len(least[1:]), least[1:])

    def to_noise(self, x: Array) -> Array:
        """The noise that `transform` turns into `x`: independent normals, if the model is right."""
        return self._apply(type(self)._to_noise, x, "x", self._event_ndim, self._value_shape)

    def log_prob(self, x: Array) -> Array:
        """The log density of each path of a process, or of each draw of anything else."""
        return self._apply(type(self)._log_prob, x, "x", self._event_ndim, self._value_shape)

    # The machinery behind it.

    def _begin(self, request: Request, seed: Seed, source: Source) -> Iterator[Array]:
        self._check()
        words = source_words(source)
        if not request.traced:
            rows = len(request.numbers) * min(request.size, request.n)
            require_memory(rows * self._values_per_step(), request.dtype)
        return self._generate(root_key(seed), words, request)

    def _values_per_step(self) -> int:
        return math.prod(self._value_shape)

    def _generate(self, key: Array, source: Array, request: Request) -> Iterator[Array]:
        sampler = compute(_sampler_of, self)
        return generate(sampler, fold(key, source), request, self._validity())

    def _outline(self) -> Sampler:
        """The sampler's structure, without the work of building it."""
        return _sampler_of.eval_shape(self)

    def _apply(
        self,
        method: Callable[..., Array],
        given: Any,
        name: str,
        ndim: int = 0,
        tail: tuple[int, ...] = (),
    ) -> Array:
        """Call `method` on each item of a batch. An item has `ndim` axes, ending in `tail`."""
        self._check()
        x = as_real(given, name)
        if x.ndim < ndim or x.shape[x.ndim - len(tail) :] != tail:
            axes = ", ".join(["..."] + ["n"] * (ndim - len(tail)) + [str(size) for size in tail])
            raise CovaryError(f"{name} must have shape ({axes}); found {x.shape}.")
        result = compute(partial(_over_batch, method=method, ndim=ndim), self, x)
        return like(self._guarded(result), given)

    def _evaluate(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Call a JAX function of this model, under the rules for precision and validity."""
        self._check()
        results = compute(function, self, *arguments)
        return jax.tree.map(lambda result: self._guarded(result)[()], results)

    def _guarded(self, result: Array) -> Array:
        return result * self._validity() if is_traced(self) else result

    def _validity(self) -> Array:
        """1, or NaN if a traced parameter is invalid: it cannot be made to raise an error."""
        valid: Array = True
        if is_traced(self):
            for holds, _ in self._conditions():
                valid = valid & holds
            for model in _models_in(fields_of(self)):
                valid = valid & (model._validity() == 1)
            return jnp.where(valid, 1.0, jnp.nan)
        return 1.0

    def _conditions(self) -> Iterator[tuple[Array, Callable[[], str]]]:
        for name, constraint in constraints_of(self).items():
            value = as_real(getattr(self, name), f"{type(self).__name__}: {name}")
            if value.ndim != constraint.ndim:
                wanted = f"have {constraint.ndim} axis" if constraint.ndim else "be one number"
                raise CovaryError(
                    f"{type(self).__name__}: {name} must {wanted}; found shape {value.shape}. "
                    "For a batch of models, index the fit or use jax.vmap."
                )
            yield constraint.holds(value), partial(constraint.complaint, name, value)
        for holds, demand in self._requirements():
            yield holds, partial("{}; found {!r}".format, demand, self)

    def _check(self) -> None:
        """Validate what is concrete. Each call does, since `tree_at` and optimisers skip it."""
        for model in _models_in(fields_of(self)):
            model._check()
        for holds, complaint in self._conditions():
            if not is_traced(holds) and not holds:
                raise CovaryError(f"{type(self).__name__}: {complaint()}.")

    def __check_init__(self) -> None:
        self._check()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and _identity(self) == _identity(other)

    def __hash__(self) -> int:  # jax.jit(model.transform) needs it
        return hash(_identity(self))

    def __repr__(self) -> str:
        shown = (f"{name}={_show(value)}" for name, value in fields_of(self).items())
        return f"{type(self).__name__}({', '.join(shown)})"


def _is_model(node: Any) -> bool:
    return isinstance(node, Model)


def _models_in(tree: Any) -> list[Model]:
    return [node for node in jax.tree.leaves(tree, is_leaf=_is_model) if _is_model(node)]


def _map_models(function: Callable[..., Any], tree: Any, *rest: Any) -> Any:
    return jax.tree.map(function, tree, *rest, is_leaf=_is_model)


def _identity(model: Model) -> tuple[Any, ...]:
    leaves, structure = jax.tree.flatten(model)
    values = (
        id(leaf) if is_traced(leaf) else (np.shape(leaf), np.asarray(leaf, float).tobytes())
        for leaf in leaves
    )
    return (structure, *values)


def _show(value: Any) -> str:
    if isinstance(value, np.ndarray | jax.Array) and not is_traced(value):
        array = np.asarray(value)
        digits: Any = {"float_kind": lambda number: f"{number:.6g}"}
        text = np.array2string(array, separator=", ", formatter=digits, threshold=64)
        return " ".join(text.split())
    return repr(value)


@jax.jit
def _sampler_of(model: Model) -> Sampler:
    return model._sampler()


def _transform(model: Model, noise: Array) -> Array:
    return run_path(model._sampler(), noise)


@partial(jax.jit, static_argnames=("method", "ndim"))
def _over_batch(model: Model, x: Array, method: Callable[..., Array], ndim: int) -> Array:
    if ndim == 0:  # a marginal's methods are elementwise already
        return method(model, x)
    batch, item = x.shape[: x.ndim - ndim], x.shape[x.ndim - ndim :]
    results = jax.vmap(partial(method, model))(x.reshape(math.prod(batch), *item))
    return results.reshape(*batch, *results.shape[1:]) if batch else results[0]
