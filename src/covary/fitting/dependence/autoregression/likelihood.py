"""Exact maximum likelihood for an ARTA process."""

import dataclasses
from collections.abc import Sequence
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from covary.data.series import Series
from covary.engine.arrays import compute
from covary.engine.compiling import kernel
from covary.engine.run.threads import core_count, map_on_cores
from covary.fitting import thresholds
from covary.fitting.dependence.autoregression.base import Lattice
from covary.fitting.dependence.autoregression.problem import Problem, estimate_at, parts_of, pieces
from covary.fitting.protocols import Estimate
from covary.numerics import Array, autoregression, part, stacked
from covary.numerics.lbfgs import FLAT, Minimum, Objective, minimise
from covary.processes.arta import log_densities

_BLOCK = 4096  # it divides every padded length above four times itself
_MOST_ROWS = 128
_MOST_VALUES = 1 << 21


def mean_loss(problem: Problem, free: Array, skipped: int = 0) -> Array:
    """Minus the log-likelihood per observation. The first `skipped` serve only as history."""
    marginal, partials = problem.marginal(free), problem.partials(free)
    terms = log_densities(marginal, partials, problem.values, problem.position)
    return -jnp.sum(jnp.where(problem.position >= 0, terms, 0)[skipped:]) / problem.count


def model_parameters(problem: Problem, free: Array) -> Array:
    """The marginal's parameters in the data's units, and then the coefficients."""
    coefficients = autoregression.coefficients_from_partials(problem.partials(free))
    return jnp.concatenate([problem.parameters(free), coefficients])


def _loss_and_gradient(problem: Problem, free: Array) -> Array:
    """Both in one vector. A long series goes in blocks, which keeps the passes in cache."""
    length, lags = len(problem.values), len(free) - problem.size
    if length <= 4 * _BLOCK:
        return jnp.hstack(jax.value_and_grad(mean_loss, 1)(problem, free))
    columns = [jnp.pad(c, (lags, 0), mode="edge") for c in (problem.values, problem.position)]

    def block(first: Array) -> Array:
        values, position = (lax.dynamic_slice_in_dim(c, first, lags + _BLOCK) for c in columns)
        part = dataclasses.replace(problem, values=values, position=position)
        return jnp.hstack(jax.value_and_grad(mean_loss, 1)(part, free, lags))

    return lax.map(block, jnp.arange(0, length, _BLOCK)).sum(axis=0)


def with_likelihood(found: Estimate, series: Series) -> Estimate:
    """An estimate for one series, with the likelihood of a marginal or a base that has changed."""
    parts = found.marginals[0][0], cast(Lattice, found.base).partials.ravel()
    terms = compute(_log_densities, *parts, series.values, series.position)
    return dataclasses.replace(found, log_likelihood=float(np.sum(terms)))


_log_densities = jax.jit(log_densities)


@kernel(hinted=True)
def _evaluate(problems: Problem, points: Array, wanted: Array) -> Array:
    """Loss, gradient and parameters side by side, for each wanted row."""

    def evaluate(problem: Problem, free: Array) -> Array:
        return jnp.concatenate([_loss_and_gradient(problem, free), model_parameters(problem, free)])

    if len(points) == 1:
        return evaluate(*part((problems, points), 0))[None]

    # A loop, not vmap: it keeps a row's data in cache, and skips the rows that have finished.
    size = 1 + 2 * points.shape[1] + len(problems.parameter_names) - problems.size

    def row(inputs: tuple[Problem, Array, Array]) -> Array:
        problem, free, needed = inputs
        return lax.cond(needed, evaluate, lambda *_: jnp.zeros(size), problem, free)

    return lax.map(row, (problems, points, wanted))


def maximise_likelihood(
    problems: Sequence[Problem], starts: Sequence[Array], slots: int
) -> list[Estimate]:
    """Fit problems of one family and length, each of the order that its start has.

    Orders are padded to `slots`, and batches to a few sizes, so that they can share a compile.
    """
    share = 1 << (-(-len(problems) // core_count()) - 1).bit_length()
    rows = max(min(share, _MOST_ROWS, _MOST_VALUES // len(problems[0].values)), 1)
    groups = np.array_split(np.arange(len(problems)), -(-len(problems) // rows))

    def search(group: Array) -> Minimum:
        return _search([problems[i] for i in group], [starts[i] for i in group], slots, rows)

    # Only the searches go to threads: the rest is Python, which they would merely queue for.
    return [
        maximum([problems[i]], part(found, row), len(starts[i]) - problems[i].size, len(starts[i]))
        for group, found in zip(groups, map_on_cores(search, groups), strict=True)
        for row, i in enumerate(group)
    ]


def _search(problems: list[Problem], starts: list[Array], slots: int, rows: int) -> Minimum:
    padded = problems + problems[:1] * (rows - len(problems))
    batch = jax.device_put(stacked(padded))
    width = batch.size + slots
    points, moves = np.zeros((rows, width)), np.zeros((rows, width), bool)
    for row, start in enumerate(starts):
        points[row, : len(start)], moves[row, : len(start)] = start, True

    def objective(points: Array, wanted: Array) -> tuple[Array, Array, Array]:
        results = np.array(_evaluate(batch, points, wanted))
        return results[:, 0], results[:, 1 : 1 + width], results[:, 1 + width :]

    return climb(objective, points, moves, np.asarray(batch.count))


def climb(objective: Objective, points: Array, moves: Array, counts: Array) -> Minimum:
    """Minimise each row's loss, which is a mean over so many observations."""
    with np.errstate(all="ignore"):  # a trial point may overflow; the search then rejects it
        tolerance = np.maximum(thresholds.SOUGHT_GAIN / counts, 1e-14)
        return minimise(objective, points, moves, tolerance)


def maximum(problems: Sequence[Problem], found: Minimum, order: int, used: int) -> Estimate:
    """What a search of the first `used` coordinates found, with errors by the delta method."""
    count, trouble = problems[0].count, None
    if any(map(Problem.touches_data, problems, pieces(found.point, (p.size for p in problems)))):
        trouble = "an end of the support closed on an observation, where likelihood has no maximum"
    elif not count * found.gain < thresholds.ACCEPTED_GAIN:
        trouble = "the likelihood was still rising when the search ended"
    estimate = estimate_at(problems, found.point[:used], order, (found.value, found.extra), trouble)
    curvatures, axes = np.linalg.eigh(found.hessian[:used, :used])
    if trouble or not np.all(curvatures > FLAT):
        return estimate
    loadings = found.jacobian[:, :used] @ axes / np.sqrt(curvatures * count)
    own, base = parts_of(problems, order, np.hypot.reduce(loadings, axis=1, initial=0.0))
    named = tuple(map(Problem.named_errors, problems, own))
    errors: dict[str, Any] = named[0] if len(named) == 1 else {"marginals": named}
    errors.update(zip(("coefficients", "noise_covariance"), base, strict=False))
    return dataclasses.replace(estimate, standard_errors=errors)
