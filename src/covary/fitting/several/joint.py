"""The exact likelihood of several series, and its maximum over marginals and base together."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from covary.data.observations import Observations
from covary.engine.arrays import in_float64
from covary.engine.compiling import kernel
from covary.fitting.lbfgs import Minimum, minimise
from covary.fitting.likelihood import ACCEPTED_GAIN, SOUGHT_GAIN, delta_method
from covary.fitting.problem import Problem
from covary.marginals.base import Marginal
from covary.marginals.columns import Columns
from covary.numerics import Array
from covary.numerics import vector_autoregression as var
from covary.vectors.multivariate import log_densities

# A round of the search costs one gradient for each parameter.
_MOST_PARAMETERS = 80
_MOST_WORK = 2e7  # parameters × values


class Maximum(NamedTuple):
    marginals: tuple[Marginal, ...]
    coefficients: Array
    noise_covariance: Array
    log_likelihood: float
    standard_errors: dict[str, Any] | None


def is_affordable(data: Observations, parameters: int) -> bool:
    """Whether to search all the parameters together."""
    work = parameters * len(data) * len(data.names)
    return parameters <= _MOST_PARAMETERS and work <= _MOST_WORK


def _heads(data: Observations, order: int, missing: int) -> Array:
    """For each run, the indices of its first `order` steps, and `missing` for any it lacks."""
    steps = np.arange(order)
    starts = np.flatnonzero(data.position == 0)[:, None]
    return np.where(steps < data.lengths[:, None], starts + steps, missing)


def _terms(marginals: Any, coefficients: Array, noise: Array, values: Array, heads: Array) -> Array:
    base = var.standardised(coefficients, noise)
    columns, whiten = Columns.of(marginals), partial(var.whiten, base=base, heads=heads)
    return log_densities(columns.to_normal(values), columns.log_prob(values), whiten)


def _loss(problems: Sequence[Problem], heads: Array, free: Array) -> tuple[Array, Array]:
    """Minus the log-likelihood per row; and the model's parameters.

    `free` holds each marginal's coordinates, the coefficients, and the noise's Cholesky factor
    below a unit diagonal. Fixing that diagonal removes the scales that standardising would.
    """
    size, order = len(problems), heads.shape[1]
    ends = np.cumsum([*(problem.size for problem in problems), order * size**2])
    *own, coefficients, below = jnp.split(free, ends)
    lower = jnp.eye(size).at[np.tril_indices(size, -1)].set(below)
    coefficients, noise = coefficients.reshape(order, size, size), lower @ lower.T
    marginals = [problem.marginal(part) for problem, part in zip(problems, own, strict=True)]
    values = jnp.stack([problem.values for problem in problems], axis=1)
    signs = jnp.sign(jnp.stack([problem.scale for problem in problems]))  # of reflected columns
    flips = jnp.outer(signs, signs)
    terms = _terms(marginals, coefficients * flips[None], noise * flips, values, heads)
    loss = -jnp.sum(jnp.where(problems[0].position[:, None] >= 0, terms, 0)) / problems[0].count
    base = var.standardised(coefficients, noise)
    parameters = [problem.parameters(part) for problem, part in zip(problems, own, strict=True)]
    return loss, jnp.hstack([*parameters, base.coefficients.ravel(), base.noise_covariance.ravel()])


_evaluate = kernel()(jax.value_and_grad(_loss, 2, has_aux=True))


def maximise(
    data: Observations,
    problems: Sequence[Problem],
    starts: Sequence[Array],
    first: Array,
    covariance: Array,
) -> Maximum | None:
    """The maximum, from the marginals' coordinates and the base's `first` coefficients and
    noise `covariance`; None if there is none.
    """
    lower = np.linalg.cholesky(covariance)
    sd = np.diagonal(lower)
    base = (
        first * np.outer(1 / sd, sd),
        (lower / sd[:, None])[np.tril_indices(len(sd), -1)],
    )
    start = np.hstack([*starts, *map(np.ravel, base)])[None]
    heads = _heads(data, len(first), len(problems[0].values))
    with in_float64(), np.errstate(all="ignore"):  # the search rejects a point that overflows
        on_device = jax.device_put(problems)

        def objective(points: Array, _: Array) -> tuple[Array, Array, Array]:
            (loss, parameters), gradient = _evaluate(on_device, heads, points[0])
            return np.array(loss)[None], np.array(gradient)[None], np.array(parameters)[None]

        tolerance = np.array([max(SOUGHT_GAIN / len(data), 1e-14)])
        found = Minimum(
            *(p[0] for p in minimise(objective, start, np.ones(start.shape, bool), tolerance))
        )

    points = np.split(found.point, np.cumsum([problem.size for problem in problems]))
    if not len(data) * found.gain < ACCEPTED_GAIN or any(
        map(Problem.touches_data, problems, points)
    ):
        return None
    shapes = [(len(p.parameter_names),) for p in problems] + [
        np.shape(part) for part in (first, covariance)
    ]

    def split(flat: Array) -> list[Array]:
        parts = np.split(flat, np.cumsum([math.prod(shape) for shape in shapes])[:-1])
        return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]

    *parameters, coefficients, noise = split(found.extra)
    errors = None
    if (flat := delta_method(found, start.size, len(data))) is not None:
        *own, of_coefficients, of_noise = split(flat)
        errors = {"marginals": tuple(map(Problem.named_errors, problems, own))}
        errors |= {"coefficients": of_coefficients, "noise_covariance": of_noise}
    likelihood = -len(data) * (found.value + sum(np.log(np.abs(p.scale)) for p in problems))
    marginals = tuple(map(Problem.fitted, problems, parameters))
    return Maximum(marginals, coefficients, noise, float(likelihood), errors)
