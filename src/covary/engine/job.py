"""A sampler with its noise: all that is needed to work out any replication of a request."""

from collections.abc import Callable
from typing import Any, final

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from covary.engine.noise import Lanes, Noise, normals, steps_from
from covary.engine.sampler import KeyedSampler, Sampler, advance_lanes, start_lanes
from covary.numerics import Array

#: Replications that have begun, and their state.
Begun = tuple[Lanes, Any]


@final
class Job(eqx.Module):
    sampler: Sampler
    noise: Noise
    known: tuple[Array, ...]  # to the start: a row for each replication, or one row for all
    validity: Array  # for a traced model, 1 or NaN; otherwise None

    def _begin(self, first: Array, count: int, known: Any = None) -> Begun:
        """`count` replications, from place `first` in the request. `known` may have their rows."""
        lanes = self.noise.lanes(first, count, self.sampler._row_shape)
        if known is None:
            known = tuple(jnp.take(part, lanes.places, axis=0, mode="clip") for part in self.known)
        if isinstance(self.sampler, KeyedSampler):
            first, second = lanes.bits(steps_from(np.zeros(2, np.uint32), 1, 1))
            return lanes, self.sampler._start_from_keys((first[0], second[0]), *known)
        noise = jnp.zeros((0, *lanes.keys[0].shape))
        if rows := self.sampler._start_rows:
            noise = normals(self.noise.tails(lanes, np.zeros(2, np.uint32), rows))
        return lanes, start_lanes(self.sampler, noise, known)

    def _advance(self, begun: Begun, row: Array, steps: int) -> tuple[Begun, Array]:
        lanes, state = begun
        if isinstance(self.sampler, KeyedSampler):
            state, values = self.sampler._from_keys(state, lanes.bits(steps_from(row, steps, 1)))
        else:
            state, values = advance_lanes(self.sampler, state, self.noise.tails(lanes, row, steps))
        return (lanes, state), values if self.validity is None else values * self.validity


def map_jobs(function: Callable[[Job], Any], jobs: Any) -> Any:
    """`function` of a model's job, or for `Inputs` a dict of that, in the members' order."""
    if isinstance(jobs, dict):
        return {name: map_jobs(function, own) for name, own in jobs.items()}
    return function(jobs)
