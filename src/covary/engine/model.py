"""The base class of every model."""

import inspect
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, ClassVar, Self

import jax

from covary.engine.arrays import as_count, as_real, brief, compute, in_memory, is_traced
from covary.engine.building import sampler_for
from covary.engine.dates.calendar import Calendar
from covary.engine.frames import (
    dates_in,
    paths_in,
    replications_in,
    require_time_order,
    rows_in,
    tidy,
    warn_of_skips,
)
from covary.engine.generation import generate
from covary.engine.job import Job
from covary.engine.libraries import like as shaped_like
from covary.engine.memory import require_memory
from covary.engine.names import by_name, default_names, labels_in
from covary.engine.parameters import replace
from covary.engine.parametric import Parametric
from covary.engine.request import Request, as_history, replication_numbers
from covary.engine.sampler import Sampler, require_fixed_noise, run_path
from covary.engine.seeds import Seed, Source, fold, root_key, source_words
from covary.engine.stream import Buffers, Stream
from covary.errors import CovaryError
from covary.numerics import Array
from covary.numerics.passes import settled


class Model(Parametric):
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

    @classmethod
    def _built_in(cls) -> dict[str, Any]:
        """covary's own concrete subclasses, by name."""
        return {
            name: found
            for name, found in Model._classes.items()
            if "." not in name and issubclass(found, cls) and not inspect.isabstract(found)
        }

    # What a subclass may define, beside `_requirements` and the hooks of `Sampler`.

    def _sampler(self) -> Sampler:
        """The map with its constants worked out, such as a table. It follows the parameters."""
        return self

    def _to_noise(self, x: Array) -> Array:
        """The noise behind one replication's values."""
        raise CovaryError(f"{type(self).__name__} has no inverse map, so to_noise is undefined.")

    def _log_prob(self, x: Array) -> Array:
        """The log density of one path of a process, or of one draw of anything else."""
        raise CovaryError(f"{type(self).__name__} has no density in closed form, so no log_prob.")

    def _admit(self, call: str) -> None:
        """Refuse "to_noise" or "log_prob", if these parameters leave it undefined."""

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
        if self._calendar is None:
            raise CovaryError(
                f"This {type(self).__name__} has no dates, so start cannot be {brief(start)}."
            )
        return self._calendar.step_of(start, "start")

    def _moved_on(self, steps: int) -> Self:
        """The same process, starting so many steps later."""
        return replace(self, calendar=self._calendar.moved(steps)) if self._calendar else self

    @property
    def _column_names(self) -> tuple[str, ...]:
        return default_names(self._values_per_step()) if self._value_shape else ("value",)

    @property
    def _event_ndim(self) -> int:
        """The number of axes of what `_log_prob` and `_to_noise` take: by default, a path."""
        return 1 + len(self._value_shape)

    @property
    def _is_process(self) -> bool:
        """Whether its steps depend on one another."""
        return self._event_ndim > len(self._value_shape)

    # The interface.

    def sample(
        self,
        n: int,
        *,
        seed: Seed,
        replications: int | range | None = None,
        source: Source = 0,
        design: str = "random",
        dtype: Any = None,
        like: Any = None,
        mesh: Any = None,
        history: Any = None,
        given: Any = None,
        start: Any = None,
    ) -> Array:
        """Generate values of shape ``([replications,] n [, k])``.

        Args:
            n: Steps of a process, or independent draws of anything else.
            seed: An integer, `SeedSequence` or `Generator` for a NumPy result; a JAX key for a JAX
                one.
            replications: A count or a `range` of replication numbers. Without it, replication 0.
            source: An integer or a name. Equal seeds give equal noise unless the sources differ.
            design: "antithetic", "latin" or "sobol" to spread the noise evenly across the
                replications, or without them across independent draws.
            dtype: The result's floating type.
            like: A NumPy, JAX or PyTorch array, whose library, type and device the result takes.
            mesh: A `jax.sharding.Mesh`, among whose devices the replications are shared.
            history: For a process, the observations to continue from, the oldest first: one set, or
                one for each replication. They are not returned.
            given: For a vector, ``{column: value}`` to condition on. All columns are returned.
            start: For a process with seasons or dates, the first step's. By default it is the one
                after a dated history, or else after the fitted data.
        """
        options = {"dtype": dtype, "like": like, "mesh": mesh, "history": history, "given": given}
        request = Request.of(self, n, seed, replications, design=design, **options)
        return next(self._starting(start, request.history)._begin(request, seed, source))

    def chunks(
        self,
        n: int,
        *,
        seed: Seed,
        size: int,
        replications: int | range | None = None,
        source: Source = 0,
        design: str = "random",
        dtype: Any = None,
        like: Any = None,
        mesh: Any = None,
        history: Any = None,
        given: Any = None,
        start: Any = None,
    ) -> Iterator[Array]:
        """The values of `sample`, `size` steps at a time, in memory that does not grow with `n`."""
        options = {"dtype": dtype, "like": like, "mesh": mesh, "history": history, "given": given}
        size = as_count(size, "size", 1)
        request = Request.of(self, n, seed, replications, size=size, design=design, **options)
        chunks = self._starting(start, request.history)._begin(request, seed, source)
        return chunks if request.n else iter(())

    def stream(
        self,
        *,
        seed: Seed,
        replication: int = 0,
        source: Source = 0,
        history: Any = None,
        given: Any = None,
        start: Any = None,
    ) -> Any:
        """One replication of `sample` without end, as a `Stream` of Python numbers or tuples."""
        number = as_count(replication, "replication")
        request = Request.of(self, 0, seed, range(number, number + 1), history=history, given=given)
        if request.traced:
            raise CovaryError("stream cannot be traced; use sample inside jit and grad.")
        self._check()
        return self._streams(self._starting(start, request.history)._jobs(request, seed, source))

    def sample_frame(
        self, n: int, *, seed: Seed, replications: int | range | None = None, **options: Any
    ) -> Any:
        """`sample` as a tidy pandas frame: any replication, step, any date, and each column."""
        import pandas

        numbers = replication_numbers(replications)
        options["history"] = in_memory(options.get("history"))
        values = self.sample(n, seed=seed, replications=replications, **options)
        if is_traced(values):
            raise CovaryError("sample_frame cannot be traced; use sample inside jit and grad.")
        batch = values if replications is not None else jax.tree.map(lambda x: x[None], values)
        columns = self._columns(batch)
        calendar = self._starting(options.get("start"), options["history"])._calendar
        shown = None if replications is None else numbers
        return pandas.DataFrame(tidy(columns, shown, 0, calendar))

    def noise_shape(self, n: int) -> Any:
        """The shape of the noise that `transform` turns into `n` values."""
        self._check()
        require_fixed_noise(sampler := self._built(), "noise_shape")
        return (sampler._skipped_rows + as_count(n, "n"), *sampler._row_shape)

    def transform(self, noise: Array) -> Array:
        """Values from independent standard normal noise, of shape ``(..., *noise_shape(n))``."""
        self._check()
        require_fixed_noise(sampler := self._built(), "transform")
        least = (sampler._skipped_rows, *sampler._row_shape)
        shape = as_real(noise, "noise").shape
        if len(shape) < len(least) or shape[len(shape) - len(least) :] < least:
            raise CovaryError(
                f"noise must end in shape noise_shape(n), at least {least}; found {shape}."
            )
        return self._apply(run_path, noise, "noise", len(least), least[1:], on=sampler)

    def to_noise(self, x: Array) -> Array:
        """The noise that `transform` turns into `x`: independent normals, if the model is right."""
        self._admit("to_noise")
        return self._apply(type(self)._to_noise, x, "x", self._event_ndim, self._value_shape)

    def log_prob(self, x: Array) -> Array:
        """The log density of each path of a process, or of each draw of anything else."""
        self._admit("log_prob")
        return self._apply(type(self)._log_prob, x, "x", self._event_ndim, self._value_shape)

    # The machinery behind it.

    def _starting(self, start: Any, history: Any) -> Self:
        require_time_order(history, self._column_names, "history")
        if start is not None:
            return self._moved_on(self._steps_until(start))
        if self._calendar and (dates := dates_in(history)):
            last = self._calendar.read(dates[-1:])[0]
            return self._moved_on(self._calendar.step_of(last, "The last date of history") + 1)
        return self

    def _begin(self, request: Request, seed: Seed, source: Source) -> Iterator[Array]:
        self._check()
        if not (request.traced or (request.mesh and request.output.as_jax)):
            rows = len(request.numbers) * min(request.size, request.n)
            require_memory(rows * self._values_per_step(), request.output.dtype)
        return generate(self._jobs(request, seed, source), request)

    def _jobs(self, request: Request, seed: Seed, source: Source) -> Any:
        """The model's `Job`, or a dict of its members'."""
        words = source_words(source)
        return self._job(root_key(seed), words, request)

    def _streams(self, job: Any) -> Any:
        return Stream(Buffers(job, self._column_names))

    def _values_per_step(self) -> int:
        return math.prod(self._value_shape)

    def _job(self, key: Array, source: Array, request: Request) -> Any:
        known: tuple[Array, ...] = ()
        sampler = self._built()
        if request.history is not None:
            history = self._as_values(request.history, "history", path=True)
            sampler, known = self._resumed(sampler, as_history(history, self._value_shape, request))
            if self._calendar:
                order = getattr(self, "order", 1)
                warn_of_skips(request.history, self._column_names, self._calendar, order)
        if request.given is not None:
            sampler = self._given(sampler, request.given)
        noise = request.design.noise(
            fold(key, source), request.numbers, sampler, request.n, self._is_process
        )
        return Job(sampler, noise, known, self._validity() if is_traced(self) else None)

    def _columns(self, values: Array) -> dict[str, Array]:
        """Samples of shape (replications, steps, …) by column."""
        flat = values.reshape(*values.shape[:2], self._values_per_step())
        return {name: flat[..., i] for i, name in enumerate(self._column_names)}

    def _names_in(self, table: Any) -> tuple[str, ...]:
        """Those of its columns; or for one series, the name that it had, if the table uses that."""
        own, present = getattr(self, "column", None), set(map(str, getattr(table, "columns", ())))
        known = (
            own in present and len(self._column_names) == 1 and self._column_names[0] not in present
        )
        return (str(own),) if known else self._column_names

    def _as_values(self, given: Any, name: str, *, path: bool) -> Array:
        """An argument as an array. In a table, time runs down the rows and columns go by name."""
        whole = path and hasattr(given, "columns")
        if self._value_shape:
            x = by_name(given, self._column_names, name)
        elif whole and len(given.columns) > 1:
            x = by_name(given, self._names_in(given), name)
            if x.shape[1] > 1:
                raise CovaryError(f"{name} must be one column; found {brief(given)}.")
        else:
            x = as_real(given, name)
        if not whole:
            return x
        numbers = replications_in(given, self._column_names)
        return paths_in(numbers, x if self._value_shape else x[:, 0], name)

    def _built(self) -> Sampler:
        """The sampler, which is the same for every start."""
        return sampler_for(replace(self, calendar=None) if self._calendar else self)

    def _apply(
        self,
        method: Callable[..., Array],
        given: Any,
        name: str,
        ndim: int = 0,
        tail: tuple[int, ...] = (),
        on: Sampler | None = None,
    ) -> Array:
        """Call `method` on each item of a batch. An item has `ndim` axes, ending in `tail`.

        Its first argument is the model, or the sampler `on`.
        """
        self._check()
        given, path = in_memory(given), ndim > len(tail)
        if path and self._is_process:
            require_time_order(given, self._column_names, name)
        x = self._as_values(given, name, path=path)
        if x.ndim < ndim or x.shape[x.ndim - len(tail) :] != tail:
            axes = ", ".join(["..."] + ["n"] * (ndim - len(tail)) + [str(size) for size in tail])
            raise CovaryError(f"{name} must have shape ({axes}); found {x.shape}.")
        result = compute(partial(_over_batch, method=method, ndim=ndim), on or self, x)
        if is_traced(result):
            result = settled(result)
        elif path and hasattr(given, "columns"):
            if result.shape != x.shape:  # it has no row for each of the table's
                return result[()]
            result = rows_in(
                replications_in(given, self._column_names), result, self._values_per_step()
            )
        columns = labels_in(given, self._names_in(given)) if self._value_shape or path else None
        return shaped_like(self._guarded(result), given, columns)


@partial(jax.jit, static_argnames=("method", "ndim"))
def _over_batch(model: Sampler, x: Array, method: Callable[..., Array], ndim: int) -> Array:
    if ndim == 0:  # a marginal's methods are elementwise already
        return method(model, x)
    batch, item = x.shape[: x.ndim - ndim], x.shape[x.ndim - ndim :]
    results = jax.vmap(partial(method, model))(x.reshape(math.prod(batch), *item))
    return results.reshape(*batch, *results.shape[1:]) if batch else results[0]
