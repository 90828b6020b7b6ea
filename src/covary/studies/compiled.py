"""Running a JAX simulation on each replication, a tile at a time."""

import math
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh

from covary.engine.arrays import gathered, in_precision_of, widened
from covary.engine.compiling import kernel
from covary.engine.hooks import values_per_step
from covary.engine.model import Model
from covary.engine.noise.seeds import split_words
from covary.engine.run.callbacks import MixedPrecisionError
from covary.engine.run.devices import on_each, share_of
from covary.engine.run.job import Job, map_jobs
from covary.engine.run.memory import require_memory
from covary.engine.run.request import Request
from covary.engine.run.threads import core_count, map_on_cores
from covary.errors import CovaryError
from covary.numerics import Array, settled
from covary.numerics.passes import IN_CPU_KERNEL
from covary.numerics.platforms import platform
from covary.studies.traced import Traced, results_of

_TILES_TO_A_CALL = 16
_RESULTS_TO_A_CALL = 1 << 18  # values
_TOO_LONG = (
    "Each core holds a whole replication: use a smaller n, or n=None with jit=False, which gives "
    "streams."
)


class Layout(NamedTuple):
    n: int
    lanes: int  # the replications in a tile
    most: int  # the replications in one call
    wide: bool  # whether the simulation's inputs have 64 bits


class Compiled:
    """One call's simulation."""

    def __init__(self, simulate: Callable[[Any], Any], request: Request, traced: bool) -> None:
        self.request, self.traced, self.as_jax = request, traced, traced or request.output.as_jax
        self.simulate = simulate
        self.narrowed = False  # until `simulate` turns out to hold arrays of 32 bits
        self.seen: dict[str, tuple[Traced, list[Array]]] = {}  # by the shapes of its inputs

    def run(self, model: Model, jobs: Any, places: range, advance: Callable[[int], None]) -> Any:
        """The results at these places in the request: all of them, if traced or on a mesh."""
        request = self.request
        share, values = (
            share_of(len(request.numbers), request.mesh),
            request.n * values_per_step(model),
        )
        lanes = _lanes(share, values)
        if not self.traced and platform().is_cpu:
            at_once = lanes * min(math.ceil(len(places) / lanes), core_count())
            require_memory(at_once * values, np.dtype(float), _TOO_LONG)
        own = map_jobs(lambda job: job._over(0, request.n), jobs)
        dtype = np.float32 if self.narrowed else np.float64
        try:
            with nullcontext() if self.as_jax else in_precision_of(dtype):
                return self._results(own, places, lanes, advance)
        except MixedPrecisionError:
            if self.as_jax or self.narrowed:
                raise
        self.narrowed = True
        return self.run(model, jobs, places, advance)

    def _results(self, jobs: Any, places: range, lanes: int, advance: Any) -> Any:
        n, mesh, dtype = self.request.n, self.request.mesh, jnp.result_type(float)
        layout = Layout(n, lanes, len(places), dtype == np.float64)
        if self.traced:
            simulate = partial(results_of, self.simulate)
            work = partial(_on_devices, simulate=simulate, layout=layout, mesh=mesh)
            return jax.jit(work)(widened(jobs))
        inputs = map_jobs(lambda j: jax.ShapeDtypeStruct(_shape(j, n), dtype), jobs)
        if (form := str(inputs)) not in self.seen:
            self.seen[form] = Traced.of(self.simulate, inputs)
        traced, captured = self.seen[form]
        if not (mesh or (self.as_jax and not platform().is_cpu)):
            return _on_cores(traced, captured, jobs, places, layout, advance)
        leaves, failed = _kept_on_devices(
            widened(jobs), captured, np.uint32(places[0]), traced=traced, layout=layout, mesh=mesh
        )
        _require_success(jobs, jax.tree.map(gathered, failed))
        found = jax.tree.unflatten(jax.tree.structure(traced.results), leaves)
        return found if self.as_jax else jax.tree.map(gathered, found)


def _shape(job: Job, n: int) -> tuple[int, ...]:
    """That of one replication's inputs."""
    own, first = job.sampler._value_shape, int(job.sampler._by_member)
    return (*own[:first], n, *own[first:])


def _lanes(count: int, values: int) -> int:
    """Replications to a tile: a power of two, so that few shapes are compiled."""
    most = min(max(platform().study_tile // max(values, 1), 1), platform().study_lanes)
    return 1 << min(most, 2 * count - 1).bit_length() - 1


def _inputs(jobs: Any, first: Array, layout: Layout, tile: int) -> Any:
    """With the replications last, which is how they are made, and how a `scan` wants them."""

    def of(job: Job) -> Array:
        begun, row = job._begin(first, layout.lanes), split_words(job.sampler._skipped_rows)
        return job.arranged(job._in_tiles(begun, row, layout.n, tile)[1], 1)

    return map_jobs(of, jobs)


def _failures(jobs: Any, inputs: Any) -> list[Array]:
    """For each sampler that can fail, whether it has in each replication."""
    if isinstance(jobs, dict):
        return [own for name in sorted(jobs) for own in _failures(jobs[name], inputs[name])]
    return [jnp.isnan(inputs).any(range(inputs.ndim - 1))] if jobs.sampler._failure else []


def _require_success(jobs: Any, failed: list[Array]) -> None:
    each = jax.tree.leaves(map_jobs(lambda job: job.sampler._failure, jobs))
    for failure, own in zip(each, failed, strict=True):
        if own.any():
            raise CovaryError(failure)


@kernel("traced", "layout", hinted=True)
def _some_tiles(
    jobs: Any, captured: list[Array], first: Array, count: Array, traced: Traced, layout: Layout
) -> Any:
    """The results and `_failures` of `count` tiles, in arrays with room for more."""

    def tile(first: Array) -> Any:
        inputs = _inputs(jobs, first, layout, platform().tile)
        failed = _failures(jobs, inputs)
        inputs = jax.tree.map(
            lambda x: settled(x.astype(float if layout.wide else "float32")), inputs
        )
        with IN_CPU_KERNEL(False), jax.enable_x64(layout.wide):
            return jax.vmap(traced, (None, -1))(captured, inputs), failed

    def fill(i: Array, out: Any) -> Any:
        found = tile(first + i.astype(jnp.uint32) * layout.lanes)
        return jax.tree.map(lambda whole, own: whole.at[i].set(own), out, found)

    shape = layout.most // layout.lanes, layout.lanes
    results = [
        jnp.empty((*shape, *own.shape), own.dtype) for own in jax.tree.leaves(traced.results)
    ]
    can_fail = jax.tree.leaves(map_jobs(lambda job: job.sampler._failure, jobs))
    out = lax.fori_loop(0, count, fill, (results, [jnp.zeros(shape, bool) for _ in can_fail]))
    return jax.tree.map(lambda x: lax.collapse(x, 0, 2), out)


def _on_cores(
    traced: Traced, captured: list[Array], jobs: Any, places: range, layout: Layout, advance: Any
) -> Any:
    parts, structure = jax.tree.flatten(traced.results)
    count, each = len(places), sum(math.prod(part.shape) for part in parts)
    require_memory(count * each, np.dtype(float), "Return less, or take replications=range(a, b).")
    out = [np.empty((count, *part.shape), part.dtype) for part in parts]
    room = _RESULTS_TO_A_CALL // max(each * layout.lanes, 1)
    layout = layout._replace(most=layout.lanes * min(max(room, 1), _TILES_TO_A_CALL))
    span = min(layout.most, layout.lanes * math.ceil(count / (layout.lanes * core_count())))
    captured = jax.device_put(captured)
    with in_precision_of(np.float64):
        placed = jax.device_put(jobs) if count > span * core_count() else jobs

    def fill(first: int) -> None:
        wanted = min(span, count - first)
        own = np.uint32(places[first]), np.int32(math.ceil(wanted / layout.lanes))
        results, failed = _some_tiles(placed, captured, *own, traced=traced, layout=layout)
        _require_success(jobs, [np.asarray(own)[:wanted] for own in failed])
        for whole, part in zip(out, results, strict=True):
            whole[first : first + wanted] = np.asarray(part)[:wanted]
        advance(wanted)

    map_on_cores(fill, range(0, count, span))
    return jax.tree.unflatten(structure, out)


def _on_devices(
    jobs: Any, simulate: Callable[[Any], Any], layout: Layout, mesh: Mesh | None, first: Array = 0
) -> Any:
    """The results of `layout.most` replications, in one program."""
    share = share_of(layout.most, mesh)

    def work(device: Array, shared: Any, _: Any) -> Any:
        @jax.checkpoint  # a gradient then keeps one tile's steps at a time
        def tile(first: Array) -> Any:
            inputs = _inputs(shared[0], first, layout, platform().study_tile)
            return jax.vmap(simulate, -1)(jax.tree.map(settled, inputs))

        firsts = device * np.uint32(share) + jnp.arange(0, share, layout.lanes, dtype=jnp.uint32)
        results = lax.map(tile, shared[1] + firsts)
        return (), jax.tree.map(lambda x: lax.collapse(x, 0, 2)[:share], results)

    found = on_each(work, mesh, (jobs, jnp.uint32(first)), ())[1]
    return jax.tree.map(lambda x: x[: layout.most], found)


@kernel("traced", "layout", "mesh")
def _kept_on_devices(
    jobs: Any, captured: list[Array], first: Array, traced: Traced, layout: Layout, mesh: Any
) -> Any:
    def simulate(inputs: Any) -> Any:
        failed = _failures(jobs, jax.tree.map(lambda x: x[..., None], inputs))
        return traced(captured, inputs), failed

    return _on_devices(jobs, simulate, layout, mesh, first)
