"""A sampler with its noise: all that is needed to work out any replication of a request."""

import dataclasses
import math
from collections.abc import Callable
from functools import partial
from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from covary.engine.arrays import is_traced, library_for
from covary.engine.hooks import (
    PACE_BLOCK,
    Definition,
    Drive,
    KeyedSampler,
    PacedSampler,
    Sampler,
    UniformSampler,
    is_process,
)
from covary.engine.limits import MOST_COMPILED_STEPS, require_at_most
from covary.engine.noise.lanes import Lanes, Noise, later, normals, steps_from, uniforms
from covary.engine.noise.seeds import Source, fold, source_words, split_words
from covary.engine.parameters.identity import once_if_frozen
from covary.engine.refusals import deferred
from covary.engine.run.calls import validity
from covary.engine.run.conditions import Conditions
from covary.engine.run.request import Request
from covary.errors import CovaryError
from covary.numerics import Array, settled

#: Replications that have begun, and their state.
Begun = tuple[Lanes, Any]

_FEWEST_STEPS = 8  # in a tile, since a gradient keeps the state between each two
_SPARE_ROW = (1 << 64) - (1 << 32)
_SPREAD_PACE = 255  # steps of a pace with Sobol dimensions of their own; later ones share the last


@final
class Job(eqx.Module):
    sampler: Sampler
    noise: Noise
    known: tuple[Array, ...]  # to the start: a row for each replication, or one row for all
    validity: Array  # if traced, 1 or NaN for all replications or for each; otherwise None
    drive: Drive | None = None  # which stays on the host
    rows: tuple[Array, ...] = ()  # what compiled code gets in its place
    pace: "Job | None" = None
    ends: tuple[Array, Array] | None = None  # the model's `_inner_ends`

    def _over(self, first: int, steps: int) -> "Job":
        """The job that compiled code needs for these steps."""
        if self.drive is None:
            return self
        return dataclasses.replace(self, drive=None, rows=self.drive.rows(first, steps))

    def _begin(self, first: Array, count: int, known: Any = None) -> Begun:
        """`count` replications, from place `first` in the request. `known` may have their rows."""
        lanes = self.noise.lanes(first, count, self.sampler._row_shape)
        if known is None:
            known = tuple(jnp.take(part, lanes.places, axis=0, mode="clip") for part in self.known)
        return self._started(lanes, known)

    def _started(self, lanes: Lanes, known: Any) -> Begun:
        if isinstance(self.sampler, KeyedSampler):
            first, second = lanes.bits(steps_from(np.zeros(2, np.uint32), 1, 1))
            return lanes, self.sampler._start_from_keys((first[0], second[0]), *known)
        noise = jnp.zeros((0, *lanes.keys[0].shape))
        if rows := self.sampler._start_rows:
            if self.sampler._starts_apart:  # and outside any design, which has no room for them
                noise = normals(Noise.tails(self.noise, lanes, split_words(_SPARE_ROW), rows))
            else:
                noise = normals(self.noise.tails(lanes, split_words(0), rows))
        if self.pace:
            return lanes, jax.vmap(self._start_paced, (-1, 0))(noise, lanes.places)
        return lanes, _start_lanes(self.sampler, noise, known)

    def _advance(
        self, begun: Begun, row: Array, steps: int, rows: Any = (), axis: int = 0
    ) -> tuple[Begun, Array]:
        """The values have the replications along `axis`.

        `rows` may have those of the drive for just these steps and replications.
        """
        lanes, state = begun
        rows = rows or tuple(
            part if part.shape[2] == 1 else jnp.take(part, lanes.places, axis=2, mode="clip")
            for part in self.rows
        )
        if isinstance(self.sampler, KeyedSampler):
            state, values = self.sampler._from_keys(state, lanes.bits(steps_from(row, steps, 1)))
            values = jnp.moveaxis(values, 0, axis)
        elif isinstance(self.sampler, PacedSampler):
            paced = jax.vmap(partial(self.sampler._paced, draw=self._draw), (0, -1, -1), (0, axis))
            state, values = paced(state, *uniforms(self.noise.tails(lanes, row, steps)))
        else:
            tails = self.noise.tails(lanes, row, steps)
            state, values = _advance_lanes(self.sampler, state, tails, rows, axis)
        return (lanes, state), self._finished(values, lanes, axis % values.ndim)

    def _finished(self, values: Array, lanes: Lanes, axis: int) -> Array:
        if self.ends is not None:
            ends = (jnp.expand_dims(x, (0, axis or 1)) for x in lax.stop_gradient(self.ends))
            values = _rounded_inward(values, *ends)
        if self.validity is None or not np.ndim(self.validity):
            return values if self.validity is None else values * self.validity
        own = jnp.take(self.validity, lanes.places, mode="clip")
        return values * jnp.expand_dims(own, [i for i in range(values.ndim) if i != axis])

    def arranged(self, values: Array, axis: int) -> Array:
        """Values as the user gets them. `axis` is the first of each step's own."""
        if not self.sampler._by_member:
            return values
        return (np if isinstance(values, np.ndarray) else jnp).moveaxis(values, axis, 0).copy()

    def _in_tiles(self, begun: Begun, row: Array, steps: int, values: int) -> tuple[Begun, Array]:
        """`_advance`, about so many `values` at a time, and with the replications last.

        A gradient works each tile out again, so it keeps only the states between them.
        """
        require_at_most(steps, MOST_COMPILED_STEPS, "The number of steps in one compiled path")
        lanes, shape = begun[0], self.sampler._value_shape
        width = len(lanes.places) * max(math.prod(self.sampler._row_shape), math.prod(shape))
        size = _divisor(steps, max(values // max(width, 1), _FEWEST_STEPS))

        def tile(size: int, state: Any, first: Array) -> tuple[Any, Array]:
            rows = tuple(lax.dynamic_slice_in_dim(own, first, size) for own in self.rows)
            job = dataclasses.replace(self, rows=rows)
            (_, after), found = job._advance((lanes, state), later(row, first), size, axis=-1)
            return same_types(after, state), settled(found.astype(float))

        if size >= steps:
            state, found = tile(steps, begun[1], np.int32(0))
            return (lanes, state), found
        again = jax.checkpoint(partial(tile, size), prevent_cse=False)
        state, found = lax.scan(again, begun[1], jnp.arange(steps // size, dtype=jnp.int32) * size)
        found = lax.collapse(found, 0, 2)
        if rest := steps % size:
            state, last = tile(rest, state, np.int32(steps - rest))
            found = jnp.concatenate([found, last])
        return (lanes, state), found

    def _start_paced(self, noise: Array, place: Array) -> Any:
        """Each replication has a pace to itself, since they go through it at different speeds."""
        assert self.pace
        first = self.pace._begin(place, 1), split_words(self.pace.sampler._skipped_rows)
        return self.sampler._start(noise, self._draw, first)

    def _draw(self, place: Any) -> tuple[Any, Array]:
        assert self.pace
        begun, values = self.pace._advance(place[0], place[1], PACE_BLOCK)
        return (begun, later(place[1], PACE_BLOCK)), values.reshape(PACE_BLOCK)


_rounded_inward = jax.custom_jvp(lambda x, low, high: jnp.clip(x, low, high))
_rounded_inward.defjvps(lambda tangent, *_: tangent, None, None)


def _divisor(steps: int, most: int) -> int:
    """A tile's steps. Any left over are more code to compile, so it is better that none are."""
    return next((size for size in range(min(most, steps), most // 3, -1) if not steps % size), most)


def same_types(state: Any, before: Any) -> Any:
    """A sampler's state, as a loop must carry it."""
    return jax.tree.map(lambda new, old: jnp.asarray(new, jnp.result_type(old)), state, before)


def map_jobs(function: Callable[[Job], Any], jobs: Any) -> Any:
    """`function` of a model's job, or for `Inputs` a dict of that, in the members' order."""
    if isinstance(jobs, dict):
        return {name: map_jobs(function, own) for name, own in jobs.items()}
    return function(jobs)


def jobs_for(model: Definition, request: Request, key: Array, source: Source) -> Any:
    """The model's `Job`, or a dict of its members'."""
    words, conditions, design = source_words(source), request.conditions, request.design
    model = conditions.knowing(model, request.n, len(request.numbers))
    if model._members:
        if conditions.history is not None or conditions.given is not None:
            raise CovaryError("Inputs takes no history or given values: sample the member itself.")
        # The default source leaves the members' own.
        key = library_for(key, words).where(words.any(), fold(key, words), key)
        jobs = {}
        for name, member in model._members.items():
            own = dataclasses.replace(request, conditions=conditions.of_member(member))
            jobs[name] = jobs_for(member, own, key, name)
        return jobs
    with deferred() as accepted:
        sampler, known = conditions.sampler_of(model, len(request.numbers), request.traced)
    if drive := model._drive:
        drive.require(0, request.n)
    if design.name != "random":
        if not model._pace:
            require_fixed_noise(sampler, f"design={design.name!r}")
        if design.over_draws and is_process(model):
            raise CovaryError(
                f"design={design.name!r} spreads replications of a process, and cannot spread the "
                "steps of one path. Give replications=."
            )
    rows = max(request.n + sampler._skipped_rows, sampler._start_rows, 1)
    key, pace = fold(key, words), None
    noise = design.noise(key, request.numbers, rows, math.prod(sampler._row_shape))
    if (paced := model._pace) is not None:
        own = dataclasses.replace(request, n=_SPREAD_PACE, conditions=Conditions())
        pace = jobs_for(paced, own, key, "pace")._over(0, PACE_BLOCK)
    valid = accepted()
    if is_traced(model):
        valid = validity(model) * (1 if valid is None else valid)
    return Job(
        sampler, noise, known, valid, drive, pace=pace, ends=inner_ends(model, request.output.dtype)
    )


def inner_ends(model: Definition, dtype: Any) -> tuple[Array, Array] | None:
    """The hook's, kept between calls. A type of 16 bits has no room to spare."""
    if dtype == np.float64:
        return _wide_ends(model)
    return _narrow_ends(model) if dtype == np.float32 else None


_wide_ends = once_if_frozen(lambda model: model._inner_ends(np.float64))
_narrow_ends = once_if_frozen(lambda model: model._inner_ends(np.float32))


def require_fixed_noise(sampler: Sampler, call: str) -> None:
    """Refuse `call` for a `KeyedSampler` or a `PacedSampler`."""
    if isinstance(sampler, KeyedSampler):
        raise CovaryError(
            f"{call} is undefined for Rejection and Gibbs, whose noise has no fixed size."
        )
    if isinstance(sampler, PacedSampler):
        raise CovaryError(
            f"{call} is undefined for Arrivals with a busyness, whose noise has no fixed size."
        )


def require_success(sampler: Sampler, values: Array) -> None:
    """Raise the sampler's `_failure`, if its concrete values show it."""
    if sampler._failure and (values != values).any():
        raise CovaryError(sampler._failure)


def _start_lanes(sampler: Sampler, noise: Array, known: tuple[Array, ...]) -> Any:
    """`_start` for noise whose last axis counts replications, as the first does in `known`."""
    return jax.vmap(sampler._start, (-1, *[0] * len(known)), sampler._state_axes)(noise, *known)


def _advance_lanes(sampler: Sampler, state: Any, tails: Array, rows: Any, axis: int) -> Any:
    """`_advance` for `Noise.tails`, whose last axis counts replications."""
    axes = sampler._state_axes
    advance: Any = (
        sampler._from_uniforms if isinstance(sampler, UniformSampler) else sampler._advance
    )
    noise = uniforms(tails) if isinstance(sampler, UniformSampler) else (normals(tails),)
    if sampler._broadcasts:
        state, values = advance(state, *noise, *rows)
        return state, jnp.moveaxis(values, -1, axis)
    in_axes = axes, *[-1] * len(noise), *[None] * len(rows)
    return jax.vmap(advance, in_axes, (axes, axis))(state, *noise, *rows)
