"""The autoregression whose matrices change with the season."""

from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from covary.correlation.matrices import symmetrised
from covary.engine.arrays import compute
from covary.engine.dates.seasons import Seasons
from covary.engine.hooks import Sampler
from covary.marginals.columns import Columns
from covary.numerics import Array, lattice
from covary.numerics.factors import product
from covary.processes.bases.protocol import Filter, NormalBase


@final
class PeriodicBase(NormalBase):
    lag_zero: Array
    partials: Array
    seasons: Seasons = eqx.field(static=True)

    def sampler(self, marginals: Columns) -> Sampler:
        """It is a `Filter` once it is `timed`, so that every start shares the tables."""
        return Cycle(marginals, jax.vmap(symmetrised)(self.lag_zero), self.partials)

    def whiten(self, scores: Array) -> tuple[Array, Array]:
        steps, lag_zero = np.arange(len(scores)), jax.vmap(symmetrised)(self.lag_zero)
        seasons = self.seasons.index_at(steps)
        return lattice.whiten(scores, lag_zero, self.partials, seasons, steps)[:2]

    def autocovariance(self, count: int) -> Array:
        seasons = self.seasons.index_at(np.arange(-count, 0))
        return compute(_covariance, self.lag_zero, self.partials, seasons)

    def long_run_variance(self) -> Array:
        cycle = self.seasons.cycle(self.seasons.runs.lengths.max())[0]
        return compute(lattice.long_run_variance, self.lag_zero, self.partials, cycle)


@final
class Cycle(Sampler):
    """What does not depend on when the process starts."""

    columns: Columns  # each season's, in turn
    lag_zero: Array
    partials: Array

    def timed(self, seasons: Seasons, value_shape: tuple[int, ...]) -> "SeasonalFilter":
        order, (labels, lengths) = self.partials.shape[1], seasons.runs
        near = seasons.index_at(np.arange(-order, order))
        steps, recall = compute(_matrices, self.lag_zero, self.partials, near)
        runs = np.searchsorted(seasons.labels, labels).astype(np.int32), lengths.astype(np.int32)
        return SeasonalFilter(self.columns, steps, recall, *runs, seasons.crowding, value_shape)


@jax.jit
def _matrices(lag_zero: Array, partials: Array, near: Array) -> tuple[Array, Array]:
    """`steps` and `recall`, from the seasons of the p steps before the start and the p after."""
    order, size = partials.shape[1:3]
    before, after = near[:order], near[order:]
    # Step t of a path has only t before it, so it uses only that many stages.
    opening = partials[after] * np.tri(order, k=-1)[:, :, None, None]
    rotations = lattice.transitions(jnp.concatenate([partials, opening]))
    lower = jnp.linalg.cholesky(jnp.concatenate([lag_zero, lag_zero[after]]))
    steps = jnp.concatenate([rotations[:, : order * size], product(lower, rotations[:, :size])], 1)

    def state(recent: Array) -> Array:
        scores = recent.reshape(order, size)[::-1]
        return lattice.whiten(scores, lag_zero, partials, before, jnp.arange(order))[2]

    return steps, jax.vmap(state, out_axes=1)(jnp.eye(order * size))


@final
class SeasonalFilter(Filter):
    """Its state is a clock, which all replications share, and the lattice's backward errors."""

    columns: Columns
    steps: Array  # from state and noise to state and scores: each season's, then the first p steps'
    recall: Array  # from the last p scores to the state
    run_seasons: Array
    run_lengths: Array
    crowding: tuple[int, int] = eqx.field(static=True)
    shape: tuple[int, ...] = eqx.field(static=True)

    @property
    def _row_shape(self) -> tuple[int, ...]:
        return self.shape

    @property
    def _value_shape(self) -> tuple[int, ...]:
        return self.shape

    @property
    def _state_axes(self) -> Any:
        return None, 0

    @property
    def order(self) -> int:
        return len(self.recall) // (self.steps.shape[1] - len(self.recall))

    def _start(self, noise: Array, *known: Array) -> Any:
        return jnp.zeros(3, jnp.int32), jnp.zeros(len(self.recall))

    def _state_after(self, recent: Array) -> Any:
        return jnp.array([0, 0, self.order], jnp.int32), product(self.recall, recent.ravel())

    def _advance(self, state: Any, noise: Array) -> tuple[Any, Array]:
        count, kept = len(self.steps) - self.order, len(self.recall)

        def step(state: Any, noise: Array) -> tuple[Any, tuple[Array, Array]]:
            (run, spent, age), errors = state
            season, ends = self.run_seasons[run], spent + 1 == self.run_lengths[run]
            matrix = self.steps[jnp.where(age < self.order, count + age, season)]
            both = product(matrix, jnp.append(errors, noise))
            run = jnp.where(ends, (run + 1) % len(self.run_lengths), run)
            clock = jnp.stack([run, jnp.where(ends, 0, spent + 1), age + (age < self.order)])
            return (clock, both[:kept]), (season, both[kept:])

        state, (seasons, scores) = lax.scan(step, state, noise)
        values = by_season(self.columns.from_normal, scores, seasons, count, self.crowding)
        return state, values.reshape(noise.shape)


def by_season(
    function: Any, x: Array, seasons: Array, count: int, crowding: tuple[int, int]
) -> Array:
    """A method of all seasons' `Columns`, applied to each row of x in its own season's columns."""
    if not len(x):
        return x
    depth = min(len(x), crowding[0] * -(-len(x) // crowding[1]))
    order = jnp.argsort(seasons, stable=True)
    firsts = jnp.searchsorted(seasons[order], jnp.arange(count))
    # Places that a season leaves empty take any row, and are never read.
    rows = order[jnp.minimum(firsts[None] + jnp.arange(depth)[:, None], len(x) - 1)]
    results = function(x[rows].reshape(depth, -1)).reshape(depth * count, -1)
    ranks = jnp.zeros_like(order).at[order].set(jnp.arange(len(x), dtype=order.dtype))
    return results[(ranks - firsts[seasons]) * count + seasons]


@jax.jit
def _covariance(lag_zero: Array, partials: Array, seasons: Array) -> Array:
    """Of the scores at steps of these seasons, the latest first."""
    count, size = len(seasons), lag_zero.shape[1]

    def noise(scores: Array) -> Array:
        steps = scores.reshape(count, size)[::-1]
        return lattice.whiten(steps, lag_zero, partials, seasons, jnp.arange(count))[0].ravel()

    factor = jnp.linalg.inv(jax.vmap(noise, out_axes=1)(jnp.eye(count * size)))
    return product(factor, factor.T)
