"""The base class of every model."""

import inspect
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypedDict, Unpack

import jax
from jax.sharding import Mesh
from numpy.typing import DTypeLike

from covary.engine import changes
from covary.engine.arrays import as_count, as_real, in_memory, is_traced
from covary.engine.hooks import Definition, values_per_step
from covary.engine.interop.frames import tidy
from covary.engine.noise.seeds import Seed, Source, root_key
from covary.engine.parameters.fields import fields_of
from covary.engine.parameters.identity import identity, show
from covary.engine.run import likelihood, stepping
from covary.engine.run.calls import apply, columns_of
from covary.engine.run.conditions import Conditions
from covary.engine.run.generation import generate
from covary.engine.run.job import jobs_for, require_fixed_noise
from covary.engine.run.likelihood import Scoring
from covary.engine.run.memory import require_memory
from covary.engine.run.path import Driven, run_path
from covary.engine.run.request import Request, replication_numbers
from covary.engine.run.stepping import State
from covary.engine.run.stream import Stream, streams_of
from covary.errors import CovaryError
from covary.numerics import Array
from covary.types import ArrayLike, Data, DesignName, Given, Start

if TYPE_CHECKING:
    import pandas


class SampleOptions(TypedDict, total=False):
    """The keywords that `Model.sample_frame` passes on to `Model.sample`."""

    source: Source
    design: DesignName
    dtype: DTypeLike | None
    like: ArrayLike | None
    mesh: Mesh | None
    history: Data | None
    given: Given | None
    start: Start | None
    covariates: Data | None


class ScoreOptions(TypedDict, total=False):
    """The keywords of `Model.log_prob`."""

    mask: Data | None
    history: Data | None
    per_step: bool
    method: Literal["exact", "pairwise"]


class Model(Definition):
    """A map from independent standard normal noise to values, as an immutable JAX pytree.

    A subclass declares its parameters with `parameter` and writes the map for one replication:
    `_start` and `_step` for a process. Seeds, replications, tiling, array types, validation and
    saving come from here. The hooks that it may define are those of its two base classes.
    """

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        CLASSES[saved_name(cls)] = cls

    def sample(
        self,
        n: int,
        *,
        seed: Seed,
        replications: int | range | None = None,
        source: Source = 0,
        design: DesignName = "random",
        dtype: DTypeLike | None = None,
        like: ArrayLike | None = None,
        mesh: Mesh | None = None,
        history: Data | None = None,
        given: Given | None = None,
        start: Start | None = None,
        covariates: Data | None = None,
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
            covariates: For a model that was fitted with them, a table or array with a row for each
                step. Columns go by name, and rows by any dates. A leading axis gives each
                replication its own.

        Returns:
            An array in the library that `seed` or `like` chooses; for `Inputs`, a dict of them.

        Examples:
            >>> gaps = cv.ARTA(cv.Exponential(), [0.5])
            >>> gaps.sample(100, seed=1)[:3].round(2).tolist()
            [2.12, 1.06, 0.19]
            >>> paths = gaps.sample(100, seed=1, replications=1000)
            >>> paths.shape
            (1000, 100)
            >>> print(np.corrcoef(paths[:, :-1].ravel(), paths[:, 1:].ravel())[0, 1].round(1))
            0.5
        """
        options: dict[str, Any] = {"design": design, "dtype": dtype, "like": like, "mesh": mesh}
        conditions = Conditions(history, given, start, covariates)
        request = Request.of(self, n, seed, replications, conditions, source=source, **options)
        return next(generate(self, request, seed, source))

    def chunks(
        self,
        n: int,
        *,
        seed: Seed,
        size: int,
        replications: int | range | None = None,
        source: Source = 0,
        design: DesignName = "random",
        dtype: DTypeLike | None = None,
        like: ArrayLike | None = None,
        mesh: Mesh | None = None,
        history: Data | None = None,
        given: Given | None = None,
        start: Start | None = None,
        covariates: Data | None = None,
    ) -> Iterator[Array]:
        """The values of `sample`, `size` steps at a time, in memory that does not grow with `n`.

        Args:
            size: Steps in each chunk. The last may have fewer.
            n, seed, replications, source, design, dtype, like, mesh, history, given, start: As for
                `sample`.
            covariates: Likewise, for all `n` steps.

        Returns:
            An iterator of arrays, which joined along the steps are the result of `sample`.

        Examples:
            >>> gaps = cv.ARTA(cv.Exponential(), [0.5])
            >>> chunks = list(gaps.chunks(250, seed=1, size=100))
            >>> [len(chunk) for chunk in chunks]
            [100, 100, 50]
            >>> np.allclose(chunks[0], gaps.sample(100, seed=1))
            True
        """
        options: dict[str, Any] = {"design": design, "dtype": dtype, "like": like, "mesh": mesh}
        options["size"] = as_count(size, "size", 1)
        conditions = Conditions(history, given, start, covariates)
        request = Request.of(self, n, seed, replications, conditions, source=source, **options)
        chunks = generate(self, request, seed, source)
        return chunks if request.n else iter(())

    def stream(
        self,
        *,
        seed: Seed,
        replication: int = 0,
        source: Source = 0,
        history: Data | None = None,
        given: Given | None = None,
        start: Start | None = None,
        covariates: Data | None = None,
    ) -> Stream:
        """One replication of `sample` without end, as a `Stream` of Python numbers or tuples.

        Args:
            replication: Its number.
            seed, source, history, given, start, covariates: As for `sample`. The stream ends with
                the covariates.

        Returns:
            A `Stream`, which gives the next value at each call; for `Inputs`, a dict of them.

        Examples:
            >>> next_gap = cv.ARTA(cv.Exponential(), [0.5]).stream(seed=1)
            >>> [round(next_gap(), 2) for _ in range(3)]
            [2.12, 1.06, 0.19]
        """
        number = as_count(replication, "replication")
        conditions = Conditions(history, given, start, covariates)
        request = Request.of(self, 0, seed, range(number, number + 1), conditions)
        if is_traced(self, seed, source) or conditions.is_traced:
            raise CovaryError("stream cannot be traced; inside jit and grad, use advance.")
        self._check()
        placed = request.conditions.placed(self)
        return streams_of(self, jobs_for(placed, request, root_key(seed), source))

    def initial_state(
        self,
        *,
        seed: Seed,
        replication: int | jax.Array = 0,
        source: Source = 0,
        history: Data | None = None,
        given: Given | None = None,
        start: Start | jax.Array | None = None,
        covariates: Data | None = None,
    ) -> State:
        """The state before the first step, from which `advance` gives one value at a time.

        Args:
            replication: Its number. It may be traced, like the seed and the history.
            start: As for `sample`. An integer may be traced.
            covariates: Those of the steps of `history`, if it does not have their columns. Without
                a history, the first step's, which `advance` otherwise starts from.
            seed, source, history, given: As for `sample`.

        Returns:
            A small pytree of fixed shapes; for `Inputs`, a dict of them. With a key it holds JAX
            arrays, and with an integer seed NumPy's, in float64.

        Examples:
            >>> import jax
            >>> gaps = cv.ARTA(cv.Exponential(), [0.5])
            >>> keys = jax.random.split(jax.random.key(1), 4096)
            >>> states = jax.vmap(lambda key: gaps.initial_state(seed=key))(keys)
            >>> jax.vmap(gaps.advance)(states)[1].shape
            (4096,)
        """
        conditions = Conditions(history, given, start, covariates)
        return stepping.initial_state(self, seed, replication, source, conditions)

    def advance(self, state: State, *, covariates: Data | None = None) -> tuple[State, Array]:
        """One step, under any of `jit`, `vmap`, `scan`, `while_loop` and `grad`, or none.

        Args:
            state: From `initial_state` or `advance`. It is not changed.
            covariates: For a model that was fitted with them, this step's: a dict or a row of a
                table, or their values in the order of `model.covariates`.

        Returns:
            The next state, and the value that `sample` gives at this step.

        Examples:
            >>> gaps = cv.ARTA(cv.Exponential(), [0.5])
            >>> state = gaps.initial_state(seed=1)
            >>> for _ in range(3):
            ...     state, gap = gaps.advance(state)
            ...     print(gap.round(2))
            2.12
            1.06
            0.19
        """
        return stepping.advance(self, state, covariates)

    def sample_frame(
        self,
        n: int,
        *,
        seed: Seed,
        replications: int | range | None = None,
        **options: Unpack[SampleOptions],
    ) -> "pandas.DataFrame":
        """`sample` as a tidy pandas frame: any replication, step, any date, and each column.

        Args:
            n, seed, replications: As for `sample`.
            **options: Any other keywords of `sample`, such as `history`.

        Returns:
            A row for each step of each replication. The values of one series are in `value`.

        Examples:
            >>> frame = cv.ARTA(cv.Exponential(), [0.5]).sample_frame(100, seed=1)
            >>> frame.head(3).round(2)
               step  value
            0     0   2.12
            1     1   1.06
            2     2   0.19
        """
        import pandas

        numbers = replication_numbers(replications)
        cells = len(numbers) * as_count(n, "n") * (values_per_step(self) + 1)
        require_memory(cells, 2 * 8)  # with the steps; and pandas copies them
        options["history"] = in_memory(options.get("history"))
        values = self.sample(n, seed=seed, replications=replications, **options)
        if is_traced(values):
            raise CovaryError("sample_frame cannot be traced; use sample inside jit and grad.")
        columns = columns_of(self, values, batched=replications is not None)
        calendar = Conditions(options["history"], None, options.get("start")).placed(self)._calendar
        shown = None if replications is None else numbers
        return pandas.DataFrame(tidy(columns, shown, 0, calendar))

    def noise_shape(self, n: int) -> tuple[int, ...]:
        """The shape of the noise that `transform` turns into `n` values.

        Args:
            n: Steps of a process, or independent draws of anything else.

        Returns:
            The shape for one replication; for `Inputs`, a dict of them. It has over `n` rows if a
            process needs noise to start.

        Examples:
            >>> cv.ARTA(cv.Exponential(), [0.5]).noise_shape(100)
            (100,)
        """
        self._check()
        require_fixed_noise(sampler := self._built(), "noise_shape")
        return (sampler._skipped_rows + as_count(n, "n"), *sampler._row_shape)

    def transform(self, noise: Data) -> Array:
        """Values from independent standard normal noise, of shape ``(..., *noise_shape(n))``.

        Args:
            noise: The noise, with any leading axes for a batch; for `Inputs`, a dict of it.

        Returns:
            Values of shape ``(..., n [, k])``, in the library of `noise`.

        Examples:
            Noise of zero gives the median, which here is log 2.

            >>> cv.ARTA(cv.Exponential(), [0.5]).transform(np.zeros(3)).round(3).tolist()
            [0.693, 0.693, 0.693]
        """
        self._check()
        require_fixed_noise(sampler := self._built(concrete=not is_traced(noise)), "transform")
        least = (sampler._skipped_rows, *sampler._row_shape)
        shape = as_real(noise, "noise").shape
        if len(shape) < len(least) or shape[len(shape) - len(least) :] < least:
            raise CovaryError(
                f"noise must end in shape noise_shape(n), at least {least}; found {shape}."
            )
        steps = shape[len(shape) - len(least)] - sampler._skipped_rows
        if drive := Conditions().knowing(self, steps, 1)._drive:
            drive.require(0, steps)
            sampler = Driven(self._opened(sampler), drive.rows(0, steps))
        return apply(self, run_path, noise, "noise", len(least), least[1:], on=sampler)

    def to_noise(self, x: Data) -> Array:
        """The noise that `transform` turns into `x`: independent normals, if the model is right.

        Args:
            x: Values as `sample` gives them, or a table, whose columns go by name.

        Returns:
            The noise, in the library of `x`.

        Examples:
            >>> gaps = cv.ARTA(cv.Exponential(), [0.5])
            >>> gaps.to_noise(gaps.transform([1.0, -0.5, 2.0])).round(3).tolist()
            [1.0, -0.5, 2.0]
        """
        self._admit("to_noise")
        return apply(self, type(self)._to_noise, x, "x", self._event_ndim, self._value_shape)

    def log_prob(
        self,
        x: Data,
        *,
        mask: Data | None = None,
        history: Data | None = None,
        per_step: bool = False,
        method: Literal["exact", "pairwise"] = "exact",
    ) -> Array:
        """The log density of each path of a process, or of each draw of anything else.

        Args:
            x: Values as `sample` gives them, or a table, whose columns go by name.
            mask: True for the values that were seen, in the shape of `x`. The others may hold
                anything, NaN included, and get no gradient.
            history: For a process, the observations just before `x`, with NaN at any gaps. The
                density is conditional on them.
            per_step: Whether to give each step's term, in place of their sum.
            method: "pairwise" for a composite likelihood, which marginals with atoms have too. Its
                gradient is right for every parameter.

        Returns:
            One number for each path or draw, or with `per_step` each step, in the library of `x`.

        Examples:
            >>> cv.Exponential().log_prob([1.0, 2.0, 3.0]).round(3).tolist()
            [-1.0, -2.0, -3.0]
            >>> gaps, x = cv.ARTA(cv.Exponential(), [0.5]), np.array([1.0, np.nan, 3.0])
            >>> gaps.log_prob(x, mask=~np.isnan(x), per_step=True).round(2).tolist()
            [-1.0, 0.0, -2.91]
        """
        return self._scored(x, Scoring(mask, history, per_step, method))

    def _scored(self, x: Any, scoring: Scoring) -> Array:
        return likelihood.log_prob(self, x, scoring)

    def scaled(self, factor: ArrayLike | Mapping[Any, Any]) -> "Model":
        """The model whose values are `factor` times these, for the same noise.

        For `Arrivals` the gaps are so many times as long on average, and the profile keeps its
        hours. ``{"rate": 1.1}`` there brings a tenth more arrivals.

        Args:
            factor: A positive number; or a dict of them, by column or by member of `Inputs`.

        Returns:
            A new model, of the same class where that can hold it.

        Examples:
            >>> cv.Inputs(gaps=cv.Exponential(2), service=cv.Gamma(2, 0.5)).scaled({"service": 0.9})
            Inputs(gaps=Exponential(scale=2), service=Gamma(shape=2, scale=0.45))
        """
        return self._changed(changes.scaled, factor)

    def with_marginals(self, marginals: "Model | Sequence[Any] | Mapping[Any, Any]") -> "Model":
        """The model with other marginals on the same base.

        Rank correlations stay as they are, between continuous marginals. Pearson's may move.

        Args:
            marginals: One for every column and season; a list; or a dict by column or by member.
                For `Arrivals`, a dict of "busyness", "spacing" and marks.

        Returns:
            A new model.

        Examples:
            >>> cv.ARTA(cv.Normal(), [0.5]).with_marginals(cv.Exponential())
            ARTA(marginal=Exponential(scale=1), coefficients=[0.5])
        """
        return self._changed(changes.with_marginals, marginals)

    def independent(self) -> "Model":
        """The model with the same marginals, and no dependence in time or between columns.

        What is known in advance stays: seasons, cycles, covariates, and the profile of `Arrivals`,
        which lose their busyness. So does the order of `ordered=` columns.

        Returns:
            A new model. A study beside this one shows whether the dependence matters.

        Examples:
            >>> cv.ARTA(cv.Exponential(), [0.5]).independent()
            ARTA(marginal=Exponential(scale=1), coefficients=[])
        """
        return self._changed(changes.independent)

    def _changed(self, change: Any, *arguments: Any) -> "Model":
        self._check()
        (found := change(self, *arguments))._check()
        return found

    def __check_init__(self) -> None:
        # A default that a constructor leaves unset would make another pytree than a loaded model's.
        for name, value in fields_of(self).items():
            object.__setattr__(self, name, value)
        self._check()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and identity(self) == identity(other)

    def __hash__(self) -> int:  # jax.jit(model.transform) needs it
        return hash(identity(self))

    def __repr__(self) -> str:
        fields = {k: v for k, v in fields_of(self).items() if v is not None and k != "_series"}
        shown = (f"{self._labels.get(name, name)}={show(v)}" for name, v in fields.items())
        return f"{type(self).__name__}({', '.join(shown)})"


#: Every subclass that has been defined, by the name it has in a model file.
CLASSES: dict[str, type[Model]] = {}


def saved_name(cls: type) -> str:
    """A class of the user's has its module in front."""
    own = cls.__module__.startswith("covary.")
    return cls.__name__ if own else f"{cls.__module__}.{cls.__qualname__}"


def built_in(base: type) -> dict[str, Any]:
    """covary's own concrete subclasses of `base`, by name."""
    own = {name: cls for name, cls in CLASSES.items() if "." not in name and issubclass(cls, base)}
    return {name: cls for name, cls in own.items() if not inspect.isabstract(cls)}
