"""Running a simulation on each replication of a model, or of several scenarios."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, NamedTuple, overload

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh

from covary.engine.arrays import as_count, brief, within_a_transformation
from covary.engine.hooks import values_per_step
from covary.engine.limits import MOST_PYTHON_RUNS, MOST_VALUES, require_at_most
from covary.engine.model import Model
from covary.engine.noise.seeds import Seed, Source, fold, root_key, source_words
from covary.engine.progress import progress
from covary.engine.run.conditions import Conditions
from covary.engine.run.devices import share_of
from covary.engine.run.job import jobs_for
from covary.engine.run.request import Request, replication_numbers
from covary.errors import CovaryError, NumericalWarning, ReplicationError, warn
from covary.numerics import Array
from covary.studies.compiled import Compiled
from covary.studies.plain import Plain
from covary.studies.precision import Precision
from covary.studies.replications import Replications
from covary.studies.study import Study
from covary.types import Data, DesignName, Given, Start

_RANDOMISATIONS = 16

Simulation = Callable[[Any], Any]
Models = Model | Sequence[Model]


@overload
def replicate(
    simulate: Simulation, model: Models, n: int | None, **options: Any
) -> Replications: ...
@overload
def replicate(
    simulate: Simulation, model: Mapping[Any, Models], n: int | None, **options: Any
) -> Study: ...
def replicate(  # type: ignore[misc]
    simulate: Simulation,
    model: Models | Mapping[Any, Models],
    n: int | None,
    *,
    seed: Seed,
    replications: int | range,
    source: Source = 0,
    design: DesignName = "random",
    randomisations: int | None = None,
    mesh: Mesh | None = None,
    history: Data | None = None,
    given: Given | None = None,
    start: Start | None = None,
    covariates: Data | None = None,
    jit: bool = True,
    executor: Executor | None = None,
    precision: float | None = None,
) -> Replications | Study:
    """Apply `simulate` to each replication of a model's values, and keep only its results.

    With `jit`, it can be called inside `jax.jit` and `jax.grad`.

    Args:
        simulate: A function of one replication, as `model.sample(n)` gives it. It returns a number
            or an array, or any dict or tuple of them.
        model: A model or `Inputs`. Or a list, such as `fit.bootstrap(count)`: each then has
            `replications` of its own, and the interval includes their spread. Or a dict of
            scenarios by name, which share their random numbers.
        n: Steps in each replication. With ``jit=False``, None gives what `stream` does.
        randomisations: For the "latin" and "sobol" designs, how many independent ones share the
            replications, since those of one say nothing of its error. By default 16.
        jit: Whether `simulate` is a JAX function, to compile. If not, it may be any function, and
            gets NumPy arrays or streams of the same values.
        executor: With ``jit=False``, a `concurrent.futures.Executor` to run them on, such as a
            process pool or Dask's ``client.get_executor()``. The results are the same.
        precision: Stop once each mean's 95% half-width is this share of it. `replications` is then
            the most to run. It takes the "random" and "antithetic" designs.
        seed, replications, source, design, mesh, history, given, start, covariates: As for
            `Model.sample`.

    Returns:
        `Replications`, with every result, and their mean, standard error and interval. For
        scenarios, a `Study`.

    Raises:
        ReplicationError: With ``jit=False``, if `simulate` raises. Like a `KeyboardInterrupt`, it
            then has the results so far as `finished`.

    Examples:
        The mean of a path estimates the marginal's, which is 1.

        >>> gaps = cv.ARTA(cv.Exponential(), [0.5])
        >>> result = cv.replicate(lambda x: x.mean(), gaps, 100, seed=1, replications=1000)
        >>> result.values.shape
        (1000,)
        >>> np.round(result.interval(), 2).tolist()
        [0.99, 1.02]
    """
    scenarios = _scenarios(model)
    every = [_models(own) for own in scenarios.values()]
    if not callable(simulate):
        raise CovaryError(f"simulate must be a function; found {brief(simulate)}.")
    numbers = replication_numbers(replications)
    groups = _groups(design, numbers, randomisations)
    conditions = Conditions(history, given, start, covariates)
    options: dict[str, Any] = {"source": source, "design": design, "mesh": mesh}
    request = Request.of(every, 0 if n is None else n, seed, numbers, conditions, **options)
    if design in ("latin", "sobol"):
        request = dataclasses.replace(request, design=request.design._replace(groups=groups))
    traced = request.traced or within_a_transformation()  # then `simulate` may hold tracers
    runner = _runner(simulate, request, traced, jit=jit, streams=n is None, executor=executor)
    goal = Precision.of(precision, request, traced or any(own[1:] for own in every))
    if not goal:  # with one, they are only the most to run
        _require_bearable(every, request, jit=jit)
    key, end = root_key(seed), goal.first_stage if goal else len(numbers)
    runs = {
        name: [_Run.of(own, i, request, key, source) for i, own in enumerate(models)]
        for name, models in zip(scenarios, every, strict=True)
    }

    def collected() -> Any:
        found = {
            name: _replications(own, scenarios[name], request, groups, runner)
            for name, own in runs.items()
            if all(run.places for run in own)
        }
        return Study(found) if isinstance(model, Mapping) and found else found.get(None)

    total, done = None if goal else sum(map(len, every)) * len(numbers), 0
    with progress("Replicating", total, wanted=not traced) as advance:
        while done < end:
            for name, run in ((name, run) for name, own in runs.items() for run in own):
                try:
                    run.extend(runner, range(done, end), advance)
                except (ReplicationError, KeyboardInterrupt) as error:
                    _tell_of(error, name, collected())
                    raise
            result = collected()
            parts = list(result.values()) if isinstance(result, Study) else [result]
            done, end = end, goal.next_stage(parts, end) if goal else end
    for remark in dict.fromkeys(remark for own in parts for remark in own._failures()):
        warn(remark, NumericalWarning)
    return result


class _Run(NamedTuple):
    """One model's results so far, in stages, and their places in the request."""

    model: Model
    jobs: Any
    stages: list[Any]
    places: list[Sequence[int]]

    @classmethod
    def of(cls, model: Model, i: int, request: Request, key: Array, source: Source) -> "_Run":
        model._check()
        own_key = fold(key, source_words(i)) if i else key
        return cls(
            model, jobs_for(request.conditions.placed(model), request, own_key, source), [], []
        )

    def extend(self, runner: Compiled | Plain, places: range, advance: Any) -> None:
        try:
            self.stages.append(runner.run(self.model, self.jobs, places, advance))
            self.places.append(places)
        except BaseException:
            if isinstance(runner, Plain) and runner.results:
                self.stages.append(runner.stacked())
                self.places.append(sorted(runner.results))
            raise

    @property
    def values(self) -> Any:
        first, *rest = self.stages
        return jax.tree.map(lambda *x: np.concatenate(x), first, *rest) if rest else first


def _require_bearable(every: list[list[Model]], request: Request, *, jit: bool) -> None:
    models, count = [own for each in every for own in each], len(request.numbers)
    values = share_of(count, request.mesh) * request.n * sum(map(values_per_step, models))
    require_at_most(values, MOST_VALUES, "The number of input values, over all replications,")
    if not jit:
        require_at_most(count * len(models), MOST_PYTHON_RUNS, "With jit=False, the number of runs")


def _runner(
    simulate: Simulation, request: Request, traced: bool, *, jit: Any, streams: bool, executor: Any
) -> Compiled | Plain:
    if not isinstance(jit, bool | np.bool_):
        raise CovaryError(f"jit must be True or False; found {brief(jit)}.")
    if jit and (streams or executor is not None):
        what = "n=None gives streams, which" if streams else "executor runs Python, so it"
        raise CovaryError(f"{what} need{'s' * (not streams)} jit=False.")
    if jit:
        return Compiled(simulate, request, traced)
    if traced or request.mesh:
        raise CovaryError("With jit=False, replicate cannot be traced, and takes no mesh.")
    return Plain(simulate, request, streams, executor)


def _replications(
    runs: list[_Run], models: Any, request: Request, groups: int, runner: Compiled | Plain
) -> Replications:
    """If they were cut short, those that every model has, and an interval only if it is sound."""
    each = [np.hstack(run.places) if run.places[1:] else run.places[0] for run in runs]
    places, results = min(each, key=len), [run.values for run in runs]
    if any(len(own) > len(places) for own in each):
        kept = (np.isin(own, places) for own in each)
        results = [
            jax.tree.map(lambda x, k=k: x[k], own) for own, k in zip(results, kept, strict=True)
        ]
    count, design, whole = len(places), request.design.name, request.numbers
    is_first = places[-1] == count - 1
    numbers = whole[:count] if is_first else tuple(whole[i] for i in places)
    if count < len(whole):
        in_pairs = design == "antithetic" and is_first and count % 2 == 0
        groups = count if design == "random" else count // 2 if in_pairs else 1
    if runner.as_jax:
        results = jax.tree.map(jnp.asarray, results)
    several, values = not isinstance(models, Model), results[0]
    origin = results.pop(0) if several and len(runs) > len(models) else None
    if several:
        values = jax.tree.map(lambda *x: (jnp if runner.as_jax else np).stack(x), *results)
    own: Any = {"numbers": numbers, "narrowed": runner.narrowed}
    return Replications(values, design, groups, len(results) if several else None, origin, **own)


def _tell_of(error: Any, scenario: Any, finished: Any) -> None:
    error.finished = finished
    if scenario is not None:
        error.add_note(f"It was running the scenario {scenario!r}.")
    if finished is not None:
        error.add_note(
            "The results so far are this exception's `finished`: at a prompt, "
            "sys.last_value.finished."
        )


def _scenarios(model: Any) -> dict[Any, Any]:
    """By name; or the only one, under None."""
    if not isinstance(model, Mapping):
        return {None: model}
    if not model or None in model:
        raise CovaryError(f"Scenarios must be a dict of named models; found {brief(model)}.")
    return dict(model)


def _models(model: Any) -> list[Model]:
    """Those to run. For a bootstrap's, the fit's own comes first."""
    if isinstance(model, Model):
        return [model]
    models = list(model) if isinstance(model, Sequence) else []
    if len(models) < 2 or not all(isinstance(own, Model) for own in models):
        raise CovaryError(
            "model must be a model, a list of two or more, or a dict of scenarios; found "
            f"{brief(model)}." + " Pass its .model." * hasattr(model, "model")
        )
    return [model.origin, *models] if hasattr(model, "origin") else models


def _groups(design: Any, numbers: range, randomisations: Any) -> int:
    """How many independent groups the replications make."""
    count = as_count(len(numbers), "replications", 1)
    if design != "random" and (numbers.step != 1 or (design == "antithetic" and numbers.start % 2)):
        raise CovaryError(
            f"With design={design!r}, replications must be consecutive, and whole pairs if it is "
            f"antithetic; found {numbers}."
        )
    if design not in ("latin", "sobol"):
        if randomisations is not None:
            raise CovaryError("randomisations applies only to design='latin' or 'sobol'.")
        return count // 2 if design == "antithetic" else count
    if randomisations is None:
        return min(_RANDOMISATIONS, count)
    if as_count(randomisations, "randomisations", 1) > count:
        raise CovaryError(f"{count:,} replications cannot make {randomisations:,} randomisations.")
    return int(randomisations)
